"""The participant level of a BIDS App: the steps that need nobody else's data."""

import re
from collections.abc import Container, Iterable
from functools import cache
from typing import Any

from brainloom.pipeline.ledger import Ledger
from brainloom.pipeline.receipts import place_of

_PARTICIPANT = re.compile(r"sub-([^/_]+)/")


def participant_results(
    results: Iterable[str], chosen: Container[str], rules: Iterable[Any], ledger: Ledger, root: str
) -> list[str]:
    """The files on the way to `results` that follow from one of the `chosen` participants alone.

    The whole cohort is planned, so that the group level finds these steps as it would run them.
    """
    makers = [rule for rule in rules if rule.input.get("due")]
    targets: dict[str, None] = {}

    @cache
    def is_own(path: str) -> bool:
        """Whether the file is an input, or follows from chosen participants' own steps."""
        owner = _PARTICIPANT.match(place_of(path, root))
        if owner and owner[1] not in chosen:
            return False
        for rule in makers:
            if rule.is_producer(path):
                return is_own_step(rule.name, tuple(rule.get_wildcards(path).items()))
        return True

    @cache
    def is_own_step(rule: str, wildcards: tuple[tuple[str, str], ...]) -> bool:
        step = ledger.declared(rule, dict(wildcards))[0]
        # Every input is followed, as a group's step leads to participants' steps too.
        own_inputs = [is_own(path) for path in step.inputs]
        if "subject" not in step.wildcards or not all(own_inputs):
            return False
        targets.update(dict.fromkeys(step.outputs))
        return True

    for path in results:
        is_own(path)
    return list(targets)
