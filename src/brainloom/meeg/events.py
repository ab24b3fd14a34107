"""Telling the user which events exist."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from brainloom.errors import InputError, listing


def tally(counts: Mapping[str, int]) -> str:
    return listing([f"{name} ({n})" for name, n in counts.items()], 20)


def existing(counts: Mapping[str, int]) -> str:
    if not counts:
        return "There are no events at all: give an events table in the sample sheet."
    return f"The events are: {tally(counts)}."


def absent_classes(facts: Sequence[Mapping[str, Any]], task: str) -> Iterator[InputError]:
    """The classes that no run of a task has, from what preprocessing recorded of each."""
    counts = sum((Counter(one["Events"]) for one in facts), Counter[str]())
    for name in facts[0].get("EventsOfClass", ()) if facts else ():
        if not any(one["EventsOfClass"][name] for one in facts):
            where = f" of the task {task}" if task else ""
            yield InputError(
                f"The class '{name}' has no events in any recording{where}. {existing(counts)} "
                "Correct meeg.events, or choose the tasks in meeg.task."
            )
