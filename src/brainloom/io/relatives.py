"""Who is related to whom, as far as a column of the participants table says."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from brainloom.arrays import Array
from brainloom.io.participants import Participants
from brainloom.io.people import FAMILY_COLUMNS


def family_column(people: Participants | None) -> str | None:
    """The column that its name shows to hold families. One value for everybody says nothing."""
    column = people.table.find(*FAMILY_COLUMNS) if people else None
    if people and column and len(set(people.table.text(column))) > 1:
        return column
    return None


def family_labels(people: Participants | None, column: str | None, labels: Sequence[str]) -> Array:
    """Whoever has no row or no value is a family of their own."""
    families = [f"alone {label}" for label in labels]
    if people and column:
        rows = people.roster.rows(labels)
        cells = people.table.text(column)
        for place, label in enumerate(labels):
            if label in rows and cells[rows[label]]:
                families[place] = f"family {people.key(cells[rows[label]])}"
    return np.array(families)


def largest_family(families: Array) -> int:
    return max(Counter(families.tolist()).values())


def joined_by_pairs(families: Array, pairs: Array) -> Array:
    """Families that a matched pair links become one."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    family = np.unique(families, return_inverse=True)[1]
    pair = np.unique(pairs, return_inverse=True)[1]
    members = csr_array((np.ones(len(family)), (family, pair)))
    return np.asarray(connected_components(members @ members.T)[1][family])
