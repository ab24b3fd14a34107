"""The measures that come from outside, as the rules see them."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from brainloom.areas.features.sides import side_of
from brainloom.config.features import FeatureSettings
from brainloom.errors import collecting
from brainloom.io.files import extension
from brainloom.io.profiles import find_profiles
from brainloom.io.records import Record, Visit, label, parse_selector, participant_label
from brainloom.pipeline.measures import named, offered, usual
from brainloom.pipeline.plan import Measure, Plan
from brainloom.pipeline.questions import people_of, selection

KINDS = ("matrix", "map")
_FEWEST_REVISITED = 5


def given_records(plan: Plan) -> dict[tuple[str, str], list[Record]]:
    """By measure and scope."""
    found: dict[tuple[str, str], list[Record]] = {}
    for record in plan.records(*KINDS):
        name = record.entities.get("measure", record.kind)
        found.setdefault((name, record.suffix(["task"])), []).append(record)
    return found


def _map_file(record: Record) -> tuple[str, str]:
    ending, side = extension(record.path), side_of(record)
    if ending.endswith(".nii") and ending != ".nii":
        return "", "dscalar.nii"
    form = "func.gii" if ending.endswith(".gii") else "mgz" if "mg" in ending else "nii.gz"
    return f"_hemi-{side}" * bool(side), form


def files_of(plan: Plan) -> dict[str, tuple[str, str]]:
    """The form and the file of each table and stack, by measure."""
    settings = plan.options(FeatureSettings)
    given = (("vector", settings.tables), ("matrix", settings.stacks))
    return {label(name): (form, path) for form, files in given for name, path in files.items()}


def wanted(plan: Plan, names: Sequence[str]) -> list[str]:
    """Those of a table's participants whom the settings do not leave out."""
    only = {participant_label(text) for text in plan.settings.participant_label}
    without = {
        one["sub"] for one in map(parse_selector, plan.settings.exclude) if set(one) == {"sub"}
    }
    return [name for name in names if name not in without and (not only or name in only)]


def _quality_names(plan: Plan, name: str) -> list[str]:
    named = plan.options(FeatureSettings).quality
    return [column for key, columns in named.items() if label(key) == name for column in columns]


def _table_measure(plan: Plan, name: str, path: str) -> Measure:
    from brainloom.areas.features.tables import feature_names, measured_visits, read_measured

    table = read_measured(path, {})
    quality = _quality_names(plan, name)
    return Measure(
        name,
        "",
        "vector",
        measured_visits(table),
        quality=tuple(column for column in quality if table.table.find(column)),
        profiles=bool(find_profiles(feature_names(table, quality)[0])),
    )


def _file_measure(plan: Plan, name: str, form: str, path: str) -> Measure:
    """A table or a stack. A faulty file has nobody; the preflight says why."""
    measure = Measure(name, "", "vector" if form == "vector" else "matrix", [])
    for dataset in plan.simulated.values():
        if path in dataset.files.values():
            names = dict.fromkeys(record.participant for record in dataset.records)
            return replace(measure, visits=[(name, None) for name in wanted(plan, list(names))])
    with collecting([]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if form == "vector":
            measure = _table_measure(plan, name, path)
        elif people := people_of(plan):
            measure = replace(measure, visits=[(name, None) for name in people.labels])
    return replace(measure, visits=_wanted_visits(plan, measure.visits))


def _wanted_visits(plan: Plan, visits: Sequence[Visit]) -> list[Visit]:
    participants = set(wanted(plan, [participant for participant, _ in visits]))
    selectors = map(parse_selector, plan.settings.exclude)
    excluded = {(one["sub"], one["ses"]) for one in selectors if set(one) == {"sub", "ses"}}
    visits = [visit for visit in visits if visit[0] in participants and visit not in excluded]
    removed = selection(plan, visits).reasons if visits else {}
    return [visit for visit in visits if visit not in removed]


def _file_measures(plan: Plan) -> list[Measure]:
    return [_file_measure(plan, name, *source) for name, source in files_of(plan).items()]


def measures(plan: Plan) -> Iterator[Measure]:
    for (name, scope), records in given_records(plan).items():
        visits = list(dict.fromkeys((one.participant, one.entities.get("ses")) for one in records))
        inputs = frozenset(record.path for record in records)
        if records[0].kind == "matrix":
            yield Measure(name, scope, "matrix", visits, inputs)
        else:
            yield Measure(
                name,
                scope,
                "map",
                visits,
                inputs,
                files=tuple(sorted(set(map(_map_file, records)))),
            )
    yield from plan.once(_file_measures)


def source_of(plan: Plan, measure: Measure) -> dict[str, Any] | None:
    """What a job needs to read a table or a stack."""
    if measure.name not in (files := files_of(plan)):
        return None
    form, path = files[measure.name]
    return {
        "path": path,
        "visits": [list(visit) for visit in measure.visits],
        "participants": plan.participants if form == "matrix" else None,
        "rules": plan.table_rules,
        "quality": list(measure.quality),
    }


def revisited(measure: Measure) -> bool:
    """Whether enough participants have several visits for a reliability."""
    counts = Counter(participant for participant, _ in set(measure.visits))
    return sum(count > 1 for count in counts.values()) >= _FEWEST_REVISITED


def chosen(plan: Plan) -> list[Measure]:
    names = plan.options(FeatureSettings).measures
    return named(plan, names) if names else usual(plan)


def shown(plan: Plan) -> list[Measure]:
    """Its own, if it runs, and those of the analyses that need its section of the report."""
    others = [
        plan.known[name] for name in plan.analyses if plan.known[name].sections == ("features",)
    ]
    found = [measure for one in others for measure in plan.once(one.measures)]
    found += chosen(plan) if "features" in plan.analyses or not others else []
    keys = {(one.name, one.scope) for one in found}
    return [one for one in offered(plan) if (one.name, one.scope) in keys]
