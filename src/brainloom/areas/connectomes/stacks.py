"""A cohort's matrices as one array, over the regions that everybody has."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.areas.connectomes.contrasts import (
    Sample,
    Visit,
    by_participant,
    sample_for,
)
from brainloom.arrays import Array
from brainloom.errors import InputError, listing, warn
from brainloom.io.cohort import read_matrices
from brainloom.io.files import about
from brainloom.io.participants import Rules, read_participants, subjects
from brainloom.io.tree import parse_name
from brainloom.stats.edges import edge_mask, missing_regions
from brainloom.stats.permutation import Progress

if TYPE_CHECKING:
    from brainloom.areas.connectomes.settings import Contrast

DIRECTED = ("pcorr", "duration", "skew")
# Reads some recordings' files into (values, region names), one by one and in one order of regions.
Reader = Callable[[list[list[Path]]], Iterable[tuple[Array, list[str]]]]


@dataclass(frozen=True)
class Stack:
    values: Array  # [observations, regions, regions]
    names: list[str]
    missing: list[str]  # the regions that are left out

    def edges(self, directed: bool = False) -> Array:
        """[observations, edges]. Undirected edges are the mean of both directions."""
        mask = edge_mask(len(self.names), directed)
        result = np.empty((len(self.values), mask.sum()))
        for row, matrix in zip(result, self.values):
            row[:] = (matrix if directed else (matrix + matrix.T) / 2)[mask]
        return result

    def over(self, regions: Sequence[str]) -> Array:
        """The values for these regions, in their order."""
        if list(regions) == self.names:
            return self.values
        place = {name: number for number, name in enumerate(self.names)}
        kept = np.array([place[name] for name in regions])
        return self.values[:, kept[:, None], kept]

    def fields(self) -> dict[str, Any]:
        return {"Regions": len(self.names), "MissingRegions": self.missing}


def stored_matrices(recordings: list[list[Path]]) -> Iterable[tuple[Array, list[str]]]:
    return ((one.values, one.names) for one in read_matrices([files[0] for files in recordings]))


class Recordings:
    """The files of a task by participant and visit, and those that the quality rules exclude."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.files: dict[Visit, list[Path]] = {}
        for path in paths:
            entities = parse_name(str(path)).entities
            self.files.setdefault((entities["sub"], entities.get("ses")), []).append(path)
        self.dropped = {
            visit
            for visit, files in self.files.items()
            if all(about(file).get("Excluded") for file in files)
        }

    def participants(self) -> dict[str, list[Visit]]:
        usable = by_participant([visit for visit in self.files if visit not in self.dropped])
        if not usable:
            raise InputError("The quality rules exclude every run. Relax them in the fmri section.")
        return usable

    def sample(self, name: str, contrast: "Contrast", table: Path | None, rules: Rules) -> Sample:
        people = read_participants(table, rules) if table else None
        return sample_for(name, contrast, people, list(self.files), self.dropped)

    def stack(
        self,
        observations: Sequence[Sequence[Visit]],
        progress: Progress = iter,
        read: Reader = stored_matrices,
    ) -> Stack:
        """Average each observation's visits. A region that any of them lacks is left out of all."""
        wanted = [(row, visit) for row, visits in enumerate(observations) for visit in visits]
        matrices = read([self.files[visit] for _, visit in wanted])
        values, absent, lacking = np.empty(0), np.empty(0, dtype=bool), list[str]()
        for (row, visit), (matrix, names) in zip(progress(wanted), matrices, strict=True):
            if not values.size:
                values = np.zeros((len(observations), *matrix.shape))
                absent = np.zeros(len(names), dtype=bool)
            values[row] += matrix / len(observations[row])
            if (gaps := missing_regions(matrix)).any():
                absent |= gaps
                lacking.append(visit[0])
        missing = [name for name, gone in zip(names, absent) if gone]
        whose = subjects(list(dict.fromkeys(lacking)))
        if len(names) - len(missing) < 2:
            raise InputError(f"Fewer than two regions are in every recording. See {whose}.")
        if missing:
            warn(
                f"Regions that are n/a in any recording are left out for everybody: "
                f"{listing(missing, 12)}. To keep them, exclude {whose}."
            )
            kept = np.flatnonzero(~absent)
            values = values[:, kept[:, None], kept]
        return Stack(values, [name for name, gone in zip(names, absent) if not gone], missing)
