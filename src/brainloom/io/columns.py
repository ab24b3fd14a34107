"""Result tables as named columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import PathLike
from brainloom.io.cells import unguarded
from brainloom.io.tables import write_rows

# These hold names, which stay text even if they are digits.
_NAMES = (
    *("region", "source", "target", "network", "participant_id"),
    *(
        "distance",
        "feature",
        "measure",
        "flow",
        "set",
        "structure",
        "label",
        "group",
        "sex",
        "site",
        "peak",
        "session",
        "crossed",
        "contrast",
        "scope",
    ),
)


def write_columns(path: PathLike, columns: Mapping[str, Any], order: Array | None = None) -> None:
    """Write columns of one length, with the rows in the given order."""
    arrays = (np.asarray(column) for column in columns.values())
    rows = zip(*((a if order is None else a[order]).tolist() for a in arrays), strict=True)
    write_rows(path, [list(columns), *rows])


def read_columns(path: PathLike, most: int | None = None) -> dict[str, Array]:
    """Up to `most` rows of a table that a job wrote: floats, or text where a column holds any."""
    import pandas as pd

    # From 3.1 on, pandas always reads floats exactly.
    older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    table = pd.read_csv(
        path,
        sep="\t",
        nrows=most,
        dtype=dict.fromkeys(_NAMES, str),
        keep_default_na=False,
        na_values=["n/a"],
        low_memory=False,
        **({"float_precision": "round_trip"} if older else {}),
    )
    return {
        name: column.to_numpy(float)
        if name not in _NAMES and (column.dtype.kind in "iuf" or column.empty)
        else np.array([unguarded(str(cell)) for cell in column.fillna("n/a")], dtype=str)
        for name, column in table.items()
    }
