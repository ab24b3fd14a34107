"""Result tables as named columns."""

import csv
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import PathLike
from brainloom.io.cells import unguarded
from brainloom.io.tables import write_rows

_TEXT = (
    *("region", "source", "target", "network", "participant_id"),
    *("distance", "feature", "measure", "flow", "set", "structure", "label"),
)


def write_columns(path: PathLike, columns: Mapping[str, Any], order: Array | None = None) -> None:
    """Write columns of one length, with the rows in the given order."""
    arrays = (np.asarray(column) for column in columns.values())
    rows = zip(*((a if order is None else a[order]).tolist() for a in arrays), strict=True)
    write_rows(path, [list(columns), *rows])


def read_columns(path: PathLike, most: int | None = None) -> dict[str, Array]:
    """Up to `most` rows of a table that a job wrote. Names stay text, even if they are digits."""
    with open(path, encoding="utf-8", newline="") as stream:
        reader = csv.reader(stream, delimiter="\t")
        header, rows = next(reader), list(islice(reader, most))
    return {
        name: np.array([unguarded(row[place]) for row in rows], dtype=str)
        if name in _TEXT
        else np.array([row[place].replace("n/a", "nan") for row in rows], dtype=float)
        for place, name in enumerate(header)
    }
