"""A cohort's leads, for their group test."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from brainloom.arrays import Array
from brainloom.fmri.averaging import mean_of_present
from brainloom.io.cohort import read_matrices
from brainloom.io.participants import Rules, read_participants
from brainloom.io.people import FAMILY_COLUMNS


def read_leads(paths: Sequence[Path]) -> tuple[Array, list[str], list[str]]:
    """[participants, upper triangle] as the mean of their visits, the participants, the regions."""
    rows, people, names = [], [], list[str]()
    for person, group in groupby(read_matrices(paths), lambda matrix: matrix.participant):
        visits = list(group)
        names = visits[0].names
        rows.append(
            mean_of_present(one.values for one in visits)[0][np.triu_indices(len(names), 1)]
        )
        people.append(person)
    return np.array(rows), people, names


def family_labels(people: Sequence[str], table: Path | None, rules: Rules) -> Array:
    """From the table's column of families. Whoever has none there is a family of their own."""
    labels = [f"alone {name}" for name in people]
    known = read_participants(table, rules) if table else None
    if known and (column := known.table.find(*FAMILY_COLUMNS)):
        rows, cells = known.roster.rows(people), known.table.text(column)
        for place, name in enumerate(people):
            if name in rows and cells[rows[name]]:
                labels[place] = f"family {known.key(cells[rows[name]])}"
    return np.array(labels)
