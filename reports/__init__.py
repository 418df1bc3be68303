"""HTML reports and their prose."""
