"""Who takes part in a contrast, and the design that tests it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, listing
from brainloom.io.covariates import Column
from brainloom.io.records import Visit
from brainloom.stats.linear import Design
from brainloom.stats.quality import Adjusted
from brainloom.stats.regression import Regression


@dataclass(frozen=True)
class Sample:
    """A row is one of `regression`: a participant, one of their visits, or a difference."""

    observations: list[list[Visit]]  # the recordings that each observation averages
    regression: Regression
    pairs: tuple[Array, Array] | None  # with these, a row is one observation minus another
    labels: list[str]  # the participant of each row; of a matched pair, the first
    levels: list[str]  # the groups, or else the two visits
    groups: Array | None  # of each row
    slope: Column | None
    crossed: Column | None  # the second category of an interaction
    terms: list[str]  # a name for each tested column
    two_groups: Design | None  # where it is about just two groups or two visits
    quality: Adjusted  # the design with the quality figures
    figures: Mapping[str, Array]  # each numeric quality figure by row
    # "within" or "between" people, where what is tested changes from visit to visit
    part: str | None = None
    family_column: str | None = None  # where relatives take part
    covariates: Sequence[str] = ()  # a sentence on how each entered
    sentences: Sequence[str] = ()  # on who was chosen, and on how visits entered
    left_out: Sequence[str] = field(default=())  # those with data who take no part

    @property
    def design(self) -> Design:
        if self.two_groups is None:
            raise InputError(
                f"it has {len(self.levels)} groups ({listing(self.levels)}), and this test takes "
                "two. Name two as its `levels`, or test them all with --analysis statistics."
            )
        return self.two_groups

    def members(self) -> list[list[str]]:
        """The participants of each level, or all of them as one."""
        names = np.array([f"sub-{visits[0][0]}" for visits in self.observations])
        if self.two_groups:
            parts = [names[self.two_groups.first], names[~self.two_groups.first]]
        elif self.groups is None:
            parts = [names]
        else:
            parts = [names[: len(self.groups)][self.groups == level] for level in self.levels]
        return [list(dict.fromkeys(part.tolist())) for part in parts]

    def fields(self) -> dict[str, Any]:
        """For a sidecar."""
        members = self.members()
        return {
            "Levels": self.levels,
            "CrossedLevels": self.crossed.levels if self.crossed else [],
            "Sizes": list(map(len, members)),
            "Participants": members,
            "Paired": self.pairs is not None,
            "RowsAreVisits": self.regression.people is not None,
            "Part": self.part,
            "FamilyColumn": self.family_column,
            "Families": self.regression.family_count,
            "Covariates": self.covariates,
            "Sample": self.sentences,
            "QualityFigures": self.quality.names,
            "InseparableFigures": self.quality.inseparable,
            "LeftOut": [f"sub-{name}" for name in self.left_out],
        }
