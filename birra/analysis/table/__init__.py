"""Many products as one table, with a row for each sounding that has a value.

arrays.py      the table in memory, and its times
target.py      the target gas, and the names and units that it gives to columns
columns.py     the name, unit and meaning of each column
subset.py      the period, box, surface and gas that the user asks for
source.py      what one product says of itself: instrument, gas, settings
soundings.py   reading one product into a table
products.py    finding and opening many products, and the order to read them in
reading.py     reading them one at a time, each sounding once; the record of what was read
means.py       weighted means, with errors that allow for correlation
csv_file.py    writing a table as CSV
"""
