"""The compiled loops over a tree's blocks."""
