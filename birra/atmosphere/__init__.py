"""Profiles, layers and air mass. Internal."""
