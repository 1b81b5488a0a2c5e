"""OCO-2 and OCO-3, in NASA's files."""
