"""Configs and data tables in, result tables out. Internal."""
