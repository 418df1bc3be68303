"""The compiled loops over a DLM's steps."""
