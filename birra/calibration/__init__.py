"""A calibration: the lasting errors of an instrument and its spectroscopy. Internal.

The package `learning` makes one, and `retrieval.retriever` applies it. docs/calibration.md describes both for users.

model       `Calibration`, which holds all that a retrieval applies
pattern     the residual pattern, by which the radiances are divided
bias        the bias of XCO2 as a function of the scene, and its error
feature     the name and units of a property of the scene that the pattern or the bias depends on
validity    the settings and the spectroscopy that a calibration holds for
file        writing and reading its NetCDF file
"""
