"""How kernels are compiled and cached, and those that several layers share. The others lie beside their owners."""
