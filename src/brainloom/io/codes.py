"""Numbers that stand for "unknown", such as -999, told from the values around them."""

from collections.abc import Iterable

import numpy as np

from brainloom.arrays import Array

USUAL = (-9, -99, -999, -9999, -99999, 999, 9999, 99999)
# Surveys write these for "refused" or "not asked", but they are also values often enough.
RARER = (-77, -88, -98, -777, -888, -998, -8888, 99, 777, 888, 997, 998, 7777, 8888, 9998)


def suspect_codes(values: Array) -> tuple[list[int], list[int]]:
    """The codes among a column's values that cannot be values, and those that may not be."""
    values = values[np.isfinite(values)]
    plain = values[~np.isin(values, USUAL + RARER)]
    sure: list[int] = []
    doubtful: list[int] = []

    # FreeSurfer writes 0 for a region that it did not find.
    nonzero = plain[plain != 0]
    if 0 in plain and len(np.unique(nonzero)) >= 10 and nonzero.min() > 6 * nonzero.std():
        doubtful.append(0)
    if len(plain) == len(values):
        return sure, doubtful

    for code in USUAL:
        count = np.sum(values == code)
        if not count:
            continue
        if _is_far(code, plain):
            sure.append(code)
            continue
        is_frequent = count >= 5 and count > 4 * _count_of_commonest(plain)
        lies_among_values = plain.min() < code < plain.max()
        if is_frequent and not lies_among_values:
            sure.append(code)
        elif is_frequent or code < 0 <= plain.min():
            doubtful.append(code)
    doubtful += [code for code in RARER if code in values and _is_far(code, plain)]
    return sure, doubtful


def wild_values(values: Array) -> Array:
    """The lowest or highest value, if it lies over 20 times the others' range away from them."""
    is_plain = np.isfinite(values) & ~np.isin(values, USUAL + RARER)
    distinct = np.unique(values[is_plain])
    if len(distinct) < 10:
        return np.empty(0)
    extremes = distinct[[0, -1]]
    gaps = np.diff(distinct)[[0, -1]]
    inner_range = distinct[-2] - distinct[1]
    return extremes[gaps > 20 * inner_range]


def is_numbered(code: str, labels: Iterable[str]) -> bool:
    """Whether a code such as 999 is also a person or a family, as the numbering runs that far."""
    if not code.isdecimal():
        return False
    number = int(code)
    reach = number // 20
    others = (int(label) for label in labels if label.isdecimal() and label != code)
    return any(abs(other - number) <= reach for other in others)


def _count_of_commonest(values: Array) -> int:
    _, counts = np.unique(values, return_counts=True)
    return int(counts.max())


def _is_far(code: int, values: Array) -> bool:
    """Whether a code lies too far outside a column's other values to be one of them."""
    if not len(values):
        return True
    gap = max(values.min() - code, code - values.max())
    are_few = len(values) < 20
    if code < 0 <= values.min():
        # The only negative value of a column needs less distance to stand out.
        return not are_few or gap > 2 * values.std()
    least_gap = max(3 * values.std(), abs(code) / 4)
    if are_few:
        # A handful of values says little about their spread.
        least_gap = max(least_gap, np.ptp(values))
    return gap > least_gap
