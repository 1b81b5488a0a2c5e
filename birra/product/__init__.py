"""The product: the NetCDF file that a retrieval writes. Internal.

variable.py          what describes one variable, and its CF attributes
input_variables.py   the variables that come from the granule: time, position, angles, status
variables.py         the variables that come from the fits, and the version of the format
calibration_variables.py
                     those that a calibration adds
layout.py            which frames go into which fit; the variables and dimensions of one product
rows.py              the values of all variables for a frame range
provenance.py        the global attributes that say how the product was made
writer.py            writing the file
reader.py            opening a product of any format; its gas, instrument and counts
integrity.py         checking that no other tool has mixed up its fits
"""
