"""Tables with a row for each visit: a `session` column, or the `_sessions.tsv` files of BIDS."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from brainloom.errors import InputError
from brainloom.io.files import is_given
from brainloom.io.people import FAMILY_COLUMNS, Roster, id_column, roster
from brainloom.io.records import Visit, label, participant_label
from brainloom.io.tables import Table, read_table

SESSION_COLUMNS = ("session", "session_id", "ses")


def session_label(text: str) -> str | None:
    return label(re.sub(r"^ses[-_]", "", text.strip(), flags=re.IGNORECASE)) or None


def visit_label(visit: Visit) -> str:
    """As in file names, without `sub-`."""
    participant, session = visit
    return f"{participant}_ses-{session}" if session else participant


def session_order(session: str | None) -> list[tuple[str, int]]:
    """A key by which session 2 comes before session 10."""
    parts = re.findall(r"(\D*)(\d*)", session or "")
    return [(text, int(digits or -1)) for text, digits in parts]


def visits_of(table: Table) -> list[Visit]:
    """Whose visit each row is. Without a column of sessions, the visits have none."""
    ids = table.labels(id_column(table))
    family_column = table.find(*FAMILY_COLUMNS)
    families = table.labels(family_column) if family_column else [""] * len(ids)
    session_column = table.find(*SESSION_COLUMNS)
    sessions = table.labels(session_column) if session_column else [""] * len(ids)

    # IDs may repeat from family to family. Only the distinct people show whether they do.
    people = list(dict.fromkeys(zip(ids, families)))
    names = roster([name for name, _ in people], [family for _, family in people], plink=False)
    participant = dict(zip(people, names.labels))
    return [
        (participant[name, family], session_label(session))
        for name, family, session in zip(ids, families, sessions)
    ]


def has_revisits(table: Table) -> bool:
    if not table.find(*SESSION_COLUMNS):
        return False
    visits = visits_of(table)
    participants = {participant for participant, _ in visits}
    return len(participants) < len(visits) and any(session for _, session in visits)


def visit_roster(table: Table) -> Roster:
    """Each row has an ID, and no visit has two rows."""
    first_lines: dict[Visit, int] = {}
    for line, visit in zip(table.lines, visits_of(table)):
        if not visit[0]:
            raise InputError(f"line {line} has no ID. Give it one.", table.path)
        if visit in first_lines:
            raise InputError(
                f"line {line} lists the visit sub-{visit_label(visit)} twice: line "
                f"{first_lines[visit]} has it too. Keep one row for each visit.",
                table.path,
            )
        first_lines[visit] = line
    return Roster(list(map(visit_label, first_lines)), [""] * len(first_lines))


def rows_by_participant(table: Table) -> dict[str, list[int]]:
    """In the order of the sessions."""
    visits = visits_of(table)
    rows: dict[str, list[int]] = {}
    for row, (participant, _) in enumerate(visits):
        rows.setdefault(participant, []).append(row)
    for numbers in rows.values():
        numbers.sort(key=lambda row: session_order(visits[row][1]))
    return rows


def one_row_each(table: Table) -> Table:
    """Each participant's earliest value in every column."""
    texts = {
        place: table.text(name)
        for place, name in enumerate(table.columns)
        if name and table.columns.count(name) == 1
    }
    rows = []
    lines = []
    for numbers in rows_by_participant(table).values():
        merged = list(table.rows[numbers[0]])
        for place, cells in texts.items():
            earliest = next((row for row in numbers if cells[row]), numbers[0])
            merged[place] = table.rows[earliest][place]
        rows.append(merged)
        lines.append(table.lines[numbers[0]])
    return replace(table, rows=rows, lines=lines)


def find_sessions_files(folder: str, participants: Sequence[str]) -> list[str]:
    paths = (
        os.path.join(folder, f"sub-{name}", f"sub-{name}_sessions.tsv") for name in participants
    )
    return [path for path in paths if is_given(path)]


def read_sessions_files(paths: Sequence[str]) -> Table:
    """All participants' files as one table. Its path is their pattern."""
    rows: list[dict[str, str]] = []
    lines: list[int] = []
    for path in paths:
        table = read_table(path)
        session_column = table.find(*SESSION_COLUMNS)
        if not session_column:
            raise InputError("has no 'session_id' column. Name the column of visits so.", path)
        participant = participant_label(Path(path).name.removesuffix("_sessions.tsv"))
        for cells in table.rows:
            row = dict(zip(table.columns, cells))
            session = row.pop(session_column)
            rows.append(row | {"participant_id": participant, "session": session})
        lines += table.lines
    columns = list(dict.fromkeys(chain.from_iterable(rows)))
    columns = columns or ["participant_id", "session"]
    study_folder = Path(paths[0]).parents[1]
    pattern = str(study_folder / "sub-*" / "sub-*_sessions.tsv")
    grid = [[row.get(name, "") for name in columns] for row in rows]
    return Table(replace(table.cells, path=pattern), columns, grid, lines)
