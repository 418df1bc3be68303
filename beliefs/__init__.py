"""Compiled kernels, belief blocks, diagnostics, result values and errors. Internal."""
