"""The diffusion scans as the rules see them."""

from collections.abc import Iterable
from functools import cached_property
from itertools import islice
from typing import Any

from brainloom.areas.dmri import settings as options
from brainloom.areas.dmri.gradient_files import read_volume_list
from brainloom.areas.dmri.tables import peek
from brainloom.dmri.gradients import FEWEST_DIRECTIONS, Gradients
from brainloom.dmri.tasks import MODELS, TASKS
from brainloom.errors import collecting
from brainloom.io.records import Key, group_records, participant_label
from brainloom.pipeline.plan import Plan

KINDS = ("dwi",)
TRACKED = {"classical": "msmt", "network": "unet"}
TRUTH = ("fod", "ndi", "odi", "fwf", "intra", "diffusivity", "bundles", "tissue")


class Layout:
    """The scans as the rules see them. A key is the wildcards (subject, entities).

    Gradient tables are read only when a choice depends on them, and then once.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.settings = plan, plan.options(options.DmriSettings)
        self.training = plan.options(options.TrainingSettings)
        self.scans = group_records(plan.records(*KINDS), ["ses"])
        self._tables: dict[Key, Gradients | None] = {}

    def table(self, key: Key) -> Gradients | None:
        if key not in self._tables and not self.plan.simulated:
            self._tables[key] = peek(self.scans[key], self.settings)
        return self._tables.get(key)

    def models(self, key: Key) -> list[str]:
        """The reference models of a scan."""
        if chosen := self.plan.options(options.ReferenceSettings).models:
            return [name for name in MODELS if name in chosen]
        if (table := self.table(key)) is not None and table.distinct < FEWEST_DIRECTIONS:
            return ["tensor"]
        if table is not None and not table.has_shells:
            return ["tensor", "noddi"]
        return ["tensor", "msmt"] if self._has_one_shell(key) else list(MODELS)

    def _has_one_shell(self, key: Key) -> bool:
        if self.plan.simulated:
            return (
                len(self.settings.shells or self.plan.simulation(options.DwiSimulation).shells) == 1
            )
        return (table := self.table(key)) is not None and len(table.shells) == 1

    def min_fa(self, key: Key) -> float:
        """Where a scan's streamlines end."""
        chosen = self.plan.options(options.TractographySettings).min_fa
        return 0.15 * self._has_one_shell(key) if chosen == "auto" else chosen

    def network(self, task: str) -> Any:
        return self.plan.settings.group(TASKS[task].analysis)

    def tasks(self, analysis: str) -> list[str]:
        if analysis == "microstructure":
            return list(dict.fromkeys(self.network("noddi").estimate))
        return [analysis]

    def given_model(self, task: str) -> str | None:
        model = self.network(task).model
        return getattr(model, task) if task in MODELS else model

    @cached_property
    def _long(self) -> list[Key]:
        """The scans that the short protocol shortens.

        A faulty one counts, so that it is reported.
        """
        if not (self.settings.directions or self.settings.volumes):
            return []
        return [key for key in self.scans if self._is_long(self.table(key))]

    def _is_long(self, table: Gradients | None) -> bool:
        if table is None:
            return True
        if self.settings.directions:
            return bool(table.weighted.sum() > self.settings.directions)
        with collecting([]):
            return len(read_volume_list(str(self.settings.volumes))) < len(table)
        return True

    def source(self, task: str) -> str:
        network = self.network(task)
        if network.source != "auto":
            return network.source
        if self._long and task != "bundles":
            return "scans"
        simulating = (self.training.snr, self.training.inversion) != ("auto", "laplace_beltrami")
        return "simulation" if simulating or network.other_networks_options() else "self"

    @property
    def tracked(self) -> list[str]:
        """The models whose fODFs tractography follows."""
        chosen = self.plan.options(options.TractographySettings).fods
        return [model for name, model in TRACKED.items() if name in chosen]

    def trained(self, analyses: Iterable[str]) -> list[str]:
        """The tasks whose networks these analyses apply."""
        names = set(analyses)
        names |= {"fodf"} if "tractography" in names and "unet" in self.tracked else set()
        return [
            t for t, one in TASKS.items() if one.analysis in names and t in self.tasks(one.analysis)
        ]

    def teachers(self, task: str) -> list[Key]:
        """The scans that a network learns from and is tested on."""
        named = list(map(participant_label, self.training.participants))
        keys = [key for name in named for key in self.scans if key[0] == name]
        if self.source(task) == "simulation":
            return (keys or list(self.scans))[:1]
        if self.source(task) == "self":
            return (
                keys
                or list(islice((k for k in self.scans if self._can_teach(k, task)), 1))
                or list(self.scans)[:1]
            )
        tested = [key for key in self.scans if key[0] in self.tested]
        return sorted({*(keys or self._long or self.scans), *tested})

    def _can_teach(self, key: Key, task: str) -> bool:
        if (table := self.table(key)) is None or key[0] in self.tested:
            return False
        with collecting([]):
            table.require("a network", shells=1 + (task in MODELS))
            return True
        return False

    @property
    def tested(self) -> list[str]:
        return list(map(participant_label, self.training.test_participants))
