"""The numba kernels: every rotation in the product happens here."""
