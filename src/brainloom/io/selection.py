"""Choosing participants and visits by the columns of their tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, counted, listing, suggestion
from brainloom.io.records import Visit
from brainloom.io.sessions import session_label
from brainloom.io.variables import Variables

Rule = Mapping[str, float] | Sequence[str]  # `min` and `max`, or the levels to keep
_MOST_LEVELS = 8


@dataclass(frozen=True)
class Selection:
    """Rules apply in turn, and each counts what those before it have left."""

    reasons: dict[Visit, str]  # of the visits that are removed
    sentences: list[str]  # for the methods


def select(variables: Variables, rules: Mapping[str, Rule], visits: Sequence[Visit]) -> Selection:
    left = list(dict.fromkeys(visits))
    participants = _participant_count(left)
    reasons: dict[Visit, str] = {}
    steps = []
    for name, rule in rules.items():
        passes = _passes(variables, name, rule, left)
        kept = [visit for visit, passed in zip(left, passes) if passed]
        condition = _in_words(name, rule)
        if not kept:
            raise InputError(
                f"keep_only leaves nobody: none of the {_participant_count(left)} who remain has "
                f"{condition}. Relax that rule."
            )
        removed = _removed(left, kept)
        reason = f"keep_only asks for {condition}, which removed {removed}"
        reasons |= {visit: reason for visit, passed in zip(left, passes) if not passed}
        steps.append(f"requiring {condition} removed {removed}")
        left = kept
    if not steps:
        return Selection({}, [])
    sentence = f"Of {counted(participants, 'participant')}, {'; '.join(steps)}."
    return Selection(reasons, [sentence])


def _participant_count(visits: Sequence[Visit]) -> int:
    return len({participant for participant, _ in visits})


def _removed(before: Sequence[Visit], after: Sequence[Visit]) -> str:
    staying = {participant for participant, _ in after}
    text = counted(_participant_count(before) - len(staying), "participant")
    single_visits = sum(participant in staying for participant, _ in before) - len(after)
    if single_visits:
        text += f", and {counted(single_visits, 'visit')} of others"
    return text


def _in_words(name: str, rule: Rule) -> str:
    if not isinstance(rule, Mapping):
        return f"{name} {' or '.join(rule)}"
    if "min" in rule and "max" in rule:
        return f"{name} from {rule['min']:g} to {rule['max']:g}"
    if "min" in rule:
        return f"{name} of at least {rule['min']:g}"
    return f"{name} of at most {rule['max']:g}"


def _passes(variables: Variables, name: str, rule: Rule, visits: Sequence[Visit]) -> Array:
    """A missing value passes no rule."""
    observations = [[visit] for visit in visits]
    if isinstance(rule, Mapping):
        values = variables.column(name, observations, "number").values
        return (values >= rule.get("min", -np.inf)) & (values <= rule.get("max", np.inf))

    if variables.is_figure(name):
        raise InputError(f"keep_only needs a min or a max for {name}.")
    column = variables.column(name, observations, "category")
    if variables.is_session(name):
        return np.isin(column.values, [session_label(level) or "" for level in rule])
    key = variables.table.key
    table = variables.table.by_visit(name) or variables.table.by_person(name)
    spellings = set(table.table.text(name)) - {""}
    if len(rule) == 2 and len(spellings) > _MOST_LEVELS and table.is_number(name):
        raise InputError(
            f"keep_only lists two values of '{name}'. For those between them, write "
            f"{{min: {rule[0]}, max: {rule[1]}}}; for just these two, list it as `categorical`."
        )
    for level in rule:
        if key(level) not in map(key, spellings):
            raise InputError(
                f"keep_only leaves nobody with '{level}' in '{name}', whose values are "
                f"{listing(sorted(spellings))}. {suggestion(level, spellings)}",
                table.table.path,
            )
    wanted = set(map(key, rule))
    return np.array([key(cell) in wanted for cell in column.values.tolist()])
