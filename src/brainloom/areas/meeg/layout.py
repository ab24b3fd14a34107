"""The M/EEG inputs as the rules see them."""

from dataclasses import dataclass

from brainloom.areas.meeg.settings import AtomsSettings, MeegSettings
from brainloom.io.records import Key, Record, group_records
from brainloom.pipeline.plan import Plan

KINDS = ("meeg",)


@dataclass(frozen=True)
class Layout:
    """The M/EEG inputs as the rules see them. A key is the wildcards (subject, entities)."""

    runs: dict[Key, Record]
    recordings: dict[Key, list[Key]]  # the runs of one participant, visit and task
    tasks: dict[str, list[Key]]  # the runs of each task: "_task-motor", or ""

    def task_of(self, recording: Key) -> str:
        return self.runs[self.recordings[recording][0]].suffix(["task"])


def layout(plan: Plan) -> Layout:
    runs = {key: records[0] for key, records in group_records(plan.records(*KINDS)).items()}
    result = Layout(runs, {}, {})
    for key, record in runs.items():
        result.recordings.setdefault((key[0], record.suffix(("ses", "task"))), []).append(key)
        result.tasks.setdefault(record.suffix(["task"]), []).append(key)
    return result


def atoms_use_epochs(plan: Plan) -> bool:
    signal = plan.options(AtomsSettings).signal
    return signal == "epochs" or (signal == "auto" and bool(plan.options(MeegSettings).events))
