"""Making OCO-2 granules whose truth is known. Internal.

    `scene`         the orbit, weather, ground and true gases, with `clouds` and `haze`
    `instrument`    an invented spectrometer
    `world`         lasting errors of that spectrometer and of the spectroscopy
    `radiance`      the spectra that it records of a scene
    `granule`       the files

Unless a comment gives a source, the numbers of the scenes and the instrument are invented: round figures of a
plausible size. A seed always gives the same granule, so the order of the random draws must stay as it is.
"""
