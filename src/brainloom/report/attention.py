"""What needs attention, for the report and the terminal: a line per kind, the gravest first."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from brainloom.errors import condensed, counted, listing

if TYPE_CHECKING:
    from brainloom.pipeline.status import Outcome

_MOST_SAID = 20
# A sentence that ends in a list: its head, the items, and any further sentences.
_LISTED = re.compile(r"((?:\S+ ){2,}?\S+(?<!excluded): )([^:]+?)( and \d+ more)?(\.(?: [A-Z].*)?)")
_PARTICULARS = re.compile(
    r"\([^()]*\)|\S*/\S+/\S+|sub-[\w-]+(, sub-[\w-]+)*( and \d+ more)?|(?<!\w)-?\d[\d.,]*(?<![.,])"
)


def _kind(message: str) -> str:
    """The message without what differs from one participant to the next."""
    listed = _LISTED.fullmatch(message)
    bare = _PARTICULARS.sub("#", listed[1] + listed[4] if listed else message)
    return "\n".join([*re.findall(r"(?<!\w)'[^']*'", message), bare])


def _gravity(message: str) -> int:
    """A doubt about the results comes before a loss of people, and that before one of regions."""
    if re.search(r"\b(are|is) n/a\b", message):
        return 2
    return int(bool(re.search(r"(left|leaves) out|is excluded|earlier runs", message, re.I)))


def _similar(kind: str, other: str) -> bool:
    same_columns = kind.split("\n")[:-1] == other.split("\n")[:-1]
    return same_columns and difflib.SequenceMatcher(None, kind.split(), other.split()).ratio() > 0.8


def grouped(warnings: Mapping[str, Sequence[str]]) -> list[str]:
    """One line for each kind among the messages, which come with the places that gave them."""
    kinds: dict[str, list[str]] = {}
    of_subjects: list[str] = []
    for message, places in sorted(warnings.items(), key=lambda item: -len(item[1])):
        kind = _kind(message)
        if kind not in kinds and places and places[0].startswith("sub-"):
            kind = next((other for other in of_subjects if _similar(kind, other)), kind)
            of_subjects += [kind] * (kind not in kinds)
        kinds.setdefault(kind, []).append(message)
    lines = []
    for kind, messages in kinds.items():
        places = list(dict.fromkeys(place for one in messages for place in warnings[one]))
        order = (_gravity(messages[0]), kind in of_subjects, -len(places))
        named = not places or (len(places) == 1 and messages[0].startswith(places[0]))
        lines.append((order, _joined(messages) + ("" if named else f" ({listing(places, 3)})")))
    return [line for _, line in sorted(lines, key=lambda item: item[0])]


def _joined(messages: Sequence[str]) -> str:
    if len(messages) == 1:
        return messages[0]
    lists = [found for message in messages if (found := _LISTED.fullmatch(message))]
    if len(lists) < len(messages) or len({(found[1], found[4]) for found in lists}) > 1:
        return f"{messages[0]} Likewise in {counted(len(messages) - 1, 'more case')}."
    items = list(dict.fromkeys(item for found in lists for item in found[2].split(", ")))
    cut = len(items) > 12 or any(found[3] for found in lists)
    return f"{lists[0][1]}{', '.join(items[:12])}{' and more' * cut}{lists[0][4]}"


def warnings_of(outcome: "Outcome") -> dict[str, list[str]]:
    """Each distinct warning or exclusion, with the participants or rules that it is about."""
    found = dict(outcome.warnings())
    names = {row["path"]: row["participant_id"] for row in outcome.rows}
    for job in outcome.jobs:
        for entry in job["exclusions"]:
            who = job["name"] if job["subject"] else names.get(entry["path"], entry["path"])
            found.setdefault(f"{who} is excluded: {entry['reason']}.", []).append(who)
    if absent := outcome.standing():
        found[
            f"{counted(len(absent), 'input file')} could not be read, so the results of an earlier "
            f"run stand unchecked: {listing(absent, 2)} (status.tsv)."
        ] = []
    if outdated := outcome.outdated:
        found[
            f"Earlier runs left {counted(len(outdated), 'result')} that this run does not "
            f"cover, and that may be out of date: {listing(outdated, 2)} (outdated.tsv)."
        ] = []
    return found


def needing_attention(overview: Mapping[str, Any], outcome: "Outcome") -> list[tuple[str, str]]:
    """What a reader must see first, as (level, text)."""
    warnings = {note: list[str]() for note in overview["notes"]} | warnings_of(outcome)
    errors = [("error", line) for line in condensed(outcome.failures)]
    return errors + [("warning", line) for line in grouped(warnings)]


def terminal_lines(outcome: "Outcome") -> list[str]:
    """The jobs' warnings. Errors, and the plan's warnings, are on the terminal already."""
    lines = [f"warning: {line}" for line in grouped(warnings_of(outcome))]
    rest = [f"report.html has {len(lines) - _MOST_SAID} more."] * (len(lines) > _MOST_SAID)
    return lines[:_MOST_SAID] + rest
