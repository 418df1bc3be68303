"""A round's values, the log of absorbed rounds, and the window of those that are kept."""
