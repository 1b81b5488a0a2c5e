"""Averages along the track, over fixed intervals of UTC. `table.means` has the weights and the errors."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from birra._support.arrays import Floats, Ints, take
from birra._support.errors import user_error
from birra._support.groups import group_by
from birra.analysis.table.arrays import DataTable, date_parts, join
from birra.analysis.table.columns import COLUMNS, Averaged
from birra.analysis.table.means import WeightedMeans

# Round figures on either side of the 10 s that flux inversions usually take.
_SHORTEST_S = 1
_LONGEST_S = 60
# Soundings that differ in one of these columns are never averaged together.
_KEPT_APART = ("land_water_indicator", "operation_mode", "xco2_quality_flag")


def parse_interval(average: str | float) -> float:
    """Return the seconds that the value of --average stands for. It is written as 10s or 10."""
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(s|secs?|seconds?)?\s*", str(average), re.IGNORECASE)
    if not match or not _SHORTEST_S <= float(match[1]) <= _LONGEST_S:
        cause = f"{average!r} is no span of {_SHORTEST_S} to {_LONGEST_S} seconds"
        raise user_error("--average", cause, "Write it as 10s")
    return float(match[1])


def along_track_averages(tables: Iterable[DataTable], interval_s: float) -> Iterator[DataTable]:
    """Yield tables of averages. An interval that reaches from one table of soundings into the next gives one average.

    Args:
        tables: Soundings in the order of time, one instrument after another. No table is empty.
        interval_s: The time to average over.
    """
    waiting: DataTable | None = None  # the soundings of intervals that the next table may add to
    for table in tables:
        if waiting is not None:
            if waiting["instrument"][0] == table["instrument"][0]:
                table = join([waiting, table])
            else:
                yield _average(waiting, interval_s)
        # The last two intervals wait, as the footprints of a frame need not be in the order of time.
        interval = _interval_numbers(table["time"], interval_s)
        must_wait = interval >= interval.max() - 1
        waiting = take(table, must_wait)
        if not must_wait.all():
            yield _average(take(table, ~must_wait), interval_s)
    if waiting is not None:
        yield _average(waiting, interval_s)


def _interval_numbers(time_s: Floats, interval_s: float) -> Floats:
    # Times are taken to the millisecond, so that a time on an edge does not fall before the edge by rounding.
    return np.asarray(np.floor(np.round(time_s, 3) / interval_s))


def _average(table: DataTable, interval_s: float) -> DataTable:
    """Return the averages of soundings that fill whole intervals, in the order of their first sounding ids."""
    group, first_row = group_by(_interval_numbers(table["time"], interval_s), *(table[name] for name in _KEPT_APART))
    means = WeightedMeans(table, group)
    averages: DataTable = {
        "date": date_parts(means.of(table["time"])),
        "xco2_uncertainty": means.uncertainty,
        "xco2_noise": means.noise,
        "xco2_spread": means.standard_deviation,
        "xco2_qf_bitflag": _bits_of_any(table["xco2_qf_bitflag"], group),
        "calibration_flag": _bits_of_any(table["calibration_flag"], group),
        "n_soundings": means.sounding_count,
        "n_fits": means.fit_count,
        "source_index": table["source_index"][first_row],
    }
    for column in COLUMNS:
        name = column.name
        if name not in table:
            continue
        if column.averaged is Averaged.MEAN:
            averages[name] = means.of(table[name])
        elif column.averaged is Averaged.DIRECTION:
            averages[name] = means.of_direction(table[name], lowest_deg=-180 if name == "longitude" else 0)
        elif column.averaged is Averaged.FIRST:
            averages[name] = table[name][first_row]
        elif column.averaged is Averaged.MISSING:
            averages[name] = np.full_like(table[name][first_row], np.nan)
    return take(averages, np.argsort(averages["sounding_id"]))


def _bits_of_any(bits: Ints, group: Ints) -> Ints:
    """Return the flag bits (group) that any row of each group has."""
    combined = np.zeros(group.max() + 1, np.int32)
    np.bitwise_or.at(combined, group, bits)
    return combined
