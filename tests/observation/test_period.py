from datetime import date

import numpy as np
import pytest

from birra.observation.period import Period

MIDNIGHT_S = 1_680_652_800  # that starts 2023-04-05
TIMES_S = MIDNIGHT_S + np.array([-0.01, 0, 43200, 86399.999, 86400])


@pytest.mark.parametrize(
    ("given", "selected"),
    [
        ("2023-03-30,2023-04-05", [1, 1, 0, 0, 0]),
        ("2023-04-05,2023-04-05", [0, 1, 1, 1, 0]),
        ((date(2023, 4, 5), date(2023, 4, 5)), [0, 1, 1, 1, 0]),
        ("2023-04-05T14:00+02:00, 2023-04-05", [0, 0, 1, 1, 0]),
        ("2023-04-05t12:00z,", [0, 0, 1, 1, 1]),
        ([None, "2023-04-05T12:00"], [1, 1, 1, 0, 0]),
    ],
)
def test_a_period_selects_the_same_once_it_is_recorded(given, selected):
    period = Period.parse(given)
    assert period.holds(TIMES_S).tolist() == Period.parse(period.as_texts()).holds(TIMES_S).tolist() == selected


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("2023-04-05", "not two"),
        ("2023-04-06,2023-04-05", "ends before"),
        ([20230405, None], "is no date"),
        ("0001-01-01T00:00+02:00,", "years 1 to 9999"),
    ],
)
def test_what_is_no_period_is_refused(given, words):
    with pytest.raises(ValueError, match=words):
        Period.parse(given)
