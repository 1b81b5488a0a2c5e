"""`birra compare`: the bias and scatter of products against a reference.

command.py           the sequence: check the arguments, match, write the pairs, draw
options.py           the criteria of a collocation, and their defaults
stations.py          the comparison with a ground station or a network: its summary, or why there is no pair
collocation.py       matching with stations, by distance and time: a pair for each overpass
tccon.py             reading a station's file
network.py           finding the files of a network, and which of them are of one site
sites.py             the statistics of each site, and the drift
by_sounding.py       matching by sounding id or frame: a pair for each fit
references.py        reading such a reference: a Lite file, a product or an export
reference_table.py   reading such a reference from a text table
kernel.py            applying birra's averaging kernel to the reference
pairs.py             the result of either matching, and its statistics
plot.py              the picture of the pairs
network_plot.py      the picture of a network's pairs and sites
"""
