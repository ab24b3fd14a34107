"""The M/EEG inputs as the rules see them."""

from dataclasses import dataclass

from brainloom.areas.meeg.settings import AtomsSettings, MeegSettings
from brainloom.errors import InputError
from brainloom.io.participants import Participants, read_participants
from brainloom.io.records import Key, Record, group_records, label
from brainloom.pipeline.plan import Plan

KINDS = ("meeg",)


@dataclass(frozen=True)
class Layout:
    """The M/EEG inputs as the rules see them. A key is the wildcards (subject, entities)."""

    runs: dict[Key, Record]
    recordings: dict[Key, list[Key]]  # the runs of one participant, visit and task
    tasks: dict[str, list[Key]]  # the runs of each task: "_task-motor", or ""
    apart: tuple[str, ...]  # ("task",), unless the tasks are the classes

    def task_of(self, recording: Key) -> str:
        return self.runs[self.recordings[recording][0]].suffix(self.apart)


def layout(plan: Plan) -> Layout:
    runs = {key: records[0] for key, records in group_records(plan.records(*KINDS)).items()}
    apart = () if plan.options(MeegSettings).classes_from == "task" else ("task",)
    result = Layout(runs, {}, {}, apart)
    for key, record in runs.items():
        result.recordings.setdefault((key[0], record.suffix(("ses", *apart))), []).append(key)
        result.tasks.setdefault(record.suffix(apart), []).append(key)
    return result


def _people(plan: Plan) -> Participants:
    if not plan.participants or (plan.simulated and not plan.settings.participants):
        raise InputError(
            "meeg.classes_from: participants needs a table. Name it in `participants`."
        )
    return read_participants(plan.participants, plan.table_rules)


def own_class(plan: Plan, record: Record) -> str | None:
    """The class of a whole run, where its task or participant decides and has one."""
    settings = plan.options(MeegSettings)
    if settings.classes_from == "events":
        return None
    if settings.classes_from == "task":
        spelling, value = label, record.entities.get("task", "")
    else:
        people = plan.once(_people)
        (row,) = people.rows([record.participant])
        spelling, value = people.key, plan.once(_cells)[row]  # type: ignore[assignment]
    classes = {spelling(mark): name for name, marks in settings.events.items() for mark in marks}
    return classes.get(spelling(value)) if value else None


def _cells(plan: Plan) -> list[str]:
    return plan.once(_people).table.text(plan.options(MeegSettings).class_column or "")


def atoms_use_epochs(plan: Plan) -> bool:
    signal = plan.options(AtomsSettings).signal
    return signal == "epochs" or (signal == "auto" and bool(plan.options(MeegSettings).events))
