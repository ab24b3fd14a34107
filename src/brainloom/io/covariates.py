"""Columns of a participants table as covariates."""

from collections.abc import Sequence

import numpy as np

from brainloom.arrays import Array
from brainloom.io.tables import Table


def confound_columns(table: Table, names: Sequence[str]) -> dict[str, Array]:
    """Numbers with NaN, or text with "", where a value is missing."""
    columns = {}
    for name in names:
        cells = table.text(name)
        words = sum(table.cells.is_text(cell) for cell in cells)
        # A stray word among numbers is a fault for `numbers` to name, not a category.
        numeric = words * 2 < sum(map(bool, cells))
        columns[name] = table.numbers(name) if numeric else np.array([c.casefold() for c in cells])
    return columns


def is_missing(column: Array) -> Array:
    return ~np.isfinite(column) if column.dtype.kind == "f" else column == ""
