"""Reading the results of subjects back for the next stage."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, listing, raise_all, warn
from brainloom.io.files import about
from brainloom.io.grids import load_matrix
from brainloom.io.series import read_stored_series
from brainloom.io.tree import parse_name


@dataclass(frozen=True)
class Recording:
    """The cleaned runs of one participant, visit and task, end to end."""

    values: Array  # [frames, regions]; no rows where every run was excluded
    runs: Array  # each frame's run
    names: list[str]
    tr: float
    source: str  # the user's file behind the first run, for errors


def read_recording(paths: Sequence[Path]) -> Recording:
    every = [read_stored_series(path) for path in paths]
    runs = [run for run in every if not run[2]["Excluded"]]
    _, names, first = (runs or every)[0]
    raise_all(region_faults([(sidecar["Input"], own) for _, own, sidecar in runs]))
    for _, _, sidecar in runs:
        if not np.isclose(sidecar["RepetitionTime"], first["RepetitionTime"], rtol=1e-3):
            raise InputError(
                f"has a TR of {sidecar['RepetitionTime']:g} s, but {first['Input']} has "
                f"{first['RepetitionTime']:g} s, so the runs cannot be pooled. Exclude one, or "
                "choose with fmri.select.",
                sidecar["Input"],
            )
    pieces = [values[:, _order(own, names)] for values, own, _ in runs]
    values = np.concatenate(pieces) if pieces else np.empty((0, len(names)))
    labels = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    return Recording(values, labels, names, first["RepetitionTime"], first["Input"])


def _order(own: list[str], names: list[str]) -> list[int]:
    place = {name: index for index, name in enumerate(own)}
    return [place[name] for name in names]


@dataclass(frozen=True)
class SubjectMatrix:
    participant: str
    session: str | None
    values: Array
    names: list[str]
    sidecar: dict[str, Any]


def read_matrices(paths: Sequence[Path]) -> Iterator[SubjectMatrix]:
    """Subjects' matrices one by one, in the first one's order of regions, without excluded ones."""
    names: list[str] = []
    times: set[float] = set()
    for path in paths:
        sidecar = about(path)
        if sidecar.get("Excluded"):
            continue
        values, own = load_matrix(path)
        names = names or own
        if own != names:
            raise_all(region_faults([(paths[0], names), (path, own)]))
            values = values[np.ix_(_order(own, names), _order(own, names))]
        entities = parse_name(str(path)).entities
        if entities.get("stat") == "duration" and "RepetitionTime" in sidecar:
            times.add(round(sidecar["RepetitionTime"], 2))
        yield SubjectMatrix(entities["sub"], entities.get("ses"), values, names, sidecar)
    if times and max(times) > 1.02 * min(times):
        warn(
            f"Durations of different TRs are pooled ({listing(sorted(times))} s). Duration grows "
            "with the TR, so compare it only within one TR."
        )
    if not names:
        raise InputError("The quality rules exclude every run. Relax them in the fmri section.")


def region_faults(named: Sequence[tuple[PathLike, Sequence[str]]]) -> list[InputError]:
    """An error for each file whose regions differ from those that most of the files have."""
    counts = Counter(frozenset(names) for _, names in named)
    usual = counts.most_common(1)[0][0] if counts else frozenset()
    example = next((path for path, names in named if frozenset(names) == usual), None)
    faults = []
    for path, names in named:
        if len(names) != len(usual):
            cause = f"has {len(names)} regions where {example} and others have {len(usual)}"
        elif strange := [name for name in names if name not in usual]:
            cause = f"names regions that {example} and others lack ({listing(strange, 4)})"
        else:
            continue
        cause = (
            cause
            if counts[usual] > 1
            else cause.replace(" and others have", " has").replace(" and others lack", " lacks")
        )
        faults.append(InputError(f"{cause}. Mend or exclude it.", path))
    return faults
