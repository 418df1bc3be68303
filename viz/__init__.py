"""Pictures, drawn from plain result values. Internal."""
