"""The algebra: kernels, belief blocks and diagnostics. It knows no names and no actors."""
