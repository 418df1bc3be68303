"""The compiled loops over many series."""
