"""The ground floor: errors, limits, checks on input, and the values that questions return."""
