"""`brainloom check`: what was found, what would run, and every problem at once."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from brainloom.errors import (
    DataWarning,
    InputError,
    PathLike,
    collecting,
    condensed,
    counted,
    files_by_warning,
    listening,
    listing,
)
from brainloom.io.files import require_file
from brainloom.io.participants import read_participants
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.planning import areas_concerned, make_plan
from brainloom.pipeline.resources import require_cuda_build
from brainloom.report.attention import grouped


def check(values: Mapping[str, Any], files: Sequence[PathLike]) -> tuple[list[str], bool]:
    """The lines to print, and whether a run could go through."""
    errors: list[InputError] = []
    plan = make_plan(values, files, errors)
    with warnings.catch_warnings(record=True) as caught, listening() as told:
        warnings.simplefilter("always", DataWarning)
        _inspect(plan, errors)
    notes = {note: list[str]() for note in plan.notes} | files_by_warning(caught)
    problems = condensed((error.path, error.message) for error in errors)
    lines = ["Found", *_found(plan), "", "Would run", f"  {', '.join(plan.analyses) or 'nothing'}"]
    for title, entries in (
        ("Would not run", [f"{name}: {why}" for name, why in plan.not_run.items()]),
        ("How the input is read", list(dict.fromkeys(told))),
        ("Warnings", grouped(notes)),
        (counted(len(problems), "problem"), problems),
    ):
        lines += ["", title, *(f"  {entry}" for entry in entries)] if entries else []
    return [*lines, *([] if problems else ["", "No problems."])], not problems


def _inspect(plan: Plan, errors: list[InputError]) -> None:
    for record in plan.inputs:
        for file in () if record.excluded else record.files():
            with collecting(errors):
                require_file(file)
    if plan.participants:
        with collecting(errors):
            read_participants(plan.participants, plan.table_rules)
    if any(plan.known[name].uses_gpu for name in plan.analyses):
        with collecting(errors):
            require_cuda_build(plan.settings, remote=True)
    for area in areas_concerned(plan, unused_inputs=True):
        with collecting(errors):
            area.preflight(plan)
        with collecting(errors):
            errors += area.inspect(plan) if area.inspect else ()


def _found(plan: Plan) -> list[str]:
    lines = []
    for kind in dict.fromkeys(record.kind for record in plan.inputs if not record.excluded):
        records = plan.records(kind)
        people = counted(len({record.participant for record in records}), "participant")
        lines.append(f"  {kind}: {counted(len(records), 'file')} of {people}")
        for key in ("ses", "task", "acq", "space", "seg", "desc"):
            if labels := sorted({r.entities[key] for r in records if key in r.entities}):
                lines.append(f"    {key}: {listing(labels)}")
    left_out: dict[str, dict[str, None]] = {}
    for record in (record for record in plan.inputs if record.excluded):
        left_out.setdefault(str(record.excluded), {})[f"sub-{record.participant}"] = None
    counts = Counter(record.excluded for record in plan.inputs)
    lines += [
        f"  left out: {counted(counts[why], 'file')} ({why}), of {listing(whose, 3)}"
        for why, whose in left_out.items()
    ]
    return lines + ([f"  participants table: {plan.participants}"] if plan.participants else [])
