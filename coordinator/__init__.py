"""Rounds, the evidence log, history and checkpoints. Internal."""
