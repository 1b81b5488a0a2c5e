"""Checks of line lists whose records are all valid: for a line that is there twice, and for lines that are missing."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, joined, take
from birra._support.run_warnings import warn
from birra.spectroscopy.gases import CO2
from birra.spectroscopy.lines import Lines

# The tolerances and limits below are round figures.
# Editions of HITRAN differ by less than these in a line's position and lower-state energy, and in its relative
# intensity.
_SAME_POSITION_CM1 = 0.01
_SAME_ENERGY_CM1 = 0.05
_SAME_INTENSITY = 0.2

# Even a list thinned to its strong lines has one every few cm-1 in the CO2 bands.
_WIDEST_GAP_CM1 = 15.0  # between two lines
_WIDEST_END_CM1 = 2.0  # between the list's first or last line and the window's end
# A narrower gap is a hole if it would hold `_HOLE_LINES` lines at the spacing of its `_NEIGHBOURS` on either side.
_NARROWEST_HOLE_CM1 = 1.0
_HOLE_LINES = 25
_NEIGHBOURS = 20
# A break in a band matters if a line beside it has this fraction of the strongest line's intensity.
_STRONG_FRACTION = 0.01

# Columns of `Lines.quanta`.
_UPPER_STATE = slice(0, 15)
_LOWER_STATE = (15, 30)
_LOWER_ROTATION = 45  # A label that ends before this column has no rotational assignment.
_BRANCH = slice(50, 51)
_J = slice(51, 54)
_GROUND_STATE = b"0 0 0 01"


def merge(lists: Sequence[tuple[str, Lines]]) -> Lines:
    """Join line lists, each given with its name for warnings, in order of wavenumber.

    A transition that came before is left out, or it would absorb twice.
    """
    lines = joined([part for _, part in lists])
    source = np.repeat(np.arange(len(lists)), [len(part) for _, part in lists])
    repeated = np.zeros(len(lines), bool)
    for earlier, later in _similar_pairs(lines):
        repeated[later[(source[earlier] != source[later]) | _is_one_transition(lines, earlier, later)]] = True
    for (name, _), count in zip(lists, np.bincount(source[repeated], minlength=len(lists)), strict=True):
        if count:
            warn(f"{name}: {count} lines repeat earlier ones, and are used once.")
    kept = np.flatnonzero(~repeated)
    return take(lines, kept[np.argsort(lines.wavenumber_cm1[kept], kind="stable")])


def _similar_pairs(lines: Lines) -> Iterator[tuple[Ints, Ints]]:
    """Find all pairs of lines with one isotopologue, and nearly one position and lower-state energy.

    Yields:
        The rows of the earlier and of the later lines of a batch of pairs: first the pairs that are neighbours in
        wavenumber, then those with one line between them, and so on.
    """
    # This key sorts by molecule, then by isotopologue, then by wavenumber.
    key = (lines.molecule * 20 + lines.isotopologue) * 1e5 + lines.wavenumber_cm1
    order = np.argsort(key, kind="stable")
    for apart in itertools.count(1):
        near = np.flatnonzero(key[order[apart:]] - key[order[:-apart]] < _SAME_POSITION_CM1)
        if not near.size:
            return
        a = order[near]
        b = order[near + apart]
        same = np.abs(lines.lower_energy_cm1[a] - lines.lower_energy_cm1[b]) < _SAME_ENERGY_CM1
        yield np.minimum(a, b)[same], np.maximum(a, b)[same]


def _is_one_transition(lines: Lines, a: Ints, b: Ints) -> Bools:
    """Tell, for pairs of similar lines in rows `a` and `b` of one list, whether each pair is one transition.

    Similar lines may be a doublet, whose numbers can be equal to the last digit, so the quantum labels decide. Two
    lines without labels are one transition only if they are the same in every number.
    """
    identical = np.all([values[a] == values[b] for values in vars(lines).values()], axis=0)
    as_strong = np.isclose(lines.intensity_cm[a], lines.intensity_cm[b], rtol=_SAME_INTENSITY, atol=0)
    assigned = _is_assigned(lines)
    labels_agree = np.where(assigned[a] & assigned[b], lines.quanta[a] == lines.quanta[b], assigned[a] | assigned[b])
    return np.asarray(identical | (as_strong & labels_agree))


def _is_assigned(lines: Lines) -> Bools:
    """Tell for each line whether its label has a rotational assignment."""
    return np.strings.str_len(lines.quanta) > _LOWER_ROTATION


def uncovered(lines: Lines, low_cm1: float, high_cm1: float) -> tuple[float, float] | None:
    """Return the first range in cm-1 in which one gas's list evidently lacks lines of a window, or None.

    Only the main isotopologue counts: the others are too weak to fill a hole in it.
    """
    main = take(lines, lines.isotopologue == 1)
    holes = itertools.chain(_empty_stretches(np.sort(main.wavenumber_cm1), low_cm1, high_cm1), _broken_bands(main))
    for low, high in holes:
        if low < high_cm1 and high > low_cm1:
            return float(low), float(high)
    return None


def _empty_stretches(position: Floats, low_cm1: float, high_cm1: float) -> Iterator[tuple[float, float]]:
    """Yield the gaps between lines at ascending positions, cut to the window, that are too wide for this list."""
    edges = np.clip(np.concatenate([[low_cm1], position, [high_cm1]]), low_cm1, high_cm1)
    for gap in np.flatnonzero(np.diff(edges) > min(_NARROWEST_HOLE_CM1, (high_cm1 - low_cm1) / 2)):
        below = position[max(gap - _NEIGHBOURS, 0) : gap]
        above = position[gap : gap + _NEIGHBOURS]
        spacing = max((np.ptp(side) / (len(side) - 1) for side in (below, above) if len(side) > 1), default=0.0)
        widest = _WIDEST_GAP_CM1 if 0 < gap < len(position) else _WIDEST_END_CM1
        if edges[gap + 1] - edges[gap] > min(widest, _HOLE_LINES * spacing):
            yield edges[gap], edges[gap + 1]


def _broken_bands(lines: Lines) -> Iterator[tuple[float, float]]:
    """Yield the ranges in which a labelled band of CO2 skips a line, however many weak lines lie there.

    A band from the ground state has a line for every even J. With m = -J in the P branch and J + 1 in the R branch,
    m rises in steps of 2, and of 3 across the centre.
    """
    bands = defaultdict[bytes, list[tuple[int, int]]](list)  # m and the row of each line, by upper state
    from_ground = np.strings.find(lines.quanta, _GROUND_STATE, *_LOWER_STATE) >= 0
    for row in np.flatnonzero(from_ground & (lines.molecule == CO2.hitran_molecule)).tolist():
        label = bytes(lines.quanta[row])
        branch = label[_BRANCH]
        j = label[_J].strip()
        if branch in (b"P", b"R") and j.isdigit():
            m = -int(j) if branch == b"P" else int(j) + 1
            bands[label[_UPPER_STATE]].append((m, row))
    strong = lines.intensity_cm > _STRONG_FRACTION * lines.intensity_cm.max(initial=0)
    unlabelled_cm1 = lines.wavenumber_cm1[strong & ~_is_assigned(lines)]  # A list without labels may fill the break.
    for band in bands.values():
        for (m, row), (next_m, next_row) in itertools.pairwise(sorted(band)):
            if next_m - m > 3 and (strong[row] or strong[next_row]):
                low, high = sorted(lines.wavenumber_cm1[[row, next_row]])
                if not ((unlabelled_cm1 > low) & (unlabelled_cm1 < high)).any():
                    yield low, high
