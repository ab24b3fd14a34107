"""Tables of values per participant or visit, such as FreeSurfer's and ENIGMA's, as a measure."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from brainloom.areas.features.columns import Choice, sort_columns
from brainloom.errors import InputError, PathLike, collecting, listing, raise_all, tell, warn
from brainloom.io import freesurfer
from brainloom.io.codes import suspect_codes
from brainloom.io.headers import column_key
from brainloom.io.measures import Stored
from brainloom.io.missing import Rules
from brainloom.io.participants import Participants, participants_from
from brainloom.io.people import ID_COLUMNS, read_people
from brainloom.io.records import Visit
from brainloom.io.sessions import visit_label, visits_of
from brainloom.io.spaces import Space

# FreeSurfer heads its column of IDs with what the table holds.
_FREESURFER = re.compile(r"[lr]h\.[\w.+-]+|Measure:\w+")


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


def _without_false_zeros(
    measured: Participants, features: Sequence[str], labels: Sequence[str]
) -> Participants:
    """Blank the zeros that FreeSurfer writes for a region that it did not find.

    They are any thickness of 0, and a 0 far below the rest of its column.
    """
    table = measured.table
    rows = [list(row) for row in table.rows]
    declared = measured.rules.get("missing_values")
    # A column that is declared to have no codes for missing values keeps its zeros.
    without_codes = set()
    if isinstance(declared, dict):
        without_codes = {column_key(name) for name, codes in declared.items() if not codes}
    used = set(measured.rows(labels))
    blanked = []
    for name in features:
        values = np.array([table.cells.number(cell) for cell in table.text(name)], dtype=float)
        zeros = np.flatnonzero(values == 0).tolist()
        if not zeros or column_key(name) in without_codes:
            continue
        is_thickness = freesurfer.is_thickness(name) and not (values < 0).any()
        if is_thickness or 0 in suspect_codes(values)[1]:
            for row in zeros:
                rows[row][table.columns.index(name)] = ""
            blanked += [f"{name} of sub-{measured.labels[row]}" for row in zeros if row in used]
    if blanked:
        warn(
            f"A 0 means that a region was not found, and counts as missing: {listing(blanked, 4)}."
        )
    return replace(measured, table=replace(table, rows=rows))


def collect_table(
    name: str, path: str, visits: Sequence[Visit], rules: Rules, choice: Choice
) -> Stored:
    """Read the table's features for these visits, with its quality figures and covariates."""
    table = read_measured(path, rules)
    columns = sort_columns(table, choice)
    if not columns.features or not visits:
        raise InputError("has no column of numbers to test, or nobody who is not excluded.", path)
    if columns.text:
        warn(f"The columns {listing(columns.text)} of {path} hold no numbers, and are no features.")
    if columns.set_aside:
        tell(set_aside_note(name, columns.set_aside))

    labels = [participant for participant, _ in visits]
    if table.visit_tables:
        table = table.visit_tables[0]
        labels = list(map(visit_label, visits))
    table = _without_false_zeros(table, columns.features, labels)
    errors: list[InputError] = []
    values = []
    for column in columns.features:
        with collecting(errors):
            values.append(table.numbers(column, labels).values)
    raise_all(errors[:8])
    known_values = [numbers[np.isfinite(numbers)] for numbers in values]
    is_constant = [len(set(numbers)) == 1 for numbers in known_values]
    if len(visits) > 2 and any(is_constant):
        constant = list(compress(columns.features, is_constant))
        warn(
            f"Everybody has the same value of {listing(constant)}, so nothing there can be tested."
        )

    asked = set(map(column_key, choice.asked))
    covariates = {}
    for column in columns.covariates:
        if column_key(column) in asked:
            of_visits = table.table.take(table.rows(labels))
            covariates[column] = of_visits.numbers(column).tolist()
    quality = {column: table.numbers(column, labels).values.tolist() for column in columns.quality}
    return Stored(
        np.column_stack(values),
        Space("vector", columns.features),
        list(visits),
        name,
        quality=quality,
        covariates=covariates,
        set_aside=columns.set_aside,
    )


def set_aside_note(measure: str, columns: Sequence[str]) -> str:
    return (
        f"These columns are no features of {measure}, as they describe the whole head or the "
        f"person; they can be covariates: {listing(columns)}."
    )
