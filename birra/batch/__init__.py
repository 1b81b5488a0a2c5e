"""Jobs of many granules: planning, resuming, and local and Dask workers. Internal."""
