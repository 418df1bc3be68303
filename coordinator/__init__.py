"""Rounds, and the questions about what they did. Internal."""
