"""Configuration, and the run of one granule. Internal."""
