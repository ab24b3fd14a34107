"""The confounds that shape's components are adjusted for."""

from collections.abc import Sequence

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, blame, listing
from brainloom.genetics.design import confound_design
from brainloom.io.covariates import confound_columns, is_missing
from brainloom.io.sheet import read_participants
from brainloom.shape.components import require_room


def shape_design(
    people: Sequence[str], participants: PathLike | None, confounds: Sequence[str]
) -> tuple[Array, Array]:
    """Which scans have every confound, and their design."""
    if not confounds or participants is None:
        return np.ones(len(people), bool), np.ones((len(people), 1))
    columns = confound_columns(read_participants(participants).select(people), confounds)
    kept = ~np.any([is_missing(column) for column in columns.values()], axis=0)
    with blame(participants):
        if not kept.any():
            raise InputError(f"No participant has all of {listing(confounds)}. Fill them in.")
        return kept, confound_design({k: v[kept] for k, v in columns.items()}, int(kept.sum()))[0]


def check_components(
    people: Sequence[str], participants: str | None, confounds: Sequence[str], count: int | None
) -> None:
    design = shape_design(people, participants, confounds)[1]
    require_room(count or 0, len(design), design.shape[1], "shape")
