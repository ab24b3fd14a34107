"""The tables that `brainloom init` finds beside the recordings: of people, and of measures."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from brainloom.errors import collecting
from brainloom.io import freesurfer
from brainloom.io.cells import read_cells
from brainloom.io.files import extension
from brainloom.io.headers import ID_COLUMNS, column_key
from brainloom.io.participants import Participants, read_participants
from brainloom.io.records import Record

_ENDINGS = (".tsv", ".csv", ".xlsx", ".txt")
_TR_COLUMNS = ("tr", "repetition_time")
_MOST_TRIED = 60
_FEWEST_FEATURES = 10
_CORTICAL = ("thickness", "thickavg", "area", "surfavg", "volume")
_SUBCORTICAL = ("Left-*", "Right-*", "3rd-Ventricle", "4th-Ventricle", "Brain-Stem", "CC_*")


def read_if_of_people(path: str) -> Participants | None:
    """None for a file that is no table with a column of IDs."""
    with collecting([]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        header = set(map(column_key, read_cells(path, limit=2**16).rows[0]))
        if header & set(map(column_key, ID_COLUMNS)) and not {"kind", "path"} <= header:
            return read_participants(path)
    return None


def tables_of_people(folder: str) -> list[Participants]:
    """The tables with a column of IDs in a folder, and one level down."""
    paths = [*sorted(Path(folder).glob("*")), *sorted(Path(folder).glob("*/*"))]
    by_pattern: dict[str, list[Path]] = {}
    for path in paths:
        is_hidden = any(part.startswith((".", "sub-")) for part in path.relative_to(folder).parts)
        if extension(path) in _ENDINGS and not is_hidden:
            pattern = re.sub(r"\d+", "0", path.name)
            by_pattern.setdefault(pattern, []).append(path)

    # Three or more names that differ only in their numbers are participants' own files.
    candidates = []
    for alike in by_pattern.values():
        if len(alike) < 3:
            candidates += alike
    tables = (read_if_of_people(str(path)) for path in candidates[:_MOST_TRIED])
    return [table for table in tables if table and len(table.labels) > 1]


def best_match(tables: Sequence[Participants], records: Sequence[Record]) -> Participants | None:
    """The table that has the most of the recordings' participants, and at least half."""
    labels = list({record.participant for record in records})

    def rank(table: Participants) -> tuple[int, bool, int]:
        is_usual = os.path.basename(table.table.path) == "participants.tsv"
        return len(table.roster.rows(labels)), is_usual, len(table.table.columns)

    best = max(tables, key=rank, default=None)
    if best is None:
        return None
    listed = len(best.roster.rows(labels))
    return best if 2 * listed >= len(labels) else None


def with_tabled_trs(records: Sequence[Record], table: Participants) -> list[Record]:
    """Records without a TR take their participant's from the table, if it is one in seconds."""
    column = table.table.find(*_TR_COLUMNS)
    if not column or not table.is_number(column):
        return list(records)
    rows = table.roster.rows(record.participant for record in records)
    cells = table.table.text(column)
    filled = []
    for record in records:
        if not record.tr and record.participant in rows:
            tr = table.table.cells.number(cells[rows[record.participant]])
            if tr and 0 < tr < 30:
                record = replace(record, tr=tr)
        filled.append(record)
    return filled


def measures_in(table: Participants) -> dict[str, Any]:
    """The section `features` for a table that holds measures; FreeSurfer's go by their kind."""
    path = os.fspath(table.table.path)
    columns = [name for name in table.table.columns if name and table.is_number(name)]
    regional = [name for name in columns if not freesurfer.is_total(name)]

    patterns = {}
    for ending in _CORTICAL:
        matching = [name for name in regional if name.casefold().endswith(f"_{ending}")]
        if len(matching) >= _FEWEST_FEATURES:
            patterns[ending] = [f"*_{ending}"]
    subcortical = []
    for pattern in _SUBCORTICAL:
        if any(name.startswith(pattern.rstrip("*")) for name in regional):
            subcortical.append(pattern)
    if len(subcortical) > 1:
        patterns["subcortex"] = subcortical

    if patterns:
        return {"tables": dict.fromkeys(patterns, path), "columns": patterns}
    if len(regional) >= _FEWEST_FEATURES:
        return {"tables": {"values": path}}
    return {}
