"""From a named contrast and the participants table to a design."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, counted, listing, suggestion, warn
from brainloom.io.families import FAMILY_COLUMNS
from brainloom.io.records import label
from brainloom.io.sheet import Participants
from brainloom.io.tables import Table
from brainloom.stats.linear import Design

if TYPE_CHECKING:
    from brainloom.areas.connectomes.settings import Contrast

Visit = tuple[str, str | None]  # participant and session


@dataclass(frozen=True)
class Sample:
    observations: list[list[Visit]]  # the recordings that each observation averages
    design: Design
    levels: list[str]

    def fields(self) -> dict[str, Any]:
        """For a sidecar."""
        names = np.array([f"sub-{visits[0][0]}" for visits in self.observations])
        return {
            "Levels": self.levels,
            "Sizes": self.design.sizes,
            "Participants": [names[self.design.first], names[~self.design.first]],
            "Paired": self.design.pairs is not None,
        }


def subjects(labels: Sequence[str]) -> str:
    return listing(f"sub-{name}" for name in labels)


def by_participant(visits: Sequence[Visit]) -> dict[str, list[Visit]]:
    grouped: dict[str, list[Visit]] = {}
    for visit in sorted(visits, key=lambda visit: (visit[0], visit[1] or "")):
        grouped.setdefault(visit[0], []).append(visit)
    return grouped


def _filled(table: Table, column: str, labels: Sequence[str]) -> list[str]:
    cells = table.text(column)
    if empty := [name for name, cell in zip(labels, cells) if not cell]:
        raise InputError(
            f"'{column}' is empty for {subjects(empty)}. Fill it in, or list them under `exclude`.",
            table.path,
        )
    return cells


def _key(table: Table, cell: str) -> str:
    """What two spellings of a level share: `adhd` is `ADHD`, and `1.0` is `1`."""
    number = table.cells.number(cell)
    plain = number is None or not np.isfinite(number) or abs(number) >= 1e15
    return " ".join(cell.casefold().split()) if plain else repr(number)


def covariate_columns(table: Table, columns: Sequence[str], labels: Sequence[str]) -> Array:
    """Numbers as they are, and text as one indicator for each category but the first."""
    parts = [np.empty((len(labels), 0))]
    for column in columns:
        cells = _filled(table, column, labels)
        # Text among numbers is a slip, and must not turn them all into categories.
        if 2 * sum(map(table.cells.is_text, cells)) <= len(cells):
            parts.append(table.numbers(column)[:, None])
        else:
            kinds, codes = np.unique([_key(table, cell) for cell in cells], return_inverse=True)
            parts.append(codes[:, None] == np.arange(1, len(kinds)))
    return np.hstack(parts)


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
        families = np.tile(_families(people.select(labels), contrast.family, labels), 2)
    design = Design(
        np.repeat([True, False], len(labels)), families=families, pairs=np.tile(labels, 2)
    )
    observations: list[list[Visit]] = [[(name, level)] for level in levels for name in labels]
    return Sample(observations, design, [f"ses-{level}" for level in levels])


def _families(table: Table, column: str | None, labels: Sequence[str]) -> Array:
    if column:
        return np.array([_key(table, cell) for cell in _filled(table, column, labels)])
    found = table.find(*FAMILY_COLUMNS)
    cells = list(filter(None, table.text(found))) if found else []
    if len(set(cells)) < len(cells):
        warn(
            f"Some participants share a value of '{found}', but are permuted as if unrelated, "
            "which makes p-values too small. Set the contrast's `family`."
        )
    return np.arange(len(labels))


def _levels(table: Table, contrast: "Contrast", cells: Sequence[str]) -> list[str]:
    spelt = {_key(table, cell): cell for cell in reversed(cells)}
    column, values = contrast.column, sorted(spelt.values(), key=str.casefold)
    if not contrast.levels and len(values) != 2:
        remedy = "Name two as its `levels`." if len(values) > 2 else "A contrast needs two."
        raise InputError(
            f"'{column}' has {counted(len(values), 'value')} ({listing(values)}). {remedy}",
            table.path,
        )
    for level in contrast.levels:
        if _key(table, level) not in spelt:
            raise InputError(
                f"nobody with data has '{level}' in '{column}'. {suggestion(level, values)}",
                table.path,
            )
    return [spelt[_key(table, level)] for level in contrast.levels] or values


def _between_groups(
    contrast: "Contrast", people: Participants, visits: Sequence[Visit], dropped: set[Visit]
) -> Sample:
    labels, column = list(by_participant(visits)), str(contrast.column)
    usable = by_participant([visit for visit in visits if visit not in dropped])
    table = people.select(labels)
    cells = _filled(table, column, labels)
    levels = _levels(table, contrast, cells)
    keys = [_key(table, level) for level in levels]
    group = {name: _key(table, cell) for name, cell in zip(labels, cells)}
    if others := [name for name in labels if group[name] not in keys]:
        warn(f"Neither {levels[0]} nor {levels[1]}, so not compared: {subjects(others)}.")
    labels, pair = [name for name in labels if group[name] in keys], {}
    if contrast.pair:
        marks = _filled(people.select(labels), contrast.pair, labels)
        pair = {name: _key(table, mark) for name, mark in zip(labels, marks)}
        seen = Counter((pair[name], group[name]) for name in labels)
        if odd := [name for name in labels if any(seen[pair[name], key] != 1 for key in keys)]:
            raise InputError(
                f"'{contrast.pair}' does not match {subjects(odd)} one to one with the other "
                "group. Correct it, or exclude them.",
                table.path,
            )
    broken = {pair[name] for name in pair if name not in usable}
    if lost := [name for name in labels if name not in usable or pair.get(name) in broken]:
        partners = " or their partners" if pair else ""
        warn(f"A quality rule excludes these participants{partners}: {subjects(lost)}.")
    labels = sorted(set(labels) - set(lost))
    table, first = people.select(labels), np.array([group[name] == keys[0] for name in labels])
    for level, size in zip(levels, (first.sum(), len(first) - first.sum())):
        if size < 2:
            raise InputError(
                f"the group '{level}' has {counted(int(size), 'participant')}. A test needs at "
                "least two in each group.",
                table.path,
            )
    related = contrast.family or not pair
    design = Design(
        first,
        covariates=covariate_columns(table, contrast.covariates, labels),
        families=_families(table, contrast.family, labels) if related else None,
        pairs=np.array([pair[name] for name in labels]) if pair else None,
    )
    return Sample([usable[name] for name in labels], design, levels)
