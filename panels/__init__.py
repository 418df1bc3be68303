"""Many series, each with its own fit of a small model."""
