"""Tables of values per participant or visit, such as FreeSurfer's and ENIGMA's, as a measure."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from brainloom.errors import InputError, PathLike, collecting, listing, raise_all, warn
from brainloom.io.measures import Stored
from brainloom.io.participants import Participants, Rules, participants_from
from brainloom.io.people import FAMILY_COLUMNS, ID_COLUMNS, read_people
from brainloom.io.records import Visit
from brainloom.io.sessions import SESSION_COLUMNS, visit_label, visits_of
from brainloom.io.spaces import Space
from brainloom.io.tables import require_unique

# FreeSurfer heads its column of IDs with what the table holds.
_FREESURFER = re.compile(r"[lr]h\.[\w.+-]+|Measure:\w+")
_LABELS = (*ID_COLUMNS, *FAMILY_COLUMNS, *SESSION_COLUMNS)


def read_measured(path: PathLike, rules: Rules) -> Participants:
    table = read_people(path)
    if not table.find(*ID_COLUMNS) and _FREESURFER.fullmatch(table.columns[0]):
        table = replace(table, columns=["participant_id", *table.columns[1:]])
    return participants_from(table, rules)


def measured_visits(measured: Participants) -> list[Visit]:
    if measured.visit_tables:
        return visits_of(measured.visit_tables[0].table)
    sessions = [session for _, session in visits_of(measured.table)]
    return list(zip(measured.labels, sessions))


def feature_names(measured: Participants, quality: Sequence[str]) -> tuple[list[str], list[str]]:
    """The columns of numbers, and the other columns, that are neither labels nor `quality`."""
    table = measured.table
    taken = {table.find(name) for name in (*_LABELS, *quality)}
    columns = [name for name in table.columns if name and name not in taken]
    require_unique(columns, table.path)
    source = measured.visit_tables[0] if measured.visit_tables else measured
    numbers = dict.fromkeys(filter(source.is_number, columns))
    return list(numbers), [name for name in columns if name not in numbers]


def collect_table(
    name: str, path: str, visits: Sequence[Visit], rules: Rules, quality: Sequence[str] = ()
) -> Stored:
    """Every column of numbers is a feature, or one of the `quality` figures."""
    table = read_measured(path, rules)
    names, others = feature_names(table, quality)
    if not names or not visits:
        raise InputError("has no column of numbers, or nobody who is not excluded.", path)
    if others:
        warn(f"The columns {listing(others)} of {path} hold no numbers, and are no features.")

    labels = [participant for participant, _ in visits]
    if table.visit_tables:
        table = table.visit_tables[0]
        labels = list(map(visit_label, visits))
    errors: list[InputError] = []
    values = []
    for column in names:
        with collecting(errors):
            values.append(table.numbers(column, labels).values)
    raise_all(errors[:8])
    figures = {
        figure: table.numbers(figure, labels).values.tolist()
        for figure in quality
        if table.table.find(figure)
    }
    return Stored(
        np.column_stack(values), Space("vector", names), list(visits), name, quality=figures
    )
