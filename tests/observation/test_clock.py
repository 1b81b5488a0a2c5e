"""NASA's time scale."""

import numpy as np
import pytest

from birra.observation import clock


def test_tai93_counts_leap_seconds():
    unix = np.datetime64("2015-07-01T00:33:35.229590", "us").astype(float) / 1e6
    assert clock.unix_from_tai93(np.array([709864424.22959]))[0] == pytest.approx(unix, abs=1e-5)
    assert clock.tai93_from_unix(np.array([unix]))[0] == pytest.approx(709864424.22959, abs=1e-5)
