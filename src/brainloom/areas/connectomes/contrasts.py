"""From a named contrast and the participants table to a design."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, counted, listing, suggestion, warn
from brainloom.io.participants import Participants, subjects
from brainloom.io.people import FAMILY_COLUMNS
from brainloom.io.records import label
from brainloom.stats.linear import Design

if TYPE_CHECKING:
    from brainloom.areas.connectomes.settings import Contrast

Visit = tuple[str, str | None]  # participant and session


@dataclass(frozen=True)
class Sample:
    observations: list[list[Visit]]  # the recordings that each observation averages
    design: Design
    levels: list[str]
    entered: Sequence[str] = ()  # a sentence for each covariate
    left_out: Sequence[str] = ()  # those with data who take no part

    def fields(self) -> dict[str, Any]:
        """For a sidecar."""
        names = np.array([f"sub-{visits[0][0]}" for visits in self.observations])
        return {
            "Levels": self.levels,
            "Sizes": self.design.sizes,
            "Participants": [names[self.design.first], names[~self.design.first]],
            "Paired": self.design.pairs is not None,
            "Covariates": self.entered,
            "LeftOut": [f"sub-{name}" for name in self.left_out],
        }


def by_participant(visits: Sequence[Visit]) -> dict[str, list[Visit]]:
    grouped: dict[str, list[Visit]] = {}
    for visit in sorted(visits, key=lambda visit: (visit[0], visit[1] or "")):
        grouped.setdefault(visit[0], []).append(visit)
    return grouped


def complete(people: Participants, columns: Sequence[str], labels: Sequence[str]) -> list[str]:
    """Those who have a value in every column. The others are named in a warning."""
    gaps = people.lacking(columns, labels)
    for reason in dict.fromkeys(gaps.values()):
        whom = [name for name in gaps if gaps[name] == reason]
        warn(f"Left out, with {reason}: {subjects(whom)}.")
    return [name for name in labels if name not in gaps]


def sample_for(
    name: str,
    contrast: "Contrast",
    people: Participants | None,
    visits: Sequence[Visit],
    dropped: Collection[Visit] = (),
) -> Sample:
    """`dropped` are those of the recordings that a quality rule has left out."""
    try:
        if contrast.visits:
            return _between_visits(contrast, people, visits, set(dropped))
        assert people is not None
        return _between_groups(contrast, people, visits, set(dropped))
    except InputError as error:
        raise InputError(f"contrast {name}: {error.message}", error.path) from error


def _between_visits(
    contrast: "Contrast", people: Participants | None, visits: Sequence[Visit], dropped: set[Visit]
) -> Sample:
    levels = [label(text.removeprefix("ses-")) for text in contrast.visits]
    sessions, present = sorted({session for _, session in visits if session}), set(visits)
    for level in levels:
        if level not in sessions:
            hint = suggestion(level, sessions) if sessions else "The inputs name no session."
            raise InputError(f"no input has the session '{level}'. {hint}")
    labels = list(by_participant(visits))
    if lacking := [name for name in labels if not {(name, s) for s in levels} <= present]:
        raise InputError(f"one of the two visits is missing for {subjects(lacking)}. Exclude them.")
    if lost := [name for name in labels if {(name, s) for s in levels} & dropped]:
        warn(f"A quality rule excludes a visit of {subjects(lost)}, so the other is left out too.")
    labels = sorted(set(labels) - set(lost))
    families = None
    if contrast.family and people:
        labels = complete(people, [contrast.family], labels)
        families = np.tile(_families(people, contrast.family, labels), 2)
    design = Design(
        np.repeat([True, False], len(labels)), families=families, pairs=np.tile(labels, 2)
    )
    observations: list[list[Visit]] = [[(name, level)] for level in levels for name in labels]
    return Sample(observations, design, [f"ses-{level}" for level in levels])


def _families(people: Participants, column: str | None, labels: Sequence[str]) -> Array:
    if column:
        return np.array([people.key(cell) for cell in people.categories(column, labels).values])
    table = people.select(labels)
    found = table.find(*FAMILY_COLUMNS)
    cells = list(filter(None, table.text(found))) if found else []
    if len(set(cells)) < len(cells):
        warn(
            f"Some participants share a value of '{found}', but are permuted as if unrelated, "
            "which makes p-values too small. Set the contrast's `family`."
        )
    return np.arange(len(labels))


def _levels(people: Participants, contrast: "Contrast", values: list[str]) -> list[str]:
    table, column = people.table, contrast.column
    spelt = {people.key(cell): cell for cell in values}
    if not contrast.levels and len(values) != 2:
        remedy = "Name two as its `levels`." if len(values) > 2 else "A contrast needs two."
        raise InputError(
            f"'{column}' has {counted(len(values), 'value')} ({listing(values)}). {remedy}",
            table.path,
        )
    for level in contrast.levels:
        if people.key(level) not in spelt:
            raise InputError(
                f"nobody with data has '{level}' in '{column}'. {suggestion(level, values)}",
                table.path,
            )
    return [spelt[people.key(level)] for level in contrast.levels] or values


def _between_groups(
    contrast: "Contrast", people: Participants, visits: Sequence[Visit], dropped: set[Visit]
) -> Sample:
    labels, column = list(by_participant(visits)), str(contrast.column)
    usable = by_participant([visit for visit in visits if visit not in dropped])
    table, everybody = people.table, labels
    labels = complete(people, [column], labels)
    groups = people.categories(column, labels)
    levels = _levels(people, contrast, groups.levels)
    group = dict(zip(labels, groups.values.tolist()))
    if others := [name for name in labels if group[name] not in levels]:
        warn(f"Neither {levels[0]} nor {levels[1]}, so not compared: {subjects(others)}.")
    labels, pair = [name for name in labels if group[name] in levels], {}
    needed = [*contrast.covariates, *filter(None, (contrast.family, contrast.pair))]
    whole = set(complete(people, needed, labels))
    if contrast.pair:
        marks = people.categories(contrast.pair, labels).values
        pair = {name: people.key(mark) for name, mark in zip(labels, marks) if mark}
        seen = Counter((pair[name], group[name]) for name in pair)
        if odd := [name for name in pair if any(seen[pair[name], key] != 1 for key in levels)]:
            raise InputError(
                f"'{contrast.pair}' does not match {subjects(odd)} one to one with the other "
                "group. Correct it, or exclude them.",
                table.path,
            )
        broken = {pair[name] for name in pair if name not in whole}
        if bereft := [name for name in pair if name in whole and pair[name] in broken]:
            warn(f"Left out, as their partners lack a value: {subjects(bereft)}.")
            whole -= set(bereft)
    labels = [name for name in labels if name in whole]
    broken = {pair[name] for name in pair if name not in usable}
    if lost := [name for name in labels if name not in usable or pair.get(name) in broken]:
        partners = " or their partners" if pair else ""
        warn(f"A quality rule excludes these participants{partners}: {subjects(lost)}.")
    labels = sorted(set(labels) - set(lost))
    first = np.array([group[name] == levels[0] for name in labels], dtype=bool)
    for level, size in zip(levels, (first.sum(), len(first) - first.sum())):
        if size < 2:
            raise InputError(
                f"the group '{level}' has {counted(int(size), 'participant')}. A test needs at "
                "least two in each group.",
                table.path,
            )
    left_out = sorted(set(everybody) - set(labels))
    related = contrast.family or not pair
    covariates = people.design(contrast.covariates, labels)
    design = Design(
        first,
        covariates=covariates.values,
        families=_families(people, contrast.family, labels) if related else None,
        pairs=np.array([pair[name] for name in labels]) if pair else None,
    )
    return Sample([usable[name] for name in labels], design, levels, covariates.sentences, left_out)
