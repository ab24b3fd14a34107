"""Regional time series in text, NumPy, MATLAB and CIFTI files."""

import os
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np

from brainloom.areas.fmri.conn import conn_regions, is_conn
from brainloom.areas.fmri.headers import (
    clock_columns,
    commented_header,
    header_names,
    is_header,
    is_numbering,
)
from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, listing, tell, warn
from brainloom.io.cells import Cells, read_cells, unguarded
from brainloom.io.files import check_size, extension, reading
from brainloom.io.limits import MAX_REGIONS, check_regions
from brainloom.io.tables import is_connectivity, numbers_from, require_unique

TRANSPOSED = "regions_by_time"
_INDEX_HEADERS = {"", "time", "t", "frame", "index", "volume", "tr", "timepoint", "unnamed: 0"}
_CLOCK = re.compile(r"\d:\d\d")
_SECONDS = re.compile(r"time|sec|onset", re.I)
_TOO_WIDE = f"Average voxels into regions, or set fmri.orientation={TRANSPOSED}."
_MATRIX = "is a connectivity matrix, not a time series. Give its kind as 'matrix'."
_BINARY = (".npy", ".mat", ".nii", ".ptseries.nii")


@dataclass(frozen=True)
class Series:
    values: Array  # [frames, regions]; NaN marks a censored frame or a missing region
    names: list[str] | None = None  # None where the file names no region
    tr: float | None = None
    oriented: bool = False  # whether the file itself says which axis is time
    step: float | None = None  # of its column of times


def read_series(
    path: PathLike, orientation: str | None = None, variable: str | None = None
) -> Series:
    """Read time x regions. A header that names the regions outranks `orientation`."""
    ending = extension(path)
    if ending.endswith(".nii"):
        return _read_ptseries(path)
    if ending.endswith((".nii.gz", ".gii", ".mgz", ".mgh")):
        raise InputError("is an image, not a table. Give its kind as 'bold'.", path)
    if ending == ".npy":
        series = Series(_read_npy(path))
    elif ending == ".mat":
        series = _read_mat(path, variable)
    else:
        if orientation != TRANSPOSED:
            _check_width(path)
        cells = read_cells(path)
        if cells.empty_rows:
            warn("Rows of empty cells were skipped. If they are censored frames, write n/a there.")
        series = _from_cells(cells)
        down = [row[0] for row in cells.rows[1:]]
        if series.names == down == cells.rows[0][-len(down) :]:
            raise InputError(_MATRIX, path)
    if series.values.ndim != 2 or min(series.values.shape) < 2:
        shape = " x ".join(map(str, series.values.shape))
        raise InputError(f"holds {shape} values. It must be frames x regions, for one run.", path)
    if np.isinf(series.values).any():
        raise InputError("holds infinite values. Replace them, or write NaN.", path)
    if is_connectivity(series.values):
        raise InputError(_MATRIX, path)
    if orientation == TRANSPOSED and not series.oriented:
        series = Series(series.values.T)
    if series.names is None:
        series = _without_clocks(series)
    check_regions(series.values.shape[1], _TOO_WIDE, path)
    if series.names:
        require_unique(series.names, path)
    return series


def _check_width(path: PathLike) -> None:
    """Refuse a large text by its first lines, before it fills the memory."""
    is_large = os.path.isfile(path) and os.path.getsize(path) > 2**21
    if not is_large or extension(path) == ".xlsx":
        return
    head = read_cells(path, limit=2**20)
    frame = head.rows[-1]
    if len(head.rows) == 1 or head.is_text(frame[0]):
        return
    # Two of the columns may count frames and time.
    if len(frame) > MAX_REGIONS + 2:
        check_regions(len(frame), _TOO_WIDE, path)


def unlabelled_width(path: PathLike, variable: str | None = None) -> int | None:
    """The number of columns, read cheaply; None if the file itself says which axis is time."""
    if extension(path) in _BINARY:
        series = read_series(path, variable=variable)
    else:
        cells = read_cells(path, limit=2**16)
        head = Cells(path, cells.rows[:12], cells.lines[:12], cells.comments, cells.decimal)
        if not head.lines[1:]:
            return None if any(map(head.is_text, head.rows[0])) else len(head.rows[0])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a few rows are no ground for one
            series = _from_cells(head)
    return None if series.oriented else series.values.shape[1]


def _from_cells(cells: Cells) -> Series:
    """Find a table's header and its row names, and from them which axis is time."""
    has_header = is_header(cells)
    body = cells.rows[1:] if has_header else cells.rows
    if not body:
        raise InputError("has a header but no numbers. Export it again.", cells.path)
    header = [*map(unguarded, header_names(cells))] if has_header else commented_header(cells)
    if header and len(header) == len(body[0]) - 1:
        header = ["", *header]  # R writes no name above the row names
    if header and header[:2] == ["File", "Sub-brick"]:  # AFNI's 3dROIstats
        return Series(numbers_from(cells, int(has_header), 2), header[2:], oriented=True)
    if all(cells.is_text(row[0]) for row in body):
        return _without_clocks(_with_row_names(cells, header, int(has_header)))
    values = numbers_from(cells, int(has_header))
    if header and len(header) != values.shape[1]:
        raise InputError(
            f"its header names {len(header)} columns, but the rows have {values.shape[1]}. "
            "Mend the header.",
            cells.path,
        )
    series = _without_clocks(Series(values, header or None))
    if series.names and not all(series.names):
        raise InputError("a column has no name in the header. Name it or remove it.", cells.path)
    return replace(series, oriented=bool(series.names) and not is_numbering(series.names or []))


def _with_row_names(cells: Cells, header: list[str], top: int) -> Series:
    """Read a table whose first column is text, from row `top`. It names regions or frames."""
    row_names = [unguarded(row[0]) for row in cells.rows[top:]]
    values = numbers_from(cells, top, 1)
    column_names = header[1:]
    # `clock_columns` never takes every column, so it gets a constant one as well.
    times = np.array([[cells.number(cell), 0] for cell in column_names], dtype=float)
    columns_are_frames = is_numbering(column_names) or bool(clock_columns(times))
    if header and header[0].casefold() in _INDEX_HEADERS and not columns_are_frames:
        return Series(values, column_names, oriented=True)
    if all(map(_CLOCK.search, row_names)):
        return Series(values, column_names or None, oriented=True)
    return Series(values.T, row_names, oriented=True)


def _without_clocks(series: Series) -> Series:
    """Drop the columns that count frames or time, and keep the step of one that is in seconds."""
    clocks = clock_columns(series.values)
    if not clocks:
        return series
    names = series.names
    step = None
    for column in clocks:
        steps = np.diff(series.values[:, column])
        if names is None:
            warn(f"Column {column + 1} only counts the rows. It is not taken for a region.")
        elif names[column]:
            tell(f"The column '{names[column]}' counts frames or time, and is no region.")
            if _SECONDS.search(names[column]):
                step = float(np.median(steps))
        if steps.max() > 1.6 * np.median(steps):
            warn(
                "The column of times skips frames, but the rows are taken as evenly spaced. "
                "Write a row of n/a for each missing frame."
            )
    kept = names and [name for column, name in enumerate(names) if column not in clocks]
    return replace(series, values=np.delete(series.values, clocks, 1), names=kept, step=step)


def _real(values: Array, path: PathLike) -> Array:
    if values.dtype.kind not in "fiu":
        raise InputError(f"holds {values.dtype} values. Save plain real numbers.", path)
    return np.array(np.squeeze(values) if values.ndim > 2 else values, dtype=float)


def _read_npy(path: PathLike) -> Array:
    with reading(path, "a NumPy array"):
        values = np.load(path, mmap_mode="r", allow_pickle=False)
        check_size(values.shape, path)
        return _real(values, path)


def _read_mat(path: PathLike, variable: str | None) -> Series:
    from scipy.io import loadmat

    with reading(path, "a MATLAB file"):
        try:
            content = loadmat(path)
        except NotImplementedError:
            import h5py

            # Version 7.3 is HDF5, with the axes reversed.
            with h5py.File(path) as file:
                arrays = {k: v for k, v in file.items() if isinstance(v, h5py.Dataset) and v.size}
                for array in arrays.values():
                    check_size(array.shape, path)
                content = {name: array[()].T for name, array in arrays.items()}
    if is_conn(content) and variable in (None, "data"):
        values, names = conn_regions(content, path)
        return Series(_real(values, path), names, oriented=True)
    matrices = {
        name: value
        for name, value in content.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.squeeze().ndim > 1
    }
    if variable is None and len(matrices) == 1:
        [variable] = matrices
    if variable in matrices:
        return Series(_real(matrices[variable], path))
    if not matrices:
        raise InputError(
            "holds no matrix of numbers. Structures are not read, and cell arrays only as CONN "
            "saves them with -v7. Save frames x regions as one matrix.",
            path,
        )
    cause = f"has no matrix '{variable}'" if variable else f"holds {len(matrices)} matrices"
    raise InputError(f"{cause} ({listing(matrices)}). Name one in fmri.mat_variable.", path)


def _read_ptseries(path: PathLike) -> Series:
    import nibabel as nib

    from brainloom.io.images import open_cifti

    cifti = open_cifti(path)
    if not isinstance(cifti.columns, nib.cifti2.ParcelsAxis):
        raise InputError("is not parcellated. Give its kind as 'bold', with an atlas.", path)
    names = [str(name) for name in cifti.columns.name]
    require_unique(names, path)
    return Series(np.asarray(cifti.values, dtype=float), names, cifti.tr, oriented=True)
