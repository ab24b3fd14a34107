"""The fMRI inputs as the rules and the other areas see them."""

from collections.abc import Iterator
from typing import Any

from brainloom.areas.fmri.settings import ConnectivitySettings, FmriSettings
from brainloom.errors import InputError, collecting
from brainloom.io.records import Key, Record, group_records
from brainloom.pipeline.offers import RegionalSeries, Runs
from brainloom.pipeline.plan import Measure, Plan

KINDS = RegionalSeries.KINDS


def layout(plan: Plan) -> Runs:
    records = plan.records(*KINDS)
    # Without an atlas, images are there for the analyses that need none.
    atlas = plan.options(FmriSettings).atlas
    runs = group_records(record for record in records if atlas or record.kind != "bold")
    recordings: dict[Key, list[Key]] = {}
    tasks: dict[str, list[Key]] = {}
    visits: dict[str, dict[str, list[Key]]] = {}
    for key, (record, *_) in runs.items():
        recording, task = (
            (record.participant, record.suffix(("ses", "task"))),
            record.suffix(["task"]),
        )
        if recording not in recordings:
            tasks.setdefault(task, []).append(recording)
            if "ses" in record.entities:
                visits.setdefault(task, {}).setdefault(recording[1], []).append(recording)
        recordings.setdefault(recording, []).append(key)
    several = {
        name: keys for each in visits.values() if len(each) > 1 for name, keys in each.items()
    }
    return Runs(runs, recordings, tasks, tasks | several)


def needs_atlas(plan: Plan) -> str | None:
    """The obstacle to every analysis of regional series."""
    settings, images = plan.options(FmriSettings), plan.records("bold")
    if settings.atlas or plan.records("timeseries"):
        return None
    from brainloom.areas.fmri.parcellation import open_run

    errors: list[InputError] = []
    with collecting(errors):
        open_run(images[:1], settings.tr)
    return "BOLD images need an atlas: set fmri.atlas." + "".join(f" Also, {e}" for e in errors)


def reads_regions(plan: Plan, record: Record) -> bool:
    return record.kind == "timeseries" or bool(plan.options(FmriSettings).atlas)


class Series(RegionalSeries):
    def obstacle(self) -> str | None:
        return needs_atlas(self.plan)

    def reads(self, record: Record) -> bool:
        return reads_regions(self.plan, record)

    def layout(self) -> Runs:
        return layout(self.plan)

    def estimator(self) -> dict[str, Any]:
        return self.plan.options(ConnectivitySettings).pick(
            "max_duration", "nonnegative", "criterion"
        )


def measures(plan: Plan) -> Iterator[Measure]:
    from brainloom.areas.fmri.measures import FIGURES

    found = layout(plan)
    for task, keys in found.tasks.items():
        runs = [[one for run in found.recordings[key] for one in found.runs[run]] for key in keys]
        visits = [(own[0].participant, own[0].entities.get("ses")) for own in runs]
        inputs = frozenset(record.path for own in runs for record in own)
        for stat in Series.STATS:
            yield Measure(
                stat, task, "matrix", visits, inputs, "connectivity", (Series.SECTION,), FIGURES
            )
