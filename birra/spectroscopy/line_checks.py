"""What can be wrong with line lists whose records are all sound: a line that is there twice, or lines that are not."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, take
from birra._support.run_warnings import warn
from birra.spectroscopy.gases import CO2
from birra.spectroscopy.lines import Lines

# Editions of HITRAN differ by less than these in a line's position and lower-state energy, and in its intensity.
_SAME_POSITION_CM1, _SAME_ENERGY_CM1, _SAME_INTENSITY = 0.01, 0.05, 0.2

# Even a list thinned to its strong lines has one every few cm-1 in the CO2 bands.
_WIDEST_GAP_CM1, _WIDEST_END_CM1 = 15.0, 2.0
# A narrower gap is a hole if it would hold this many lines at the spacing of its neighbours on either side.
_NARROWEST_HOLE_CM1, _HOLE_LINES, _NEIGHBOURS = 1.0, 25, 20
# A break in a band matters if a line beside it has this share of the strongest line's intensity.
_STRONG = 0.01
# Places in `Lines.quanta`. A label that ends before the last part has no rotational assignment.
_UPPER_STATE, _LOWER_STATE, _LOWER_ROTATION, _BRANCH, _J = slice(0, 15), (15, 30), 45, slice(50, 51), slice(51, 54)
_GROUND_STATE = b"0 0 0 01"


def merge(lists: Sequence[tuple[str, Lines]]) -> Lines:
    """Join named lists in order of wavenumber. A transition that came before is left out, or it would absorb twice."""
    lines = Lines.joined([part for _, part in lists])
    source = np.repeat(np.arange(len(lists)), [len(part) for _, part in lists])
    repeated = np.zeros(len(lines), bool)
    for earlier, later in _alike(lines):
        repeated[later[(source[earlier] != source[later]) | _one_transition(lines, earlier, later)]] = True
    for (name, _), count in zip(lists, np.bincount(source[repeated], minlength=len(lists)), strict=True):
        if count:
            warn(f"{name}: {count} lines repeat earlier ones, and are used once.")
    kept = np.flatnonzero(~repeated)
    return take(lines, kept[np.argsort(lines.wavenumber_cm1[kept], kind="stable")])


def _alike(lines: Lines) -> Iterator[tuple[Ints, Ints]]:
    """Rows of the earlier and the later line of all pairs of one species, position and lower state, in batches."""
    key = (lines.molecule * 20 + lines.isotopologue) * 1e5 + lines.wavenumber_cm1
    order = np.argsort(key, kind="stable")
    for apart in itertools.count(1):
        near = np.flatnonzero(key[order[apart:]] - key[order[:-apart]] < _SAME_POSITION_CM1)
        if not near.size:
            return
        a, b = order[near], order[near + apart]
        same = np.abs(lines.lower_energy_cm1[a] - lines.lower_energy_cm1[b]) < _SAME_ENERGY_CM1
        yield np.minimum(a, b)[same], np.maximum(a, b)[same]


def _one_transition(lines: Lines, a: Ints, b: Ints) -> Bools:
    """Within one list, lines that are alike may be a doublet, whose numbers can be equal to the last digit.

    So the labels decide. Lines with none are one only if they are the same in every number.
    """
    identical = np.all([values[a] == values[b] for values in vars(lines).values()], axis=0)
    as_strong = np.isclose(lines.intensity_cm[a], lines.intensity_cm[b], rtol=_SAME_INTENSITY, atol=0)
    assigned = _assigned(lines)
    labels_agree = np.where(assigned[a] & assigned[b], lines.quanta[a] == lines.quanta[b], assigned[a] | assigned[b])
    return np.asarray(identical | (as_strong & labels_agree))


def _assigned(lines: Lines) -> Bools:
    return np.strings.str_len(lines.quanta) > _LOWER_ROTATION


def uncovered(lines: Lines, low_cm1: float, high_cm1: float) -> tuple[float, float] | None:
    """The first stretch of a window in which a gas's list evidently lacks lines, if there is one.

    Only the main isotopologue counts: the others are too weak to fill a hole in it.
    """
    main = take(lines, lines.isotopologue == 1)
    holes = itertools.chain(_empty_stretches(np.sort(main.wavenumber_cm1), low_cm1, high_cm1), _broken_bands(main))
    return next(((float(low), float(high)) for low, high in holes if low < high_cm1 and high > low_cm1), None)


def _empty_stretches(position: Floats, low_cm1: float, high_cm1: float) -> Iterator[tuple[float, float]]:
    """Gaps between ascending lines, cut to the window, that are too wide for this list."""
    edges = np.clip(np.concatenate([[low_cm1], position, [high_cm1]]), low_cm1, high_cm1)
    for gap in np.flatnonzero(np.diff(edges) > min(_NARROWEST_HOLE_CM1, (high_cm1 - low_cm1) / 2)):
        sides = position[max(gap - _NEIGHBOURS, 0) : gap], position[gap : gap + _NEIGHBOURS]
        spacing = max((np.ptp(side) / (len(side) - 1) for side in sides if len(side) > 1), default=0.0)
        widest = _WIDEST_GAP_CM1 if 0 < gap < len(position) else _WIDEST_END_CM1
        if edges[gap + 1] - edges[gap] > min(widest, _HOLE_LINES * spacing):
            yield edges[gap], edges[gap + 1]


def _broken_bands(lines: Lines) -> Iterator[tuple[float, float]]:
    """Where a labelled band of CO2 skips a line, however many weak lines lie there.

    A band from the ground state has a line for every even J. With m = -J in the P branch and J + 1 in the R branch,
    m rises in steps of 2, and of 3 across the centre.
    """
    bands = defaultdict[bytes, list[tuple[int, int]]](list)
    from_ground = np.strings.find(lines.quanta, _GROUND_STATE, *_LOWER_STATE) >= 0
    for row in np.flatnonzero(from_ground & (lines.molecule == CO2.hitran_molecule)).tolist():
        label = bytes(lines.quanta[row])
        if label[_BRANCH] in (b"P", b"R") and (j := label[_J].strip()).isdigit():
            bands[label[_UPPER_STATE]].append((-int(j) if label[_BRANCH] == b"P" else int(j) + 1, row))
    strong = lines.intensity_cm > _STRONG * lines.intensity_cm.max(initial=0)
    stand_ins = lines.wavenumber_cm1[strong & ~_assigned(lines)]  # A list without labels may fill the break.
    for band in bands.values():
        for (m, row), (next_m, next_row) in itertools.pairwise(sorted(band)):
            if next_m - m > 3 and (strong[row] or strong[next_row]):
                low, high = sorted(lines.wavenumber_cm1[[row, next_row]])
                if not ((stand_ins > low) & (stand_ins < high)).any():
                    yield low, high
