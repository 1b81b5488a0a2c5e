"""`birra plot`, and the drawing tools that the pictures of grids and comparisons use too.

    figures.py      making and saving a figure; colours, labels and the time axis
    maps.py         the extent of a map, its land and its coastlines
    product.py      choosing and arranging the panels of one product
    panels.py       drawing those panels
    footprints.py   drawing the close-ups of targets and area maps

Sizes, margins and limits in these modules are round figures that affect only the look of a picture.
"""
