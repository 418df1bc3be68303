"""Reads a TOML config as a model and its data."""
