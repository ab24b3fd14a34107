"""Tables of values per participant, such as FreeSurfer's and ENIGMA's, as a measure."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from brainloom.errors import InputError, PathLike, collecting, listing, raise_all, warn
from brainloom.io.measures import Stored
from brainloom.io.participants import Participants, Rules, participants_from
from brainloom.io.people import FAMILY_COLUMNS, ID_COLUMNS, read_people
from brainloom.io.records import Visit
from brainloom.io.spaces import Space
from brainloom.io.tables import require_unique

# FreeSurfer heads its column of IDs with what the table holds.
_FREESURFER = re.compile(r"[lr]h\.[\w.+-]+|Measure:\w+")
_LABELS = (*ID_COLUMNS, *FAMILY_COLUMNS)


def read_measured(path: PathLike, rules: Rules) -> Participants:
    table = read_people(path)
    if not table.find(*ID_COLUMNS) and _FREESURFER.fullmatch(table.columns[0]):
        table = replace(table, columns=["participant_id", *table.columns[1:]])
    return participants_from(table, rules)


def collect_table(name: str, path: str, people: Sequence[str], rules: Rules) -> Stored:
    """Every column of numbers is a feature."""
    table = read_measured(path, rules)
    labels = {table.table.find(one) for one in _LABELS}
    columns = [one for one in table.table.columns if one and one not in labels]
    require_unique(columns, path)
    names = [one for one in columns if table.kind(one)[0] == "number"]
    if not names or not people:
        raise InputError("has no column of numbers, or nobody who is not excluded.", path)
    if others := [one for one in columns if one not in names]:
        warn(f"The columns {listing(others)} of {path} hold no numbers, and are no features.")
    errors, values = list[InputError](), []
    for column in names:
        with collecting(errors):
            values.append(table.numbers(column, people).values)
    raise_all(errors[:8])
    visits: list[Visit] = [(one, None) for one in people]
    return Stored(np.column_stack(values), Space("vector", names), visits, name)
