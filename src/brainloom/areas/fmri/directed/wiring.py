"""The files of the rules of `directed`."""

from brainloom.areas.fmri.directed.layout import cohorts
from brainloom.areas.fmri.layout import Series
from brainloom.pipeline.paths import Paths, Wildcards, Wiring, each

_BASE_MB = 900
# The cohort's covariances hold about five numbers for each person and pair of regions.
_MB_FOR_A_PERSON = 6


class DirectedWiring(Wiring):
    def __init__(self, paths: Paths) -> None:
        super().__init__(paths)
        self.cohorts = cohorts(self.plan)
        self.links = paths.group_path("func", "desc-directed_links.tsv")
        largest = max(
            (len({name for name, _ in runs}) for runs in self.cohorts.values()), default=0
        )
        self.memory = _BASE_MB + _MB_FOR_A_PERSON * largest

    def series(self, wildcards: Wildcards) -> list[str]:
        return each(Series.series(self.paths), self.cohorts[wildcards.entities])

    def results(self) -> list[str]:
        return [self.links.format(entities=task) for task in self.cohorts]
