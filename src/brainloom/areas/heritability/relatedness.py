"""Pedigrees, and relatedness matrices as text or in GCTA's formats."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, listing, warn
from brainloom.io.cells import read_cells
from brainloom.io.families import Families, read_families
from brainloom.io.files import extension, read_text, reading
from brainloom.io.people import FAMILY_COLUMNS, ID_COLUMNS
from brainloom.io.records import participant_label
from brainloom.io.tables import Table, numbered_names, read_matrix, require_unique, table_from

_PLINK = ["family", "id", "father", "mother"]
_GCTA = (".grm.bin", ".grm.gz", ".grm.sp", ".grm.id")


@dataclass(frozen=True)
class Pedigree:
    """One entry per row. IDs are participant labels, and text is empty where unknown."""

    ids: list[str]
    fathers: list[str]
    mothers: list[str]
    identical: list[str]
    households: list[str]
    unplaced: set[str]  # those whose family the table leaves blank


def read_pedigree(path: PathLike) -> Pedigree:
    """A table with `io.families`' columns, or a PLINK .fam or .ped file without a header.

    Without columns of parents, the members of a family are full siblings.
    """
    table = _pedigree_table(path)
    column = table.find(*ID_COLUMNS)
    if column is None:
        raise InputError("has no 'participant_id' column. Name the column of IDs so.", path)
    if not table.rows:
        raise InputError("lists nobody. Add one row per person below the header.", path)
    found = read_families(table)
    ids, fathers, mothers = _labels(path, table.labels(column), found.father, found.mother)
    if "" in ids:
        raise InputError(f"line {table.lines[ids.index('')]} has no ID. Give it one.", path)
    _warn_of_doubts(found, set(ids), fathers, mothers)
    placed = {*fathers, *mothers}
    facts = zip(ids, found.family, fathers, mothers, found.birth)
    blank = {name for name, *known in facts if not any(known) and name not in placed}
    broods = found.birth if found.has_parents else [*map(_either, found.family, found.birth)]
    fathers, mothers = _shared(fathers, broods, "father"), _shared(mothers, broods, "mother")
    return Pedigree(
        ids,
        fathers,
        mothers,
        [birth if kind == "MZ" else "" for birth, kind in zip(found.birth, found.zygosity)],
        [*map(_either, found.family, mothers)],
        blank if table.find(*FAMILY_COLUMNS) else set(),
    )


def _either(first: str, second: str) -> str:
    return first or second


def _pedigree_table(path: PathLike) -> Table:
    cells = read_cells(path)
    header, *rows = cells.rows
    named = Table(cells, header, [], []).find(*ID_COLUMNS)
    if extension(path) in (".fam", ".ped") and not named:
        cells.require_width(max(len(header), 4))
        return Table(cells, _PLINK, [row[:4] for row in cells.rows], cells.lines)
    if rows and all(len(row) == len(header) + 1 for row in rows):
        # R writes row names without a header for them.
        cells = replace(cells, rows=[header, *(row[1:] for row in rows)])
    return table_from(cells)


def _labels(path: PathLike, *columns: Sequence[str]) -> list[list[str]]:
    """Labels keep letters and digits only, which must not merge two people."""
    spellings: dict[str, str] = {}
    for name in filter(None, (name for column in columns for name in column)):
        bare = name[4:] if name.casefold().startswith(("sub-", "sub_")) else name
        if (other := spellings.setdefault(participant_label(name), bare)) != bare:
            raise InputError(
                f"'{bare}' and '{other}' differ only in punctuation, which labels drop. Spell one "
                "person one way, or rename one.",
                path,
            )
    return [[participant_label(name) for name in column] for column in columns]


def _shared(parents: list[str], broods: Sequence[str], role: str) -> list[str]:
    """Those of one brood have one parent, whether or not the table names that parent."""
    named = {brood: parent for brood, parent in zip(broods, parents) if parent}
    return [
        parent or (named.get(brood, f"the {role} of {brood}") if brood else "")
        for parent, brood in zip(parents, broods)
    ]


def _warn_of_doubts(found: Families, ids: set[str], fathers: list[str], mothers: list[str]) -> None:
    large = [name for name, size in Counter(found.family).items() if name and size > 12]
    if large and not found.has_parents:
        warn(
            f"Family {listing(large)} has over 12 members, who all count as siblings. Give "
            "unrelated people families of their own, or add father and mother columns."
        )
    pairs = {*zip(fathers, found.family), *zip(mothers, found.family)}
    homes = Counter(parent for parent, family in pairs if parent and family and parent not in ids)
    if several := sorted(parent for parent, count in homes.items() if count > 1):
        warn(
            f"The parents {listing(several)} have children in several families, who count as "
            "relatives. If parents are numbered within each family, make their IDs unique."
        )
    stripped = {name.lstrip("0") for name in ids}
    absent = {*fathers, *mothers} - ids - {""}
    if near := sorted(parent for parent in absent if parent.lstrip("0") in stripped):
        warn(
            f"The parents {listing(near)} have no rows, but differ from IDs that do only in "
            "leading zeros. They count as other people: 007 is not 7."
        )


def relatedness_files(path: str) -> list[str]:
    """The files behind a relatedness matrix: GCTA keeps its IDs beside the values."""
    ending = next((ending for ending in _GCTA if path.endswith(ending)), None)
    if ending is None:
        return [path]
    stem = path.removesuffix(ending)
    values = [stem + one for one in _GCTA[:-1] if os.path.exists(stem + one)]
    return [path if ending != ".grm.id" or not values else values[0], stem + ".grm.id"]


def read_relatedness(path: str) -> tuple[Any, list[str] | None]:
    """A dense or sparse matrix, and its participant labels if the file has any."""
    files = relatedness_files(path)
    if len(files) == 2:
        rows = [line.split() for line in read_text(files[1]).splitlines() if line.strip()]
        (labels,) = _labels(files[1], [row[-1] for row in rows if not row[0].startswith("#")])
        require_unique(labels, files[1])
        with reading(files[0], "a GCTA relatedness matrix"):
            return _read_gcta(files[0], len(labels)), labels
    values, names = read_matrix(path)
    if names == numbered_names(len(names)):
        grid = read_cells(path).rows
        if len(grid) == len(grid[-1]) == len(values):
            return values, None
    (labels,) = _labels(path, names)
    require_unique(labels, path)
    return values, labels


def _read_gcta(path: str, count: int) -> Any:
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
    rows, columns = (table[:, :2].astype(int) - path.endswith(".gz")).T
    complete = len(table) == pairs or not path.endswith(".gz")
    distinct = len(np.unique(np.maximum(rows, columns) * count + np.minimum(rows, columns)))
    if not complete or (rows == columns).sum() != count or distinct != len(table):
        raise mismatch
    half = sparse.csr_array((table[:, -1], (rows, columns)), shape=(count, count))
    return half + half.T - sparse.diags_array(half.diagonal())
