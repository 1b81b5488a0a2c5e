"""When and where to search, as users write it."""

from datetime import datetime
from typing import NamedTuple

from birra._support.errors import refuse
from birra.observation.period import Period

_TIME_CURE = "Give START,END in UTC, as in 2020-05-25,2020-05-26 or 2020-05-25T11:00,2020-05-25T13:30"
_BOX_CURE = "Give W,S,E,N in degrees, as in -10,35,30,60; a box across the date line is 170,-50,-170,-30"
_FIRST_YEAR = 1957  # of satellites


class Interval(NamedTuple):
    start: datetime
    end: datetime


class Box(NamedTuple):
    """West is greater than east in a box across the date line."""

    west_deg: float
    south_deg: float
    east_deg: float
    north_deg: float


def parse_period(text: str) -> Interval:
    """A date as the end stands for the last second of that day."""
    try:
        period = Period.parse(text)
    except ValueError as error:
        raise refuse("--time", str(error), _TIME_CURE) from None
    if not (period.start and period.end):
        raise refuse("--time", f"{text!r} is not two dates or times", _TIME_CURE)
    if period.start.year < _FIRST_YEAR:
        raise refuse("--time", f"{text.partition(',')[0]!r} is no date or time that can be searched", _TIME_CURE)
    return Interval(period.start, period.end.replace(hour=23, minute=59, second=59) if period.end_date else period.end)


def parse_box(text: str) -> Box:
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise refuse("--bbox", f"{text!r} is not four numbers", _BOX_CURE) from None
    if not (abs(west) <= 180 and abs(east) <= 180):
        raise refuse("--bbox", f"a longitude of {text!r} is not within -180 to 180", _BOX_CURE)
    if not -90 <= south <= north <= 90:
        raise refuse("--bbox", f"the latitudes of {text!r} are not south, then north, within -90 to 90", _BOX_CURE)
    return Box(west, south, east, north)
