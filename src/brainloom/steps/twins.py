"""From the participants table to pairs of twins, and from their series to their networks."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, blame, warn
from brainloom.fmri.cosine import cosine_connectivity
from brainloom.io.families import ZYGOSITY_COLUMNS, read_families
from brainloom.io.sheet import Participants
from brainloom.stats.twins import require_pairs
from brainloom.steps.cohort import read_recording
from brainloom.steps.contrasts import covariate_columns, subjects


@dataclass(frozen=True)
class TwinSample:
    first: list[str]
    second: list[str]
    monozygotic: Array
    covariates: Array  # [2, pairs, columns]
    others: list[str]  # the participants who are in no pair


def twin_sample(
    people: Participants,
    participants: Sequence[str],
    settings: Mapping[str, Any],
    dropped: Collection[str] = (),
) -> TwinSample:
    """`dropped` are those of the participants whom a quality rule has left out."""
    labels = sorted(set(participants))
    table = people.select(labels)
    families, births = read_families(table), dict[str, list[str]]()
    if not any(families.zygosity) and not table.find(*ZYGOSITY_COLUMNS):
        raise InputError("has no 'zygosity' column. Add one, with MZ or DZ for twins.", table.path)
    for name, birth in zip(labels, families.birth):
        if birth:
            births.setdefault(birth, []).append(name)
    if alone := [names[0] for names in births.values() if len(names) == 1]:
        cause = f"no co-twin of the same zygosity has data for {subjects(alone)}."
        if settings["incomplete_pairs"] == "error":
            remedy = "Correct the table, exclude them, or set twins.incomplete_pairs to omit."
            raise InputError(f"{cause} {remedy}", table.path)
        warn(f"Left out, as {cause}")
    sets = [[name for name in names if name not in dropped] for names in births.values()]
    if bereft := [
        kept[0] for kept, all_ in zip(sets, births.values()) if len(kept) == 1 < len(all_)
    ]:
        warn(f"Left out, as a quality rule excludes their co-twins: {subjects(bereft)}.")
    if third := [name for names in sets for name in names[2:]]:
        warn(f"Triplets give one pair, so that pairs are independent. Left out: {subjects(third)}.")
    # By family, so that the twins' own labels cannot change which permutations are drawn.
    birth_of, zygosity = dict(zip(labels, families.birth)), dict(zip(labels, families.zygosity))
    pairs = sorted((names for names in sets if len(names) > 1), key=lambda n: birth_of[n[0]])
    first, second = ([names[place] for names in pairs] for place in (0, 1))
    monozygotic = np.array([zygosity[name] == "MZ" for name in first], dtype=bool)
    with blame(table.path):
        require_pairs(int(monozygotic.sum()), int(np.sum(~monozygotic)))
    used = first + second
    columns = covariate_columns(people.select(used), settings["covariates"], used)
    covariates = columns.reshape(2, len(pairs), columns.shape[1])
    return TwinSample(first, second, monozygotic, covariates, sorted(set(labels) - set(used)))


def cosine_matrices(
    recordings: list[list[Path]], max_frequency: float
) -> Iterator[tuple[Array, list[str]]]:
    """Each recording's cosine-series connectivity, in the first one's order of regions."""
    names: list[str] = []
    for files in recordings:
        recording = read_recording(files)
        names = names or recording.names
        place = {name: column for column, name in enumerate(recording.names)}
        values = recording.values[:, [place[name] for name in names]]
        with blame(recording.source):
            matrix = cosine_connectivity(values, recording.tr, max_frequency, runs=recording.runs)
        yield matrix, names
