"""Which events exist, and which classes they belong to."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, listing


def membership(events: Array, codes: Mapping[str, int], classes: Sequence[str]) -> Array:
    """A mask [events, classes], from MNE's events array and the names of its codes.

    Examples
    --------
    >>> membership(np.array([[9, 0, 3]]), {"left/move": 3}, ["left", "right", "move"])
    array([[ True, False,  True]])
    """
    tags = {code: name.split("/") for name, code in codes.items()}
    rows = [[name in tags[code] for name in classes] for code in events[:, 2]]
    return np.array(rows, bool).reshape(-1, len(classes))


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
