"""Relatedness matrices as text, or as GCTA, PLINK and KING write them."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, tell
from brainloom.io.cells import read_cells
from brainloom.io.files import read_text, reading
from brainloom.io.people import Roster, require_distinct, roster
from brainloom.io.tables import numbered_names, read_matrix, read_table, require_unique

# Each file of IDs, and the files of values that it can stand beside.
_BESIDE = {
    ".grm.id": (".grm.bin", ".grm.gz", ".grm.sp", ".grm"),
    ".rel.id": (".rel", ".rel.bin", ".rel.gz"),
    ".king.id": (".king", ".king.bin"),
}
_PAIRS = (".kin", ".kin0")
# KING's bound for third-degree relatives. Below it, its estimates reflect ancestry and noise.
_LEAST_KINSHIP = 2**-4.5


def relatedness_files(path: str) -> list[str]:
    """The files behind a matrix: its values and its IDs, or KING's two tables of pairs."""
    if path.endswith(_PAIRS):
        stem = path.rpartition(".")[0]
        return [stem + ending for ending in _PAIRS if os.path.lexists(stem + ending)]
    for id_ending, value_endings in _BESIDE.items():
        endings = [ending for ending in (id_ending, *value_endings) if path.endswith(ending)]
        if not endings:
            continue
        stem = path.removesuffix(endings[0])
        id_file = stem + id_ending
        if endings[0] in (".grm", ".rel") and not os.path.lexists(id_file):
            continue  # a plain table can have such a name too
        if endings[0] == id_ending:
            for ending in value_endings:
                if os.path.lexists(stem + ending):
                    return [stem + ending, id_file]
        return [path, id_file]
    return [path]


def _read_with_ids(matrix_path: str, ids_path: str) -> tuple[Any, Roster]:
    """Read GCTA's or PLINK's matrix. A line of its IDs has a person, or a family and a person."""
    identifiers = []
    for line in read_text(ids_path).splitlines():
        words = line.split()
        if not words or words[0] in ("#FID", "#IID"):
            continue
        if len(words) == 1:
            identifiers.append(("", words[0]))
        else:
            identifiers.append((words[0], words[1]))
    people = _people(identifiers, ids_path)
    read = _read_gcta if ids_path.endswith(".grm.id") else _read_plink
    with reading(matrix_path, "a relatedness matrix"):
        return read(matrix_path, len(identifiers)), people


def read_relatedness(path: str) -> tuple[Any, Roster | None]:
    """A dense or sparse matrix, and who is in its rows if the file says so."""
    files = relatedness_files(path)
    if path.endswith(".zst"):
        raise InputError("is compressed with Zstandard. Unpack it: plink2 --zst-decompress.", path)
    if path.endswith(_PAIRS):
        return _read_king(files)
    if len(files) == 2:
        return _read_with_ids(*files)
    if path.endswith(".rel"):
        first_line = read_text(path, 2**16).split("\n")[0]
        is_triangle = len(first_line.split()) == 1
        if is_triangle:
            raise InputError(f"needs its IDs. Copy {os.path.basename(path)}.id beside it.", path)
    values, names = read_matrix(path)
    if names == numbered_names(len(names)):
        grid = read_cells(path).rows
        if len(grid) == len(grid[-1]) == len(values):
            return values, None
    return values, _people([("", name) for name in names], path)


def _people(rows: Sequence[tuple[str, str]], path: PathLike) -> Roster:
    families = [row[0] for row in rows]
    ids = [row[1] for row in rows]
    require_distinct(ids, path)
    people = roster(ids, families)
    require_unique(people.labels, path)
    return people


def _from_kinship(kinship: Array, path: PathLike) -> Array:
    tell(f"Relatedness is twice the kinship in {path}, and 0 beyond third-degree relatives.")
    return np.where(kinship < _LEAST_KINSHIP, 0, 2 * kinship)


def _read_king(files: Sequence[str]) -> tuple[Any, Roster]:
    """Pairs within families (.kin) and between them (.kin0). A pair in neither is unrelated."""
    from scipy import sparse

    places: dict[tuple[str, str], int] = {}
    pairs: dict[tuple[int, ...], float] = {}
    for table in map(read_table, files):
        ends = []
        for side in "12":
            ids = table.labels(table.find(f"IID{side}") or f"ID{side}")
            family = table.find(f"FID{side}", "FID")
            people = zip(table.labels(family) if family else [""] * len(ids), ids)
            ends.append([places.setdefault(person, len(places)) for person in people])
        values = _from_kinship(table.numbers("Kinship"), table.path)
        for first, second, value in zip(ends[0], ends[1], values):
            if value and first != second:
                pairs[min(first, second), max(first, second)] = value
    rows, columns = np.array(list(pairs), dtype=int).reshape(-1, 2).T
    half = sparse.csr_array((list(pairs.values()), (rows, columns)), shape=(len(places),) * 2)
    return half + half.T + sparse.eye_array(len(places)), _people(list(places), files[0])


def _read_plink(path: str, count: int) -> Array:
    """A square or a lower triangle, which for kinship lacks the diagonal."""
    kinship = path.endswith((".king", ".king.bin"))
    lower = np.tri(count, k=-1 if kinship else 0, dtype=bool)
    sizes = (int(lower.sum()), count**2)
    if not path.endswith(".bin"):
        values = np.array(read_text(path).split(), dtype=float)
    else:
        is_single_precision = os.path.getsize(path) in [4 * size for size in sizes]
        values = np.fromfile(path, "<f4" if is_single_precision else "<f8")
    if len(values) not in sizes:
        raise InputError(f"does not fit the {count} IDs of its .id file. Copy both again.")
    matrix = np.eye(count) / 2
    matrix[lower] = values if len(values) == sizes[0] else values.reshape(count, count)[lower]
    matrix += np.tril(matrix, -1).T
    return _from_kinship(matrix, path) if kinship else matrix


def _read_gcta(path: str, count: int) -> Any:
    """Read GCTA's lower triangle: binary, or as text with a line for each pair."""
    from scipy import sparse

    pairs = count * (count + 1) // 2
    mismatch = InputError(f"does not fit the {count} IDs of its .grm.id file. Copy both again.")
    if path.endswith(".bin"):
        if os.path.getsize(path) != 4 * pairs:
            raise mismatch
        lower: Array = np.zeros((count, count))
        lower[np.tri(count, dtype=bool)] = np.fromfile(path, "<f4")
        return lower + np.tril(lower, -1).T
    table = np.loadtxt(path, ndmin=2)
    # The sparse format counts from 0; the text format from 1, and it lists every pair.
    is_sparse = path.endswith(".sp")
    first_index = 0 if is_sparse else 1
    rows, columns = table[:, :2].astype(int).T - first_index
    complete = is_sparse or len(table) == pairs
    distinct = len(np.unique(np.maximum(rows, columns) * count + np.minimum(rows, columns)))
    if not complete or (rows == columns).sum() != count or distinct != len(table):
        raise mismatch
    half = sparse.csr_array((table[:, -1], (rows, columns)), shape=(count, count))
    return half + half.T - sparse.diags_array(half.diagonal())
