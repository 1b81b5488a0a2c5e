"""What is reported of the finished fits.

posterior           the covariance of each fit's state, and the gain
uncertainty         the column average of the target gas, and its error budget
proxy               the ratio to a better known gas, and its errors
bias_correction     the features of each fit, and the bias that a calibration gives for them
goodness_of_fit     chi-squared, residuals and modelled radiances
averaging_kernel    the column averaging kernel and the pressure weights
report              all of these, with the quality flags, gathered into `Results`
"""
