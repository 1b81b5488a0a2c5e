"""Absorption cross-sections and the solar spectrum. Internal."""
