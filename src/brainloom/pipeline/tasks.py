"""The tasks that an analysis is limited to by its `task` option."""

from brainloom.errors import suggestion
from brainloom.io.records import Record, label
from brainloom.pipeline.plan import Plan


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
