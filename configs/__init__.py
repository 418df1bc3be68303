"""The bundled example configs and their data."""
