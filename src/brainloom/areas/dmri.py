"""Diffusion MRI input, its five analyses and the phantom."""

import os
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from brainloom.config import dmri as options
from brainloom.dmri.gradients import Gradients
from brainloom.dmri.tasks import MODELS, TASKS
from brainloom.errors import InputError, blame, collecting, suggestion
from brainloom.io.discovery.dmri import find_dmri, select_dmri
from brainloom.io.records import Record, group_records, participant_label
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.registry import Analysis, Area, Dataset, Simulator
from brainloom.steps.dmri_tables import READING, filled, peek, short_volumes, table_path

KINDS = ("dwi",)
TRUTH = ("fod", "ndi", "odi", "fwf", "intra", "diffusivity", "bundles", "tissue")
Key = tuple[str, str]


class Layout:
    """The scans as the rules see them. A key is the wildcards (subject, entities).

    Gradient tables are read only when a choice depends on them, and then once.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.settings = plan, plan.section(options.DmriSettings)
        self.training = plan.section(options.TrainingSettings)
        self.scans = group_records(plan.records(*KINDS), ["ses"])
        self._tables: dict[Key, Gradients | None] = {}

    def table(self, key: Key) -> Gradients | None:
        if key not in self._tables and not self.plan.simulated:
            self._tables[key] = peek(self.scans[key], self.settings.pick(*READING))
        return self._tables.get(key)

    def models(self, key: Key) -> list[str]:
        """The reference models of a scan."""
        if chosen := self.plan.section(options.ReferenceSettings).models:
            return [name for name in MODELS if name in chosen]
        if self.plan.simulated:
            shells = len(self.settings.shells or self.plan.settings.group("simulation").dwi.shells)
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
            return len(short_volumes(table, self.settings.pick("directions", "volumes"))) < len(
                table
            )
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


def _obstacle(analysis: str) -> Callable[[Plan], str | None]:
    def obstacle(plan: Plan) -> str | None:
        layout = Layout(plan)
        if all(layout.given_model(task) for task in layout.tasks(analysis)):
            return None
        people = {key[0] for key in layout.scans}
        for name in map(participant_label, layout.training.participants + layout.tested):
            if name not in people:
                return (
                    f"dmri_training names {name}, who has no scan in use. "
                    f"{suggestion(name, people)}"
                )
        return None

    return obstacle


def _select(plan: Plan, records: list[Record]) -> list[Record]:
    chosen = select_dmri(records)
    raw = [r for r in chosen if not r.excluded and "desc" not in r.entities]
    if plan.discovered and raw:
        plan.notes.append(
            "Some diffusion series look like raw BIDS data. brainloom corrects neither eddy "
            "currents nor susceptibility distortion: preprocess them first, for instance "
            "with QSIPrep."
        )
    for (name, visit), series in group_records(raw, ["ses"]).items():
        if len({record.entities.get("dir") for record in series}) > 1:
            plan.notes.append(
                f"sub-{name}{visit} joins diffusion series of different phase encoding. Unless "
                "they are corrected for distortion, they do not line up: exclude one."
            )
    return chosen


def _inspect(plan: Plan) -> Iterator[InputError]:
    """Check tables, headers, masks and models, and read every image to its end."""
    import numpy as np

    from brainloom.dmri.networks.design import Design, stored_design
    from brainloom.io.models import load_model
    from brainloom.steps.dmri import open_series, read_parameter, read_responses

    layout, errors = Layout(plan), list[InputError]()
    reference, labels = plan.section(options.ReferenceSettings), layout.network("tissue").labels
    tasks = [
        t
        for t in TASKS
        if TASKS[t].analysis in plan.analyses and t in layout.tasks(TASKS[t].analysis)
    ]
    designs: dict[str, Design] = {}
    for task in tasks:
        if path := layout.given_model(task):
            with collecting(errors):
                designs[task] = stored_design(load_model(path, f"dmri-{task}").settings, path)
    for key, records in layout.scans.items():
        series = None
        with collecting(errors):
            series = open_series(records, layout.settings.pick(*READING))
        if series is None:
            continue
        mask, table = np.ones(series.grid.shape, bool), series.gradients
        with collecting(errors):
            given = series.given_mask()
            mask = mask if given is None else given
        with collecting(errors):
            series.read(np.zeros_like(mask))
        for model in layout.models(key) if "dmri_reference" in plan.analyses else ():
            with collecting(errors), blame(table_path(records)):
                table.require(model.upper(), shells=1 + (model != "msmt"), shelled=model != "noddi")
        for task in tasks:
            with collecting(errors), blame(table_path(records)):
                short = table.take(short_volumes(table, layout.settings.pick()))
                designs.setdefault(task, Design.of(task, short)).check(short)
        if reference.responses.wm:
            with collecting(errors):
                paths = [filled(path, records[0]) for path in reference.responses.pick().values()]
                read_responses(paths, table)
        teaches = {
            task
            for task in tasks
            if layout.source(task) == "scans" and key in layout.teachers(task)
        }
        maps = reference.maps.pick() if teaches or "dmri_reference" in plan.analyses else {}
        for name, path in (maps | {"tissue": labels if "tissue" in teaches else None}).items():
            if path:
                with collecting(errors):
                    read_parameter(filled(path, records[0]), name, series.grid, mask)
    yield from {str(error): error for error in errors}.values()


def _simulated(settings: options.DwiSimulation, folder: str) -> Dataset:
    records, truth = [], os.path.join(folder, "truth", "sub-{subject}_param-{param}_dwimap.nii.gz")
    for name in (f"dwi{number:02d}" for number in range(1, settings.subjects + 1)):
        stem = os.path.join(folder, f"sub-{name}", "dwi", f"sub-{name}")
        companions = {
            "bval": f"{stem}_desc-preproc_dwi.bval",
            "bvec": f"{stem}_desc-preproc_dwi.bvec",
            "mask": f"{stem}_desc-brain_mask.nii.gz",
        }
        records.append(Record(name, "dwi", f"{stem}_desc-preproc_dwi.nii.gz", {}, companions))
    files = {
        "data": [record.path for record in records],
        **{
            role: [record.companions[role] for record in records]
            for role in ("bval", "bvec", "mask")
        },
        "truth": [filled(truth, record, name) for record in records for name in TRUTH],
    }
    return Dataset(records, files, {"dmri": {"truth": truth}})


AREA = Area(
    order=40,
    sections=(
        *(options.DmriSettings, options.ReferenceSettings, options.TrainingSettings),
        *(options.FodfSettings, options.MicrostructureSettings, options.BundlesSettings),
        options.TissueSettings,
    ),
    analyses=(
        Analysis("dmri_reference", KINDS, True, sections=("dmri_quality",)),
        *(
            Analysis(name, KINDS, False, _obstacle(name), ("dmri_quality",))
            for name in ("fodf", "microstructure", "bundles", "tissue")
        ),
    ),
    kinds=KINDS,
    discover=find_dmri,
    select=_select,
    inspect=_inspect,
    simulators=(Simulator(options.DwiSimulation, _simulated),),
)
