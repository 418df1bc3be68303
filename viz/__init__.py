"""Pictures and the report, drawn from plain result values. Internal."""
