"""`birra calibrate`: learning a calibration from granules. Internal. Start reading at `command.calibrate`.

command             the sequence: check, first pass, second pass, write
granules            checks the granules before any work, and runs a pass over them on all cores
references          finds the reference files, and pairs a product's fits with them as `birra compare` does
first_pass          retrieves a granule as it is, and sums up its residuals
pattern_regression  those sums, and the residual pattern that they give
second_pass         retrieves a granule with the pattern, for the features of its fits and their pairs
bias_regression     the bias that the pairs give, and its cross-validation
findings            all that was learnt and measured, and its summary in words
plot                its picture
"""
