"""Regional time series in text, NumPy, MATLAB and CIFTI files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, listing, warn
from brainloom.io.cells import Cells, read_cells, unguarded
from brainloom.io.files import check_size, extension, reading
from brainloom.io.tables import numbers_from, require_unique

TRANSPOSED = "regions_by_time"
_INDEX_HEADERS = {"", "time", "t", "frame", "index", "volume", "tr", "timepoint", "unnamed: 0"}
_BINARY = (".npy", ".mat", ".nii", ".ptseries.nii")


@dataclass(frozen=True)
class Series:
    values: Array  # [frames, regions]; NaN marks a censored frame or a missing region
    names: list[str] | None = None  # None where the file names no region
    tr: float | None = None
    oriented: bool = False  # whether the file itself says which axis is time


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
        series = Series(_read_mat(path, variable))
    else:
        cells = read_cells(path)
        if cells.empty_rows:
            warn("Rows of empty cells were skipped. If they are censored frames, write n/a there.")
        series = _from_cells(cells)
    if series.values.ndim != 2 or min(series.values.shape) < 2:
        shape = " x ".join(map(str, series.values.shape))
        raise InputError(f"holds {shape} values. It must be frames x regions, for one run.", path)
    if np.isinf(series.values).any():
        raise InputError("holds infinite values. Replace them, or write NaN.", path)
    if orientation == TRANSPOSED and not series.oriented:
        return Series(series.values.T)
    if series.names:
        require_unique(series.names, path)
    return series


def unlabelled_width(path: PathLike, variable: str | None = None) -> int | None:
    """The number of columns, read cheaply; None if the file itself says which axis is time."""
    if extension(path) in _BINARY:
        series = read_series(path, variable=variable)
    else:
        cells = read_cells(path, limit=2**16)
        head = Cells(path, cells.rows[:12], cells.lines[:12], cells.comments, cells.decimal)
        if not head.lines[1:]:
            return None if any(map(head.is_text, head.rows[0])) else len(head.rows[0])
        series = _from_cells(head)
    return None if series.oriented else series.values.shape[1]


def _from_cells(cells: Cells) -> Series:
    first, below = cells.rows[0], cells.rows[1:]
    has_header = _is_header(cells)
    body = below if has_header else cells.rows
    if not body:
        raise InputError("has a header but no numbers. Export it again.", cells.path)
    header = [unguarded(cell) for cell in first] if has_header else _commented_header(cells)
    if header and len(header) == len(body[0]) - 1:
        header = ["", *header]  # R writes no name above the row names
    if header and header[:2] == ["File", "Sub-brick"]:  # AFNI's 3dROIstats
        return Series(numbers_from(cells, int(has_header), 2), header[2:], oriented=True)
    if all(cells.is_text(row[0]) for row in body):
        names = [unguarded(row[0]) for row in body]
        values = numbers_from(cells, int(has_header), 1)
        if header and header[0].casefold() in _INDEX_HEADERS and not _is_numbering(header[1:]):
            return Series(values, header[1:], oriented=True)
        return Series(values.T, names, oriented=True)
    values = numbers_from(cells, int(has_header))
    if header and len(header) != values.shape[1]:
        raise InputError(
            f"its header names {len(header)} columns, but the rows have {values.shape[1]}. "
            "Mend the header.",
            cells.path,
        )
    steps = np.diff(values[:, 0])
    counts = len(steps) > 3 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02)
    if counts and (not header or header[0].casefold().split(" (")[0] in _INDEX_HEADERS):
        if not header:
            warn("The first column only counts the rows. It is not taken for a region.")
        values, header = values[:, 1:], header and header[1:]
    if header and not all(header):
        raise InputError("a column has no name in the header. Name it or remove it.", cells.path)
    return Series(values, header or None, oriented=bool(header) and not _is_numbering(header))


def _is_header(cells: Cells) -> bool:
    """Names, or label codes above rows that are not whole numbers. A stray word is neither."""
    first = cells.rows[0]
    rest = first[1:] if len(first) > 1 else first
    if sum(map(cells.is_text, rest)) * 2 > len(rest):
        return not any(re.fullmatch(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?", cell) for cell in rest)
    if not all(cell.isdigit() or cells.is_text(cell) for cell in rest) or len(cells.rows) < 2:
        return False
    fractional = not all(cell.lstrip("-").isdigit() for row in cells.rows[1:6] for cell in row[1:])
    codes = [int(cell) for cell in first if cell.isdigit()]
    consecutive = len(codes) > 2 and codes == list(range(codes[0], codes[0] + len(codes)))
    distinct = len(set(first)) == len(first)
    return distinct and (codes == sorted(codes)) and (fractional or consecutive)


def _commented_header(cells: Cells) -> list[str]:
    """AFNI and NumPy put the names in a comment, such as `#2001 #2002`."""
    for comment in cells.comments[-1:]:
        for pattern in (r"[\t,;]", r"\s+"):
            names = [name.strip("# ") for name in re.split(pattern, comment.lstrip("# "))]
            marked = pattern != r"\s+" or comment.count("#") > 1 or re.search(r"[\d_]", names[0])
            if marked and len(names) == len(cells.rows[0]) == len(set(names)) and all(names):
                return names
    return []


def _is_numbering(names: Sequence[str]) -> bool:
    """Whether a header only counts its columns (0, 1, ... or V1, V2, ...), as software does."""
    match = re.fullmatch(r"(|V|X|Var|col|column|t)[ _]?([01])", names[0], re.I)
    if not match:
        return False
    prefix = names[0][:-1]
    return list(names) == [f"{prefix}{int(match[2]) + index}" for index in range(len(names))]


def _real(values: Array, path: PathLike) -> Array:
    if values.dtype.kind not in "fiu":
        raise InputError(f"holds {values.dtype} values. Save plain real numbers.", path)
    return np.array(np.squeeze(values) if values.ndim > 2 else values, dtype=float)


def _read_npy(path: PathLike) -> Array:
    with reading(path, "a NumPy array"):
        values = np.load(path, mmap_mode="r", allow_pickle=False)
        check_size(values.shape, path)
        return _real(values, path)


def _read_mat(path: PathLike, variable: str | None) -> Array:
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
    matrices = {
        name: value
        for name, value in content.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.squeeze().ndim > 1
    }
    if variable in matrices or (variable is None and len(matrices) == 1):
        return _real(matrices[variable or next(iter(matrices))], path)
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
