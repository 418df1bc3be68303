"""Estimates a model's unknown parameters."""
