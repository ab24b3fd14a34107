"""From a named contrast and the participants table to a design."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, counted, listing, suggestion, tell, warn
from brainloom.io.covariates import Column, joined
from brainloom.io.participants import Participants, subjects
from brainloom.io.people import FAMILY_COLUMNS
from brainloom.io.records import Visit, label
from brainloom.stats.linear import Design
from brainloom.stats.projection import centred
from brainloom.stats.regression import Regression

if TYPE_CHECKING:
    from brainloom.config.contrasts import Contrast

Figures = Mapping[str, Mapping[Visit, float]]  # our own quality figures, by name


@dataclass(frozen=True)
class Sample:
    """Who takes part in a contrast, and how. A row is one of `regression`."""

    observations: list[list[Visit]]  # the recordings that each observation averages
    regression: Regression
    pairs: tuple[Array, Array] | None  # with these, a row is one observation minus another
    labels: list[str]  # the participant of each row; of a matched pair, the first
    levels: list[str] = field(default_factory=list)  # the groups, or else the two visits
    groups: Array | None = None  # of each row
    slope: Column | None = None
    two_groups: Design | None = None  # where it is about just two groups or two visits
    entered: Sequence[str] = ()  # a sentence for each covariate
    left_out: Sequence[str] = ()  # those with data who take no part

    @property
    def design(self) -> Design:
        if self.two_groups is None:
            raise InputError(
                f"it has {len(self.levels)} groups ({listing(self.levels)}), and this test takes "
                "two. Name two as its `levels`, or test them all with --analysis statistics."
            )
        return self.two_groups

    def fields(self) -> dict[str, Any]:
        """For a sidecar."""
        names = np.array([f"sub-{visits[0][0]}" for visits in self.observations])
        if self.two_groups:
            members = [names[self.two_groups.first], names[~self.two_groups.first]]
        else:
            names = names[: len(self.labels)]
            members = (
                [names]
                if self.groups is None
                else [names[self.groups == one] for one in self.levels]
            )
        return {
            "Levels": self.levels,
            "Sizes": [len(one) for one in members],
            "Participants": members,
            "Paired": self.pairs is not None,
            "Covariates": self.entered,
            "LeftOut": [f"sub-{name}" for name in self.left_out],
        }


def repeats(contrast: "Contrast") -> tuple[str, list[str]]:
    """The entity that each participant has two of, and their labels; no labels if there is none."""
    named = {"ses": contrast.visits, "task": contrast.tasks, "cond": contrast.conditions}
    key = next((key for key, values in named.items() if values), "ses")
    return key, [label(text.removeprefix(f"{key}-")) for text in named[key]]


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


def sample_for(
    name: str,
    contrast: "Contrast",
    people: Participants | None,
    visits: Sequence[Visit],
    dropped: Collection[Visit] = (),
    figures: Figures | None = None,
) -> Sample:
    """`dropped` are those of the recordings that a quality rule has left out.

    Where tasks or conditions are compared, they stand in `visits` in the place of sessions.
    """
    try:
        return _Sampler(contrast, people, visits, set(dropped), figures or {}).sample()
    except InputError as error:
        raise InputError(f"contrast {name}: {error.message}", error.path) from error


@dataclass
class _Sampler:
    contrast: "Contrast"
    people: Participants | None
    visits: Sequence[Visit]
    dropped: set[Visit]
    figures: Figures

    @property
    def table(self) -> Participants:
        if self.people is None:
            raise InputError("its columns come from a participants table: set `participants`.")
        return self.people

    def sample(self) -> Sample:
        contrast, everybody = self.contrast, list(by_participant(self.visits))
        self._usable = by_participant([one for one in self.visits if one not in self.dropped])
        key, repeated = repeats(contrast)
        labels = self._with_both(everybody, key, repeated) if repeated else everybody
        labels, levels, group = self._grouped(labels) if contrast.column else (labels, [], {})
        labels, pair = self._complete(labels, levels, group)
        groups = np.array([group[name] for name in labels]) if levels else None
        for level in levels:
            if (size := int(np.sum(groups == level))) < 2:
                raise InputError(
                    f"the group '{level}' has {counted(size, 'participant')}. A test needs at "
                    "least two in each group.",
                    self.table.table.path,
                )
        if len(labels) < 2:
            raise InputError(f"only {counted(len(labels), 'participant')} can take part.")
        covariates = joined(
            [self._column(name, labels) for name in contrast.covariates], len(labels)
        )
        slope = self._column(contrast.slope, labels, number=True) if contrast.slope else None
        tell(*covariates.sentences)
        related = self.people and (contrast.family or (not pair and (levels or slope)))
        families = _families(self.table, contrast.family, labels) if related else None
        blocks = self.table.categories(contrast.blocks, labels).values if contrast.blocks else None
        observations, rows = [self._usable[name] for name in labels], np.arange(len(labels))
        pairs, design = None, None
        if repeated:
            observations = [[(name, one)] for one in repeated for name in labels]
            pairs = rows, rows + len(labels)
        if repeated and not (levels or slope or contrast.covariates):
            twice = None if families is None else np.tile(families, 2)
            design = Design(
                np.repeat([True, False], len(labels)), families=twice, pairs=np.tile(rows, 2)
            )
        elif len(levels) == 2 and not (slope or repeated):
            marks = np.array([pair[name] for name in labels]) if pair else None
            design = Design(
                np.asarray(groups == levels[0]),
                covariates=covariates.values,
                families=families,
                pairs=marks,
                blocks=blocks,
            )
            if (pairs := design.pairs) is not None:
                labels, groups = [labels[row] for row in pairs[0]], None
        if design:
            regression = design.regression
        else:
            tested, more = _tested(groups, levels, slope, len(labels))
            adjusted = centred(np.hstack([more, covariates.values]))
            regression = Regression.of(
                tested, adjusted, count=len(labels), families=families, blocks=blocks
            )
        left_out = sorted(set(everybody) - {visits[0][0] for visits in observations})
        levels = levels or [f"{key}-{one}" for one in repeated]
        return Sample(
            observations,
            regression,
            pairs,
            labels,
            levels,
            groups,
            slope,
            design,
            covariates.sentences,
            left_out,
        )

    def _with_both(self, labels: list[str], key: str, levels: list[str]) -> list[str]:
        what = {"ses": "visit", "task": "task", "cond": "condition"}[key]
        sessions, present = sorted({one for _, one in self.visits if one}), set(self.visits)
        for level in levels:
            if level not in sessions:
                hint = suggestion(level, sessions) if sessions else "The inputs name no session."
                raise InputError(f"no input has the session '{level}'. {hint}")
        if lacking := [name for name in labels if not {(name, s) for s in levels} <= present]:
            raise InputError(
                f"one of the two {what}s is missing for {subjects(lacking)}. Exclude them."
            )
        if lost := [name for name in labels if {(name, s) for s in levels} & self.dropped]:
            warn(
                f"A quality rule excludes a {what} of {subjects(lost)}, so the other is left out "
                "too."
            )
        self._usable = {name: [(name, one) for one in levels] for name in labels}
        return sorted(set(labels) - set(lost))

    def _grouped(self, labels: list[str]) -> tuple[list[str], list[str], dict[str, str]]:
        people, column = self.table, str(self.contrast.column)
        labels = complete(people, [column], labels)
        groups = people.categories(column, labels)
        spelt, values = {people.key(cell): cell for cell in groups.levels}, groups.levels
        for level in self.contrast.levels:
            if people.key(level) not in spelt:
                raise InputError(
                    f"nobody with data has '{level}' in '{column}'. {suggestion(level, values)}",
                    people.table.path,
                )
        levels = [spelt[people.key(level)] for level in self.contrast.levels] or values
        if len(levels) < 2 or (
            len(levels) > 2 and (self.contrast.pair or 2 * len(levels) > len(labels))
        ):
            numbers = people.kind(column)[0] == "number" and len(levels) > 2
            remedy = "Name two as its `levels`." if len(levels) > 2 else "A contrast needs two."
            raise InputError(
                f"'{column}' has {counted(len(levels), 'value')} ({listing(levels)}). "
                + ("To test an amount, name it as `slope`." if numbers else remedy),
                people.table.path,
            )
        group = dict(zip(labels, groups.values.tolist()))
        if others := [name for name in labels if group[name] not in levels]:
            warn(f"Neither {' nor '.join(levels)}, so not compared: {subjects(others)}.")
        return [name for name in labels if group[name] in levels], levels, group

    def _complete(
        self, labels: list[str], levels: list[str], group: Mapping[str, str]
    ) -> tuple[list[str], dict[str, str]]:
        """Those who have every value and a usable recording, and their pairs if there are any."""
        contrast, pair = self.contrast, dict[str, str]()
        needed = [
            *contrast.covariates,
            *filter(None, (contrast.slope, contrast.blocks, contrast.family, contrast.pair)),
        ]
        tabled = [name for name in needed if not self._is_figure(name)]
        whole = set(complete(self.table, tabled, labels) if tabled else labels)
        for name in filter(self._is_figure, needed):
            have = [one for one in labels if one in self._usable]
            if gaps := [one for one, gap in zip(have, self._column(name, have).missing) if gap]:
                if len(gaps) == len(have):
                    raise InputError(
                        f"no recording has a value of {name}. Give confound files, or a column of "
                        "that name."
                    )
                warn(f"Left out, with no value of {name}: {subjects(gaps)}.")
                whole -= set(gaps)
        if contrast.pair:
            marks = self.table.categories(contrast.pair, labels).values
            pair = {name: self.table.key(mark) for name, mark in zip(labels, marks) if mark}
            seen = Counter((pair[name], group[name]) for name in pair)
            if odd := [name for name in pair if any(seen[pair[name], key] != 1 for key in levels)]:
                raise InputError(
                    f"'{contrast.pair}' does not match {subjects(odd)} one to one with the other "
                    "group. Correct it, or exclude them.",
                    self.table.table.path,
                )
            broken = {pair[name] for name in pair if name not in whole}
            if bereft := [name for name in pair if name in whole and pair[name] in broken]:
                warn(f"Left out, as their partners lack a value: {subjects(bereft)}.")
                whole -= set(bereft)
        labels = [name for name in labels if name in whole]
        broken = {pair[name] for name in pair if name not in self._usable}
        if lost := [
            name for name in labels if name not in self._usable or pair.get(name) in broken
        ]:
            partners = " or their partners" if pair else ""
            warn(f"A quality rule excludes these participants{partners}: {subjects(lost)}.")
        return sorted(set(labels) - set(lost)), pair

    def _is_figure(self, name: str) -> bool:
        """A column of the table wins over our own figure of that name."""
        return name in self.figures and not (self.people and self.people.table.find(name))

    def _column(self, name: str, labels: Sequence[str], number: bool = False) -> Column:
        if not self._is_figure(name):
            return (
                self.table.numbers(name, labels, ranges=True)
                if number
                else self.table.column(name, labels)
            )
        own = self.figures[name]
        means = [np.mean([own.get(visit, np.nan) for visit in self._usable[one]]) for one in labels]
        return Column(name, "number", np.array(means), "from the quality table")


def _tested(
    groups: Array | None, levels: Sequence[str], slope: Column | None, count: int
) -> tuple[Array | None, Array]:
    """The columns that are tested, and those that an interaction must be adjusted for.

    Each group is set against the last one.
    """
    none = np.empty((count, 0))
    marks = none if groups is None else (groups[:, None] == np.array(levels[:-1])).astype(float)
    if slope is None:
        return (None if groups is None else marks), none
    if not np.ptp(slope.values):
        raise InputError(
            f"'{slope.name}' is {slope.values[0]:g} for everybody, so it has no slope."
        )
    amount = centred(slope.values[:, None])
    return (amount, none) if groups is None else (marks * amount, np.hstack([marks, amount]))
