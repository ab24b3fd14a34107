"""The files and parameters of the rules of `networks`, `topology` and `twins`."""

import os
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any

from brainloom.areas.connectomes.layout import chosen, surrogate_recordings
from brainloom.areas.connectomes.settings import (
    ContrastSettings,
    NetworksSettings,
    TopologySettings,
    TwinsSettings,
)
from brainloom.config.base import Options
from brainloom.pipeline.offers import RegionalSeries
from brainloom.pipeline.paths import Paths, Wildcards, Wiring, each, key
from brainloom.pipeline.resources import Resource, memory_for

Files = dict[str, list[str]]
_NETWORK_TABLES = ("communities", "stability", "blocks", "flows", "ranking", "reproducibility")


class ConnectomeWiring(Wiring):
    contrast_name = r"[^/_]+"
    network_options = ("matrix", "density", "min_size")
    stats = RegionalSeries.STATS

    def __init__(self, paths: Paths) -> None:
        super().__init__(paths)
        series = self.plan.offer(RegionalSeries)
        self.layout, self.quality = series.layout(), series.quality(paths)
        self.contrasts = self.plan.options(ContrastSettings).named()
        self.twin_options = set(TwinsSettings.model_fields) - {"task"}
        self.surrogate_settings = series.estimator() | self.plan.options(NetworksSettings).pick(
            "surrogates"
        )
        self.surrogate_edges = paths.subject_path("func", "stat-pcorr_desc-surrogates_edges.tsv")
        group = paths.group_path

        def contrast(folder: str, ending: str) -> str:
            return group(folder, f"contrast-{{contrast}}_{ending}")

        self.betti_files = {
            "betti": group("topology", "betti.tsv"),
            "participants": group("topology", "desc-participants_betti.tsv"),
            "linkage": group("topology", "stat-linkage_relmat.tsv"),
        }
        self.topology_test_files = {
            "tests": contrast("topology", "tests.tsv"),
            "plot": contrast("topology", "betti.tsv"),
            "first": contrast("topology", "stat-linkage_desc-first_relmat.tsv"),
            "second": contrast("topology", "stat-linkage_desc-second_relmat.tsv"),
        }
        self.edge_test_files = {
            "edges": contrast("topology", "stat-{stat}_edges.tsv"),
            "effect": contrast("topology", "stat-{stat}_desc-cohensd_relmat.tsv"),
        }
        self.twin_files = {
            **{
                stat: group("twins", f"stat-{stat}_relmat.tsv")
                for stat in ("mz", "dz", "falconer", "heritability")
            },
            **{name: group("twins", f"{name}.tsv") for name in ("edges", "hubs", "pairs", "tests")},
            "plot": group("twins", "betti.tsv"),
        }
        self.network_files = {
            **{n: group("networks", f"stat-{n}_relmat.tsv") for n in ("strength", "duration")},
            **{name: group("networks", f"{name}.tsv") for name in _NETWORK_TABLES},
        }
        self.network_test_files = {
            "tests": contrast("networks", "tests.tsv"),
            "groups": contrast("networks", "communities.tsv"),
        }

    def task_matrices(self, stat: str) -> Callable[[Wildcards], list[str]]:
        template = RegionalSeries.matrix(self.paths, stat)
        return lambda wildcards: each(template, self.layout.tasks[wildcards.entities])

    def recording_series(self, wildcards: Wildcards) -> list[str]:
        return each(RegionalSeries.series(self.paths), self.layout.recordings[key(wildcards)])

    def twin_inputs(self, wildcards: Wildcards) -> list[str]:
        if (matrix := self.plan.options(TwinsSettings).matrix) != "cosine":
            return self.task_matrices(matrix)(wildcards)
        recordings = self.layout.tasks[wildcards.entities]
        runs = (run for one in recordings for run in self.layout.recordings[one])
        return each(RegionalSeries.series(self.paths), runs)

    def contrast_table(self, wildcards: Wildcards) -> list[str]:
        contrast = self.contrasts[wildcards.contrast]
        return self.paths.given(
            self.plan.participants if contrast.column or contrast.family else None
        )

    def contrast_settings(
        self, options: Options, *names: str
    ) -> Callable[[Wildcards], dict[str, Any]]:
        return lambda wildcards: options.pick(*names) | self.contrasts[wildcards.contrast].pick()

    def cohort_memory(self, permutations: int = 0) -> Resource:
        """`mem_mb` for five copies of the cohort's matrices, the permutations, and work space."""

        def megabytes(wildcards: Wildcards, input: list[str], attempt: int) -> int:
            regions = 0
            if os.path.isfile(input[0]):
                with open(input[0], "rb") as table:
                    regions = table.readline().count(b"\t") + 1
            people = len(self.layout.tasks[wildcards.entities])
            size = (40 * people + 2000) * regions**2 + 12 * people * permutations
            return memory_for(700 + size / 2**20)(wildcards, input, attempt)

        return megabytes

    def _files(self, analysis: str, templates: Mapping[str, str], **others: Iterable[str]) -> Files:
        """Each named template for each task, and for each value of the other wildcards."""
        wildcards = {"entities": chosen(self.plan, analysis, self.layout.tasks), **others}
        every = [dict(zip(wildcards, values)) for values in product(*wildcards.values())]
        return {name: [path.format(**one) for one in every] for name, path in templates.items()}

    def topology_files(self) -> Files:
        stats = dict.fromkeys(self.plan.options(TopologySettings).edgewise)
        return (
            self._files("topology", self.betti_files)
            | self._files("topology", self.topology_test_files, contrast=self.contrasts)
            | self._files("topology", self.edge_test_files, contrast=self.contrasts, stat=stats)
        )

    def networks_files(self) -> Files:
        tested = surrogate_recordings(self.plan, self.layout.tasks)
        return (
            self._files("networks", self.network_files)
            | self._files("networks", self.network_test_files, contrast=self.contrasts)
            | {"surrogates": each(self.surrogate_edges, tested)}
        )

    def twins_files(self) -> Files:
        return self._files("twins", self.twin_files)

    @staticmethod
    def flat(files: Callable[[], Files]) -> Callable[[], list[str]]:
        return lambda: [file for paths in files().values() for file in paths]
