"""Status codes and flag bits. Their numbers are part of the product format: add to them, never renumber."""

from enum import IntEnum, IntFlag


class FitStatus(IntEnum):
    CONVERGED = 0
    NO_SOUNDINGS = 1
    NOT_CONVERGED = 2
    UNDETERMINED = 3


class SoundingStatus(IntEnum):
    USED = 0
    L1B_FLAGGED = 1
    BAD_GEOMETRY = 2
    NOT_SELECTED = 3
    NASA_CLOUD_FLAG = 4
    NO_METEOROLOGY = 5
    NO_CO2_PRIOR = 6
    NO_RADIANCE = 7
    DARK = 8
    SCREENED_NO_FIT = 9
    SCREENED_CO2_RATIO = 10
    SCREENED_H2O_RATIO = 11
    SCREENED_RESIDUAL = 12
    SCREENED_OUTLIER = 13
    SCREENED_OFF_GLINT = 14
    SCREENED_DARK_GROUND = 15
    PRESCREENED = 16
    SCREENED_HOPELESS = 17


class ScreeningFlag(IntFlag):
    """The screening tests that a sounding failed. Each needs a `SoundingStatus` named SCREENED_ and its own name."""

    NO_FIT = 1
    CO2_RATIO = 2
    H2O_RATIO = 4
    RESIDUAL = 8
    OUTLIER = 16
    OFF_GLINT = 32
    DARK_GROUND = 64
    HOPELESS = 128  # `screening.early_stop` has predicted its fit to fail


class Quality(IntFlag):
    """Why a fit is not good."""

    NOT_RETRIEVED = 1
    SUSPECT_SOUNDINGS_USED = 2
    MOSTLY_SCREENED = 4
    FOOTPRINTS_DISAGREE = 8
    FAR_FROM_PRIOR = 16
    LARGE_UNCERTAINTY = 32
    STRONG_SCATTERING = 64
    UNLIKELY_LIGHT_PATH = 128
    CLOUD_DECK = 256
    LOW_CLOUD = 512
    OUTSIDE_TRAINING = 1024


class CalibrationFlag(IntFlag):
    """Where a calibration falls short of a fit. Such a fit can still be good: its error allows for the bias."""

    NO_BIAS_CORRECTION = 1  # there was no reference over its surface
    OUTSIDE_PATTERN_RANGE = 2
    OUTSIDE_BIAS_RANGE = 4
