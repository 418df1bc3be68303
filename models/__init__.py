"""Models, each compiled to one tree of belief blocks. Internal."""
