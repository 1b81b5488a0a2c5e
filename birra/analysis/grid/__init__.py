"""`birra grid`: maps of the means of many products.

command.py       the sequence: read, average, write, draw
cells.py         the latitude-longitude grid, and the mean and error in each cell
periods.py       days, months and years, and the sums of each, which wait on disk until all products are read
netcdf_file.py   writing the maps as CF NetCDF
plot.py          the picture of one map's mean, error and count, or of the mean in each period
"""
