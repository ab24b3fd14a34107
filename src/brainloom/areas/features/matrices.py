"""The lab's own matrices, a file each or stacked in one, as a measure."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, listing, raise_all, warn
from brainloom.io.files import extension, reading
from brainloom.io.images import open_cifti
from brainloom.io.labels import names_in_order
from brainloom.io.measures import Stored
from brainloom.io.participants import Participants
from brainloom.io.records import Record, Visit
from brainloom.io.spaces import Space
from brainloom.io.tables import numbered_names, read_matrix
from brainloom.stats.edges import edge_mask
from brainloom.stats.projection import centred


@dataclass(frozen=True)
class Given:
    path: str
    visit: Visit
    values: Array
    names: list[str] | None


def _array(path: str, dimensions: int) -> Array:
    """The one array of that many dimensions in a NumPy or MATLAB file."""
    if extension(path) == ".npy":
        with reading(path, "a NumPy array"):
            found = {"": np.load(path, allow_pickle=False)}
    else:
        found = _matlab(path)
    fitting = {
        k: v
        for k, v in found.items()
        if v.ndim == dimensions and min(v.shape) > 1 and v.dtype.kind in "biuf"
    }
    if len(fitting) != 1:
        what = "square matrix" if dimensions == 2 else "stack of matrices"
        held = listing(f"{name} {value.shape}".strip() for name, value in found.items())
        raise InputError(f"must hold one {what}, but holds {held}. Save it on its own.", path)
    return next(iter(fitting.values())).astype(float)


def _matlab(path: str) -> dict[str, Array]:
    import h5py
    from scipy.io import loadmat

    with reading(path, "a MATLAB file"):
        if not h5py.is_hdf5(path):
            return {k: v for k, v in loadmat(path).items() if isinstance(v, np.ndarray)}
        with h5py.File(path) as file:
            return {k: v[()].T for k, v in file.items() if isinstance(v, h5py.Dataset)}


def read_given(record: Record) -> Given:
    path, names = record.path, None
    if extension(path) in (".npy", ".mat"):
        values = _array(path, 2)
    elif extension(path).endswith(".nii"):
        cifti = open_cifti(path)
        with reading(path, "a matrix of parcels (.pconn.nii)"):
            values, names = np.asarray(cifti.values, float), list(map(str, cifti.columns.name))
    else:
        values, names = read_matrix(path)
    if values.shape[0] != values.shape[1] or len(values) < 2:
        raise InputError(
            f"is {values.shape[0]} x {values.shape[1]}, not a square matrix. If it is a time "
            "series, its kind is timeseries.",
            path,
        )
    named = names != numbered_names(len(values))
    return Given(
        path, (record.participant, record.entities.get("ses")), values, names if named else None
    )


def read_stack(path: str, table: Participants, people: Sequence[str]) -> list[Given]:
    stack, count = _array(path, 3), len(table.labels)
    ways = [
        one
        for one in (stack, np.moveaxis(stack, 2, 0))
        if one.shape[1] == one.shape[2] and len(one) == count
    ]
    if len(ways) == 2:
        ways = [one for one in ways if np.allclose(one, one.transpose(0, 2, 1), equal_nan=True)]
    if len(ways) != 1:
        raise InputError(
            f"is {' x '.join(map(str, stack.shape))}, which is not plainly one square matrix "
            "for each of the "
            f"{count} rows of {table.table.path}. Give one row each, or a file each in a "
            "sample sheet.",
            path,
        )
    warn(f"{path} names nobody, so its matrices are taken in the order of {table.table.path}.")
    return [
        Given(f"{path} (sub-{name})", (name, None), ways[0][row], None)
        for name, row in zip(people, table.rows(people))
    ]


def _layout(values: Array) -> str:
    """Some programs fill one triangle of a symmetric matrix, and leave the other 0 or NaN."""
    upper, lower = values[edge_mask(len(values))], values.T[edge_mask(len(values))]
    if np.allclose(
        upper,
        lower,
        rtol=1e-4,
        atol=1e-6 * np.abs(np.nan_to_num(upper, posinf=0, neginf=0)).max(),
        equal_nan=True,
    ):
        return "symmetric"
    return (
        "upper"
        if not np.nan_to_num(lower).any()
        else "lower"
        if not np.nan_to_num(upper).any()
        else "directed"
    )


def _faults(given: Sequence[Given]) -> Iterator[InputError]:
    def form(one: Given) -> tuple[int, tuple[str, ...], bool]:
        return len(one.values), tuple(one.names or ()), _layout(one.values) == "directed"

    forms = list(map(form, given))
    size, names, directed = usual = Counter(forms).most_common(1)[0][0]
    example = given[forms.index(usual)].path
    for one, (own_size, own_names, own_directed) in zip(given, forms):
        if own_size != size:
            cause = f"has {own_size} regions, where {example} has {size}. Use one atlas for all"
        elif own_names != names and set(own_names) == set(names):
            cause = f"has its regions in another order than {example}. Sort them alike"
        elif own_names != names:
            odd = listing(sorted(set(own_names) ^ set(names)), 4)
            cause = f"does not name the same regions as {example} ({odd}). Name them alike"
        elif own_directed != directed:
            cause = f"is {'not ' * own_directed}symmetric, unlike {example}. Compute them alike"
        else:
            continue
        yield InputError(f"{cause}, or exclude it.", one.path)


def _warn_of_strangers(given: Sequence[Given], values: Array) -> None:
    """Without names, another order of regions shows only in the pattern of the values."""
    whole = values[:, np.isfinite(values).all(axis=0)][:, :20_000]
    if len(whole) < 5 or whole.shape[1] < 45:
        return
    own = centred(whole.T)
    with np.errstate(invalid="ignore", divide="ignore"):
        own /= np.linalg.norm(own, axis=0)
        others = np.nansum(own, axis=1, keepdims=True) - own
        alike = (own * others).sum(axis=0) / np.linalg.norm(others, axis=0)
    typical = np.nanmedian(alike) if np.isfinite(alike).any() else 0
    if typical > 0.5 and (
        odd := [one.path for one, r in zip(given, alike) if not r > 0.35 * typical]
    ):
        warn(
            "These matrices are unlike all others, as if their regions were in another "
            f"order: {listing(odd, 4)}."
        )


def collect_matrices(name: str, given: Sequence[Given], names_file: str | None) -> Stored:
    """The values stay as they are: correlations are not turned into Fisher's z."""
    raise_all(_faults(given))
    size, names = len(given[0].values), given[0].names
    if names_file and not names:
        names = names_in_order(names_file)
        if len(names) != size:
            raise InputError(
                f"names {len(names)} regions, but the matrices of {name} have {size}.", names_file
            )
        names = [f"{one}_{n}" if names.count(one) > 1 else one for n, one in enumerate(names, 1)]
    directed = _layout(given[0].values) == "directed"
    mask = edge_mask(size, directed)
    values = np.array(
        [(one.values.T if _layout(one.values) == "lower" else one.values)[mask] for one in given]
    )
    if np.isinf(values).any():
        raise InputError(
            "has an infinite edge. Correct it, or write NaN.",
            given[np.isinf(values).any(axis=1).argmax()].path,
        )
    _warn_of_strangers(given, values)
    space = Space("matrix", names or numbered_names(size), directed)
    return Stored(values, space, [one.visit for one in given], name)
