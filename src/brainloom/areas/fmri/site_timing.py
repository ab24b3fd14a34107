"""A TR for each participant, from their table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from brainloom.areas.fmri.settings import FmriSettings
from brainloom.errors import InputError, collecting, listing
from brainloom.io.participants import Participants, read_study_tables
from brainloom.io.records import Record
from brainloom.io.variables import Variables
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.questions import people_of

_USUAL_COLUMNS = ("TR", "RepetitionTime")


def with_tabled_tr(plan: Plan, records: Sequence[Record]) -> list[Record]:
    """Where `fmri.tr` names a column, the runs without a TR in the sheet get theirs from it."""
    setting = plan.options(FmriSettings).tr
    untimed = [record for record in records if not record.excluded and not record.tr]
    if not untimed or setting is None:
        return list(records)
    if isinstance(setting, float):
        _require_agreement(people_of(plan), [run for run in untimed if not run.sidecars], setting)
        return list(records)

    people = people_of(plan) or read_study_tables(plan.participants, plan.study_rules)
    if people is None:
        raise InputError(
            f"fmri.tr is no number, so it names a column ({setting}): set `participants`."
        )
    if isinstance(setting, str):
        seconds = _in_column(people, setting, untimed)
    else:
        ((column, by_level),) = setting.items()
        seconds = _by_level(people, column, by_level, untimed)
    if lacking := [run.name() for run, tr in zip(untimed, seconds) if not tr > 0]:
        raise InputError(
            f"gives no TR for {listing(lacking, 4)}. Fill it in, or exclude them.",
            people.table.path,
        )
    tr_of = {id(run): tr for run, tr in zip(untimed, seconds)}
    return [replace(record, tr=tr_of.get(id(record), record.tr)) for record in records]


def _visits(runs: Sequence[Record]) -> list[list[tuple[str, str | None]]]:
    return [[run.visit] for run in runs]


def _in_column(people: Participants, column: str, runs: Sequence[Record]) -> list[float]:
    return list(Variables(people).column(column, _visits(runs), "number").values.tolist())


def _by_level(
    people: Participants, column: str, by_level: Mapping[str, float], runs: Sequence[Record]
) -> list[float]:
    levels = Variables(people).column(column, _visits(runs), "category").values.tolist()
    seconds = {people.key(level): tr for level, tr in by_level.items()}
    unlisted = sorted({level for level in levels if level and people.key(level) not in seconds})
    if unlisted:
        raise InputError(f"fmri.tr has no TR for {listing(unlisted)} of '{column}'. Add it.")
    return [seconds.get(people.key(level), math.nan) for level in levels]


def _require_agreement(people: Participants | None, runs: Sequence[Record], tr: float) -> None:
    """Refuse a single TR for everybody where a column of the participants table says otherwise."""
    column = people.table.find(*_USUAL_COLUMNS) if people else None
    if not (people and column and runs):
        return
    tabled: list[float] = []
    with collecting([]):  # a column that cannot be read contradicts nothing
        tabled = _in_column(people, column, runs)
    others = set()
    for value in tabled:
        agrees_in_seconds = math.isclose(value, tr, rel_tol=0.01)
        agrees_in_milliseconds = math.isclose(value, 1000 * tr, rel_tol=0.01)
        if value > 0 and not (agrees_in_seconds or agrees_in_milliseconds):
            others.add(value)
    if others:
        raise InputError(
            f"its column '{column}' says {listing(f'{value:g}' for value in sorted(others))} for "
            f"some participants, but fmri.tr is {tr:g}. Set fmri.tr={column}, or if the column "
            "means something else, rename it.",
            people.table.path,
        )
