"""Naming what was found or set, and would otherwise play no part without a word."""

import os
from collections.abc import Iterator, Sequence

from brainloom.config.base import Options
from brainloom.errors import listing, suggestion, warn
from brainloom.io.records import UNREAD, Record, parse_selector, participant_label
from brainloom.io.tree import Tree
from brainloom.pipeline.plan import Area, Plan
from brainloom.pipeline.questions import people_of

_NO_FILE = f"{UNREAD}the folder holds no file with a name that brainloom knows"


def empty_folders(tree: Tree, records: Sequence[Record]) -> list[Record]:
    """A left-out record for each participant's folder in which nothing was found."""
    folders = {
        participant_label(entry.name): entry.path
        for entry in os.scandir(tree.root)
        if entry.name.startswith("sub-") and entry.is_dir()
    }
    found = {record.participant for record in records}
    return [
        Record(name, "folder", path, excluded=_NO_FILE)
        for name, path in sorted((folders | tree.hcp_subjects).items())
        # FreeSurfer names a folder after the visit as well: sub-01_ses-2.
        if name not in found
        and participant_label(os.path.basename(path).split("_ses-")[0]) not in found
    ]


def warn_of_unread(plan: Plan) -> None:
    """Files that discovery could not use, unless the user leaves them out anyway."""
    chosen = set(map(participant_label, plan.settings.participant_label))
    unwanted = list(map(parse_selector, plan.settings.exclude))
    whose: dict[str, dict[str, None]] = {}
    for record in plan.inputs:
        unread = record.excluded and record.excluded.startswith(UNREAD)
        wanted = not chosen or record.participant in chosen
        if unread and wanted and not any(map(record.matches, unwanted)):
            whose.setdefault(str(record.excluded), {})[record.name()] = None
    for reason, names in whose.items():
        warn(f"Left out, as {reason.removeprefix(UNREAD)}: {listing(names)}.")


def warn_of_unused_settings(plan: Plan) -> None:
    if plan.simulated or not plan.analyses:
        return
    unused: dict[str, list[str]] = {}
    for area in plan.areas:
        for section in area.options:
            changed = list(_changed(plan.options(section), f"{section.key}."))
            if not changed:
                continue
            idle = dict.fromkeys(changed, "no chosen analysis reads it")
            idle = dict(area.idle(plan)) if _is_read(plan, area, section.key) else idle
            for name in (name for name in changed if name in idle):
                unused.setdefault(idle[name], []).append(name)
    for why, names in unused.items():
        warn(f"Set but not used, as {why}: {listing(names, 12)}.")
    _check_columns(plan)


def _changed(options: Options, prefix: str) -> Iterator[str]:
    for name, field in type(options).model_fields.items():
        value = getattr(options, name)
        if isinstance(value, Options):
            yield from _changed(value, f"{prefix}{name}.")
        elif value != field.default:
            yield prefix + name
    yield from (prefix + name for name in options.model_extra or ())


def _is_read(plan: Plan, area: Area, key: str) -> bool:
    chosen = [plan.known[name] for name in plan.analyses]
    if key in plan.report_sections() or any(key in one.also_reads for one in chosen):
        return True
    own = {one.name for one in area.analyses}
    # Another area's analysis may build on this area's results.
    if any(set(plan.uses(record)) - own for record in plan.records(*area.kind_names)):
        return True
    if key in plan.known or any(key in one.also_reads for one in plan.known.values()):
        return False
    return plan.runs(area)


def _check_columns(plan: Plan) -> None:
    for setting in ("categorical", "numeric"):
        names = getattr(plan.settings, setting)
        people = people_of(plan) if names else None
        if plan.participants and not people:
            continue  # whatever reads a faulty table says so
        for name in names:
            if not (people and people.has(name)):
                columns = filter(None, people.table.columns) if people else []
                hint = suggestion(name, columns) if people else "Set `participants`."
                warn(f"`{setting}` names '{name}', which no participants table has. {hint}")
