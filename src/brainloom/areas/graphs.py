"""Group analyses of regional networks: `networks`, `topology` and `twins`."""

import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from brainloom.areas.fmri import KINDS, Key, layout, needs_atlas, reads_regions
from brainloom.config.graphs import (
    ContrastSettings,
    NetworksSettings,
    TopologySettings,
    TwinSimulation,
    TwinsSettings,
)
from brainloom.errors import DataWarning, InputError, collecting, listing, raise_all, suggestion
from brainloom.io.records import Record, label, participant_label
from brainloom.io.sheet import read_participants
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.registry import Analysis, Area, Dataset, Simulator

SIMULATED_TASK = "twins"
_NO_TABLE = "a participants table: set `participants`."


def wanted_tasks(plan: Plan, analysis: str) -> list[str]:
    return [label(text.removeprefix("task-")) for text in plan.settings.group(analysis).task]


def in_tasks(plan: Plan, analysis: str, record: Record) -> bool:
    wanted = wanted_tasks(plan, analysis)
    return not wanted or record.entities.get("task") in wanted


def unknown_task(plan: Plan, analysis: str, records: list[Record]) -> str | None:
    present = sorted({record.entities["task"] for record in records if "task" in record.entities})
    for task in wanted_tasks(plan, analysis):
        if task not in present:
            hint = suggestion(task, present) if present else "The inputs name no task."
            return f"{analysis}.task: no input has the task '{task}'. {hint}"
    return None


def chosen(plan: Plan, analysis: str, tasks: dict[str, list[Key]]) -> dict[str, list[Key]]:
    """Those of the layout's tasks that an analysis is to run on."""
    wanted = {f"_task-{task}" for task in wanted_tasks(plan, analysis)}
    return {task: keys for task, keys in tasks.items() if not wanted or task in wanted}


def surrogate_recordings(plan: Plan, tasks: dict[str, list[Key]]) -> list[Key]:
    asked = plan.section(NetworksSettings).surrogates_for
    wanted, recordings = set(map(participant_label, asked)), chosen(plan, "networks", tasks)
    return [
        key for keys in recordings.values() for key in keys if asked == ["all"] or key[0] in wanted
    ]


def _obstacle(analysis: str) -> Callable[[Plan], str | None]:
    def obstacle(plan: Plan) -> str | None:
        records = [record for record in plan.records(*KINDS) if reads_regions(plan, record)]
        if cause := needs_atlas(plan) or unknown_task(plan, analysis, records):
            return cause
        if analysis == "twins" and not plan.participants:
            return f"Zygosity and families come from {_NO_TABLE}"
        return None

    return obstacle


def _analysis(name: str, quick: bool) -> Analysis:
    def reads(plan: Plan, record: Record) -> bool:
        return reads_regions(plan, record) and in_tasks(plan, name, record)

    return Analysis(name, KINDS, quick, _obstacle(name), ("fmri_quality",), reads)


def _faults(plan: Plan) -> Iterator[InputError]:
    """Try every design on the participants table, before any job has run."""
    from brainloom.arrays import seeded
    from brainloom.steps.contrasts import sample_for
    from brainloom.steps.twins import twin_sample

    shape, errors = layout(plan), list[InputError]()
    tested = [name for name in ("networks", "topology") if name in plan.analyses]
    contrasts = plan.section(ContrastSettings).named() if tested else {}
    if any(one.column or one.family for one in contrasts.values()) and not plan.participants:
        raise InputError(f"contrasts: the groups come from {_NO_TABLE}")
    needed = plan.participants and (contrasts or "twins" in plan.analyses)
    people = read_participants(plan.participants) if needed and plan.participants else None
    tasks = {
        task: keys for name in tested for task, keys in chosen(plan, name, shape.tasks).items()
    }
    for keys in tasks.values():
        records = [shape.runs[shape.recordings[key][0]][0] for key in keys]
        visits = [(record.participant, record.entities.get("ses")) for record in records]
        for name, contrast in contrasts.items():
            with collecting(errors):
                sample_for(name, contrast.pick(), people, visits).design.shuffles(1, seeded(0))
    if people and "twins" in plan.analyses:
        for keys in chosen(plan, "twins", shape.tasks).values():
            with collecting(errors):
                twin_sample(people, [key[0] for key in keys], plan.section(TwinsSettings).pick())
    if "networks" in plan.analyses:
        with collecting(errors):
            _check_networks(plan, shape.tasks)
    yield from errors


def _check_networks(plan: Plan, tasks: dict[str, list[Key]]) -> None:
    from brainloom.io.systems import read_systems

    settings = plan.section(NetworksSettings)
    if settings.known:
        read_systems(settings.known)
    found = {key[0] for key in surrogate_recordings(plan, tasks)}
    absent = set(map(participant_label, settings.surrogates_for)) - found - {"all"}
    if absent:
        raise InputError(f"networks.surrogates_for: there is no fMRI of {listing(sorted(absent))}.")


def _preflight(plan: Plan) -> None:
    with warnings.catch_warnings():
        # The jobs give these warnings again, and carry them into the report.
        warnings.simplefilter("ignore", DataWarning)
        raise_all(_faults(plan))


def _simulated_twins(settings: TwinSimulation, folder: str) -> Dataset:
    records = []
    for pair in range(1, settings.mz_pairs + settings.dz_pairs + 1):
        for name in (f"twin{pair:02d}a", f"twin{pair:02d}b"):
            file = f"sub-{name}_task-{SIMULATED_TASK}_timeseries.tsv"
            path = os.path.join(folder, f"sub-{name}", "func", file)
            records.append(
                Record(name, "timeseries", path, {"task": SIMULATED_TASK}, tr=settings.tr)
            )
    truth = os.path.join(folder, "truth", f"group_task-{SIMULATED_TASK}")
    files = {
        "data": [record.path for record in records],
        "heritability": f"{truth}_heritability.tsv",
        "difference": f"{truth}_difference.tsv",
        "modules": f"{truth}_modules.tsv",
        "participants": os.path.join(folder, "truth", "twins_participants.tsv"),
    }
    task = {"task": [SIMULATED_TASK]}
    # The share of the matrix that lies within modules.
    within = max(1, round(100 * (1 / settings.modules - 1 / settings.regions)))
    densities = sorted({min(100, max(1, round(within * step / 4))) for step in range(2, 7)})
    needed: dict[str, Any] = {
        "contrasts": {
            "patients": {"column": "group", "levels": ["patient", "control"], "family": "family"}
        },
        "networks": task | {"density": within, "densities": densities},
        "topology": task,
        "twins": task | {"covariates": ["group"]},
    }
    return Dataset(records, files, needed)


AREA = Area(
    order=12,
    sections=(ContrastSettings, NetworksSettings, TopologySettings, TwinsSettings),
    analyses=(_analysis("networks", True), _analysis("topology", True), _analysis("twins", False)),
    kinds=KINDS,
    preflight=_preflight,
    inspect=_faults,
    simulators=(Simulator(TwinSimulation, _simulated_twins),),
)
