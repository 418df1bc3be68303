"""The file format. docs/checkpoints.md describes it."""
