"""A period of time as users write it, for searching an archive and for selecting soundings.

A date with no time of day as the end has two released meanings. A search takes in that whole day. A selection ends at
the midnight that starts it, unless the period starts on that day too, as in 2023-04-05,2023-04-05.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Any, Self

import numpy as np

from birra._support.arrays import Bools, Floats

# So that a sounding's own time selects it, however that was rounded.
_MARGIN_S = 1e-4
_DAY_S = 86400


@dataclass(frozen=True)
class Period:
    """In UTC, with both ends included. None is an open end."""

    start: datetime | None
    end: datetime | None
    end_date: date | None  # if the end was written as a date; `end` is then the midnight that starts it

    @classmethod
    def parse(cls, given: Any) -> Self:
        """From "START,END" or a pair. Each is ISO 8601 text, a date, a datetime or empty. Raises ValueError."""
        pair = given.split(",") if isinstance(given, str) else given
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ValueError(f"{given!r} is not two dates or times")
        start, end = map(_date_or_time, pair)
        period = cls(_in_utc(start), _in_utc(end), None if isinstance(end, datetime) else end)
        if period.start and period.end and period.start > period.end and not period.within_end_date:
            raise ValueError("it ends before it starts")
        return period

    @property
    def within_end_date(self) -> bool:
        """Whether it starts on the date that is its end, and so runs through the rest of that day."""
        return self.start is not None and self.start.date() == self.end_date

    def holds(self, unix_s: Floats, *, through_end_date: bool = False) -> Bools:
        """Which times it selects; or, with `through_end_date`, would select if it took in the whole of its end date."""
        inside = np.ones(unix_s.shape, bool)
        if self.start:
            inside &= unix_s >= self.start.timestamp() - _MARGIN_S
        if self.end and self.end_date and (through_end_date or self.within_end_date):
            inside &= unix_s < self.end.timestamp() + _DAY_S - _MARGIN_S
        elif self.end:
            inside &= unix_s <= self.end.timestamp() + _MARGIN_S
        return inside

    def as_texts(self) -> list[str | None]:
        """The two ends, in a form that selects the same soundings."""
        ends = self.start, self.end_date if self.within_end_date else self.end
        return [each.isoformat().replace("+00:00", "Z") if each else None for each in ends]


def _date_or_time(value: Any) -> date | None:
    """A bare number is refused: it could be a date or a count of seconds."""
    if value is None or isinstance(value, date):
        return value
    if isinstance(value, str):
        if not value.strip():
            return None
        for form in (date, datetime):
            with suppress(ValueError):
                return form.fromisoformat(value.strip().upper())
    raise ValueError(f"{value!r} is no date; it must be a time such as 2020-05-25T04:10:00, or a date alone")


def _in_utc(value: date | None) -> datetime | None:
    """A time is UTC unless it says otherwise."""
    if not isinstance(value, datetime):
        return datetime.combine(value, time.min, UTC) if value else None
    try:
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    except OverflowError:
        raise ValueError(f"{value.isoformat()!r} is no date within the years 1 to 9999 of UTC") from None
