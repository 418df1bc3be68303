"""The compiled loops that turn a graph into a tree of blocks."""
