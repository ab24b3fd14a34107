"""The recordings that each analysis of connectomes runs on."""

from brainloom.areas.connectomes.settings import (
    NetworksSettings,
)
from brainloom.io.records import Key, participant_label
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.tasks import wanted_tasks


def chosen(plan: Plan, analysis: str, tasks: dict[str, list[Key]]) -> dict[str, list[Key]]:
    """Those of the layout's tasks that an analysis is to run on."""
    wanted = {f"_task-{task}" for task in wanted_tasks(plan, analysis)}
    return {task: keys for task, keys in tasks.items() if not wanted or task in wanted}


def surrogate_recordings(plan: Plan, tasks: dict[str, list[Key]]) -> list[Key]:
    asked = plan.options(NetworksSettings).surrogates_for
    wanted, recordings = set(map(participant_label, asked)), chosen(plan, "networks", tasks)
    return [
        key for keys in recordings.values() for key in keys if asked == ["all"] or key[0] in wanted
    ]
