"""Reads a data table in stages: decode, split, find the table, type the columns, find the time, and shape."""
