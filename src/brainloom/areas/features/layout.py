"""The measures that come from outside, as the rules see them."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from brainloom.areas.features.sides import side_of
from brainloom.config.features import FeatureSettings
from brainloom.errors import collecting
from brainloom.io.files import extension
from brainloom.io.records import Record, label, parse_selector, participant_label
from brainloom.pipeline.measures import named, offered, usual
from brainloom.pipeline.plan import Measure, Plan
from brainloom.pipeline.questions import people_of

KINDS = ("matrix", "map")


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


def _listed(plan: Plan, form: str, path: str) -> list[str]:
    """Who has a table or a stack. A faulty file has nobody; the preflight says why."""
    from brainloom.areas.features.tables import read_measured

    for dataset in plan.simulated.values():
        if path in dataset.files.values():
            return list(dict.fromkeys(record.participant for record in dataset.records))
    with collecting([]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        people = read_measured(path, {}) if form == "vector" else people_of(plan)
        return people.labels if people else []
    return []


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
    for name, (form, path) in files_of(plan).items():
        visits = [(one, None) for one in wanted(plan, _listed(plan, form, path))]
        yield Measure(name, "", "vector" if form == "vector" else "matrix", visits)


def source_of(plan: Plan, measure: Measure) -> dict[str, Any] | None:
    """What a job needs to read a table or a stack."""
    if measure.name not in (files := files_of(plan)):
        return None
    form, path = files[measure.name]
    people = [name for name, _ in measure.visits]
    table = plan.participants if form == "matrix" else None
    return {"path": path, "people": people, "participants": table, "rules": plan.table_rules}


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
