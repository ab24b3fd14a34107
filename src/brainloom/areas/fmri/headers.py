"""Telling a time series' header and its column of times from its regions and frames."""

import re
from collections.abc import Sequence

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.io.cells import Cells

_CODE = re.compile(r"(?:(?:NZ)?Mean_)?(\d+)", re.ASCII)
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?")


def is_header(cells: Cells) -> bool:
    """Tell whether the first row is a header: names, or label codes that are unlike the frames."""
    first = cells.rows[0]
    # The first cell may stand above row names, so it does not count.
    rest = first[1:] if len(first) > 1 else first
    words = sum(map(cells.is_text, rest))
    if words > len(rest) / 2:
        # Numbers with another decimal mark look like words too.
        return not any(_FRACTION.fullmatch(cell) for cell in rest)

    values = [cells.number(cell) for cell in rest]
    numbers = [value for value in values if value is not None]
    if not all(number >= 0 and number % 1 == 0 for number in numbers):
        return False
    codes = [int(number) for number in numbers]
    if len(set(codes)) < len(codes):
        return False
    below = _first_frames(cells, len(rest))
    known_below = below[np.isfinite(below)]
    if not known_below.size:
        return False

    share_whole = float(np.mean(known_below % 1 == 0))
    only_digits_and_words = all(cell.isdecimal() or cells.is_text(cell) for cell in rest)
    if only_digits_and_words and _rises_like_codes(first, share_whole < 1):
        return True
    # Whole numbers throughout one frame would be too much of a coincidence.
    chance_of_whole = max(share_whole, _chance_of_whole(cells))
    if chance_of_whole ** len(codes) < 1e-3:
        return True
    all_are_codes = len(codes) == len(rest) > 1
    if all_are_codes and len(below) > 9 and _stands_apart(np.array(codes), below):
        raise InputError(
            f"line {cells.lines[0]} ({', '.join(first[:4])}) is far from the frames below it. If "
            "it holds label codes, write # before each; if it is a faulty frame, remove it.",
            cells.path,
        )
    return False


def _first_frames(cells: Cells, width: int) -> Array:
    """Return the last `width` columns of up to 20 rows below the first, with NaN for text."""
    frames = []
    for row in cells.rows[1:21]:
        if len(row) >= width:
            frames.append([cells.number(cell) for cell in row[-width:]])
    return np.array(frames, dtype=float)


def _rises_like_codes(row: Sequence[str], has_fractions_below: bool) -> bool:
    """Tell whether a row's whole numbers rise. Above other whole numbers, they must rise by 1."""
    numbers = [int(cell) for cell in row if cell.isdecimal()]
    steps = [later - earlier for earlier, later in zip(numbers, numbers[1:])]
    if has_fractions_below:
        return all(step > 0 for step in steps)
    return len(numbers) > 2 and all(step == 1 for step in steps)


def _chance_of_whole(cells: Cells) -> float:
    """Return the chance that a value is whole, if it has as many decimals as the second row's."""
    matches = (re.search(r"[.,](\d+)", cell) for cell in cells.rows[1][:50])
    decimals = max((len(match[1]) for match in matches if match), default=0)
    return 0.1**decimals


def _stands_apart(first: Array, below: Array) -> bool:
    """Tell whether most of the first row lies far from the frames below it.

    A frame before the steady state is only a fraction brighter, and so does not count as far.
    """
    centre = np.median(below, axis=0)
    reach = np.maximum(3 * np.ptp(below, axis=0), 0.6 * np.abs(centre))
    is_far = np.abs(first - centre) > reach
    return bool(is_far.mean() > 0.6)


def header_names(cells: Cells) -> list[str]:
    """Return the first row as names, with the code `17.0` as `17`."""
    names = []
    for cell in cells.rows[0]:
        number = cells.number(cell)
        if number is not None and number % 1 == 0 and not cell.isdecimal():
            names.append(str(int(number)))
        else:
            names.append(cell)
    return names


def commented_header(cells: Cells) -> list[str]:
    """AFNI and NumPy put the names in a comment, such as `#2001 #2002`."""
    for comment in cells.comments[-1:]:
        for pattern in (r"[\t,;]", r"\s+"):
            names = [name.strip("# ") for name in re.split(pattern, comment.lstrip("# "))]
            marked = pattern != r"\s+" or comment.count("#") > 1 or re.search(r"[\d_]", names[0])
            if marked and len(names) == len(cells.rows[0]) == len(set(names)) and all(names):
                return names
    return []


def is_numbering(names: Sequence[str]) -> bool:
    """Whether a header only counts its columns (0, 1, ... or V1, V2, ...), as software does."""
    match = re.fullmatch(r"(|V|X|Var|col|column|t)[ _]?([01])", names[0], re.I) if names else None
    if not match:
        return False
    prefix = names[0][:-1]
    return list(names) == [f"{prefix}{int(match[2]) + index}" for index in range(len(names))]


def label_codes(names: Sequence[str]) -> list[int] | None:
    """The atlas's codes, if the names are such: `17`, or AFNI's `Mean_17`."""
    codes = []
    for name in names:
        match = _CODE.fullmatch(name)
        if not match:
            return None
        codes.append(int(match[1]))
    return codes


def clock_columns(values: Array) -> list[int]:
    """The columns that count frames or time, as no signal rises by one step after another.

    A long count may skip the frames that were censored, and may be rounded.
    """
    if len(values) < 5:
        return []
    steps = np.diff(values, axis=0)
    always_rises = (steps > 0).all(axis=0)
    clocks = []
    for column in np.flatnonzero(always_rises):
        relative_steps = steps[:, column] / np.median(steps[:, column])
        is_even = np.allclose(relative_steps, 1, rtol=0.02)
        is_mostly_even = np.mean(abs(relative_steps - 1) < 0.2) > 0.6
        if is_even or (len(values) >= 20 and is_mostly_even):
            clocks.append(int(column))
    return clocks if len(clocks) < values.shape[1] else []
