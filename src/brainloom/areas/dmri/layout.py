"""The diffusion scans as the rules see them."""

from functools import cached_property
from typing import Any

from brainloom.areas.dmri import settings as options
from brainloom.areas.dmri.tables import peek, short_volumes
from brainloom.dmri.gradients import Gradients
from brainloom.dmri.tasks import MODELS, TASKS
from brainloom.errors import collecting
from brainloom.io.records import Key, group_records, participant_label
from brainloom.pipeline.plan import Plan

KINDS = ("dwi",)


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
        if self.plan.simulated:
            shells = len(self.settings.shells or self.plan.simulation(options.DwiSimulation).shells)
        elif (table := self.table(key)) is None:
            shells = 2
        elif not table.has_shells:
            return ["noddi"]
        else:
            shells = len(table.shells)
        return list(MODELS) if shells > 1 else ["msmt"]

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
            return len(short_volumes(table, self.settings)) < len(table)
        return True

    def source(self, task: str) -> str:
        source = self.network(task).source
        return source if source != "auto" else "scans" if self._long else "simulation"

    def teachers(self, task: str) -> list[Key]:
        """The scans that a network learns from and is tested on."""
        named = list(map(participant_label, self.training.participants))
        keys = [key for name in named for key in self.scans if key[0] == name]
        if self.source(task) == "simulation":
            return (keys or list(self.scans))[:1]
        tested = [key for key in self.scans if key[0] in self.tested]
        return sorted({*(keys or self._long or self.scans), *tested})

    @property
    def tested(self) -> list[str]:
        return list(map(participant_label, self.training.test_participants))
