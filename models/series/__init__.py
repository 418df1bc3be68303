"""`DLM` and its components, compiled to a chain of blocks."""
