"""The NetCDF file: its variables, writing and reading. Internal."""
