"""The NetCDF product: writing, reading, summarizing, comparing and plotting it. Internal."""
