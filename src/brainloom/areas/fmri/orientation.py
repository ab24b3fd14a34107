"""Noticing time series that are stored as regions x time."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from brainloom.areas.fmri.series import read_series, unlabelled_width
from brainloom.arrays import Array
from brainloom.errors import InputError, listing

REMEDY = "Set fmri.orientation to regions_by_time or time_by_regions."
CLEARLY_SMOOTHER = 0.15  # the value of `smoother_across` from which time seems to run along rows


def smoother_across(values: Array) -> float:
    """Lag-1 autocorrelation along the rows, less that down the columns.

    BOLD is smooth in time, so a value well above 0 suggests that time runs along the rows.
    """
    values = np.nan_to_num(values)
    centred = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
    across = (centred[:, 1:] * centred[:, :-1]).sum()
    down = (centred[1:] * centred[:-1]).sum()
    return float((across - down) / max((centred**2).sum(), np.finfo(float).tiny))


def _widths(paths: Sequence[str], variable: str | None) -> dict[str, int | None]:
    """Count the columns of some hundred of the files, from their heads."""
    widths = {}
    step = max(len(paths) // 300, 1)
    for path in paths[::step]:
        try:
            widths[path] = unlabelled_width(path, variable)
        except InputError:
            continue
    return widths


def _readable_tables(paths: Sequence[str], variable: str | None) -> dict[str, Array]:
    tables = {}
    for path in paths:
        try:
            tables[path] = read_series(path, variable=variable).values
        except InputError:
            continue
    return tables


def check_orientation(paths: Sequence[str], variable: str | None) -> None:
    """Stop where the columns differ between files and the rows do not.

    Only the heads of some hundred files are read, unless the columns do differ. Files that cannot
    be read are left to their own jobs, so that the other subjects still finish.
    """
    widths = _widths(paths, variable)
    width_counts = Counter(width for width in widths.values() if width)
    if len(width_counts) < 2:
        return
    [(usual_width, of_usual_width)] = width_counts.most_common(1)

    # A few files of each width decide; reading them all would slow a large cohort.
    sample = []
    for width in width_counts:
        of_this_width = [path for path in widths if widths[path] == width]
        sample += of_this_width[:5]
    tables = _readable_tables(sample, variable)
    if len({values.shape[1] for values in tables.values()}) < 2:
        return

    height_counts = Counter(len(values) for values in tables.values())
    [(height, of_that_height)] = height_counts.most_common(1)
    evidence = float(np.median([smoother_across(values) for values in tables.values()]))
    if len(height_counts) > 1:
        most_heights_agree = 4 * of_that_height >= 3 * len(tables)
        if not most_heights_agree or evidence < CLEARLY_SMOOTHER:
            return
    # One odd file among files that look like time x regions has the wrong number of regions.
    most_widths_agree = 2 * of_usual_width > width_counts.total()
    # Tables that are wider than high are suspect already, and need less evidence.
    needed = CLEARLY_SMOOTHER if height > usual_width else -CLEARLY_SMOOTHER
    if most_widths_agree and evidence < needed:
        return
    odd = next(path for path in tables if tables[path].shape[1] != usual_width)
    raise InputError(
        f"the time series have {height} rows each but {listing(sorted(width_counts))} columns, so "
        "they look like regions x time (or else this file has the wrong number of regions). "
        f"{REMEDY}",
        odd,
    )
