"""Regional time series as jobs store them."""

from collections.abc import Sequence

from brainloom.arrays import Array
from brainloom.errors import PathLike
from brainloom.io.cells import read_cells, unguarded
from brainloom.io.files import about
from brainloom.io.tables import numbered_names, numbers_from, write_grid


def write_series(path: PathLike, values: Array, names: Sequence[str] | None) -> None:
    write_grid(path, values, names or numbered_names(values.shape[1]))


def read_stored_series(path: PathLike) -> tuple[Array, list[str], dict]:
    """Values, region names and sidecar of a series that `write_series` wrote in a job."""
    cells = read_cells(path)
    names = [unguarded(cell) for cell in cells.rows[0]]
    return numbers_from(cells, top=1), names, about(path)
