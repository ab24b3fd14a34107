"""Group analyses of regional networks: `networks`, `topology` and `twins`."""

import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from brainloom.areas.connectomes.layout import chosen, surrogate_recordings
from brainloom.areas.connectomes.settings import (
    ContrastSettings,
    NetworksSettings,
    TopologySettings,
    TwinSimulation,
    TwinsSettings,
)
from brainloom.errors import DataWarning, InputError, collecting, listing, raise_all
from brainloom.io.participants import read_participants
from brainloom.io.records import Key, Record, participant_label
from brainloom.pipeline.offers import RegionalSeries
from brainloom.pipeline.plan import Analysis, Area, Dataset, Plan, Simulator
from brainloom.pipeline.tasks import in_tasks, unknown_task

SIMULATED_TASK = "twins"
_NO_TABLE = "a participants table: set `participants`."


def _obstacle(analysis: str) -> Callable[[Plan], str | None]:
    def obstacle(plan: Plan) -> str | None:
        series = plan.offer(RegionalSeries)
        records = list(filter(series.reads, plan.records(*series.KINDS)))
        if cause := series.obstacle() or unknown_task(plan, analysis, records):
            return cause
        if analysis == "twins" and not plan.participants:
            return f"Zygosity and families come from {_NO_TABLE}"
        return None

    return obstacle


def _analysis(name: str, quick: bool) -> Analysis:
    def reads(plan: Plan, record: Record) -> bool:
        return plan.offer(RegionalSeries).reads(record) and in_tasks(plan, name, record)

    return Analysis(
        name, RegionalSeries.KINDS, quick, _obstacle(name), (RegionalSeries.SECTION,), reads
    )


def _faults(plan: Plan) -> Iterator[InputError]:
    """Try every design on the participants table, before any job has run."""
    from brainloom.areas.connectomes.contrasts import sample_for
    from brainloom.areas.connectomes.twins import twin_sample
    from brainloom.arrays import seeded

    shape, errors = plan.offer(RegionalSeries).layout(), list[InputError]()
    tested = [name for name in ("networks", "topology") if name in plan.analyses]
    contrasts = plan.options(ContrastSettings).named() if tested else {}
    if any(one.column or one.family for one in contrasts.values()) and not plan.participants:
        raise InputError(f"contrasts: the groups come from {_NO_TABLE}")
    needed = plan.participants and (contrasts or "twins" in plan.analyses)
    people = read_participants(str(plan.participants), plan.table_rules) if needed else None
    tasks = {
        task: keys for name in tested for task, keys in chosen(plan, name, shape.tasks).items()
    }
    for keys in tasks.values():
        records = [shape.runs[shape.recordings[key][0]][0] for key in keys]
        visits = [(record.participant, record.entities.get("ses")) for record in records]
        for name, contrast in contrasts.items():
            with collecting(errors):
                sample_for(name, contrast, people, visits).design.shuffles(1, seeded(0))
    if people and "twins" in plan.analyses:
        for keys in chosen(plan, "twins", shape.tasks).values():
            with collecting(errors):
                twin_sample(people, [key[0] for key in keys], plan.options(TwinsSettings))
    if "networks" in plan.analyses:
        with collecting(errors):
            _check_networks(plan, shape.tasks)
    yield from errors


def _check_networks(plan: Plan, tasks: dict[str, list[Key]]) -> None:
    from brainloom.areas.connectomes.systems import read_systems

    settings = plan.options(NetworksSettings)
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
    options=(ContrastSettings, NetworksSettings, TopologySettings, TwinsSettings),
    analyses=(_analysis("networks", True), _analysis("topology", True), _analysis("twins", False)),
    preflight=_preflight,
    inspect=_faults,
    simulators=(Simulator(TwinSimulation, _simulated_twins),),
)
