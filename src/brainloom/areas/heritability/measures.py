"""The heritability of each feature of a measure, and the few traits that sum the measure up."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.heritability.cohort import Cohort, Summaries, assemble
from brainloom.arrays import Array
from brainloom.errors import InputError, blame
from brainloom.genetics.univariate import trait_heritability
from brainloom.io.covariates import Column, joined
from brainloom.io.measures import Means, Stored, load_measure, mean_of_rows
from brainloom.io.participants import Participants, Rules, read_participants, subjects
from brainloom.io.tables import read_table
from brainloom.io.tree import entity
from brainloom.stats.permutation import Progress, adjust_fdr, adjust_holm
from brainloom.stats.projection import basis, centred, residuals

if TYPE_CHECKING:
    from brainloom.areas.heritability.settings import FitSettings


_PIECE = 8192
_COLUMNS = ("n", "heritability", "lower", "upper", "p")
_SHARED = ("shared", "shared_lower", "shared_upper", "shared_p")


def own_confounds(
    block: str,
    settings: "FitSettings",
    table: Participants | None,
    people: Sequence[str],
    figures: Mapping[str, Array] | None = None,
) -> Array:
    """The confounds of one block alone, without their means. Our quality figures can be named."""
    columns = []
    for name in settings.block_confounds.get(block, ()):
        if figures and name in figures and not (table and table.table.find(name)):
            columns.append(Column(name, "number", figures[name]))
        elif table:
            columns.append(table.column(name, people))
        else:
            raise InputError("heritability.block_confounds needs a table: set `participants`.")
        if lacking := [who for who, gap in zip(people, columns[-1].missing) if gap]:
            raise InputError(
                f"{name}, a confound of {block}, is missing for {subjects(lacking)}. Fill it "
                "in, or exclude them."
            )
    return centred(joined(columns, len(people)).values)


@dataclass(frozen=True)
class Traits:
    """A measure as one row per participant of a cohort."""

    name: str
    stored: Stored
    cohort: Cohort
    values: Means
    confounds: Array  # its own

    def pieces(self) -> Iterator[Array]:
        return (self.values[:, at : at + _PIECE] for at in range(0, self.values.shape[1], _PIECE))


def open_traits(
    path: Path, participants: Path | None, settings: "FitSettings", rules: Rules
) -> Traits:
    name, stored, rows = str(entity(path, "measure")), load_measure(path), dict[str, list[int]]()
    for row, (who, _) in enumerate(stored.visits):
        rows.setdefault(who, []).append(row)
    cohort = assemble(settings, participants, {name: set(rows)}, rules=rules)
    groups = [rows[who] for who in cohort.people]
    figures = {
        key: mean_of_rows(np.array(own, float), groups) for key, own in stored.quality.items()
    }
    table = read_participants(participants, rules) if participants else None
    confounds = own_confounds(name, settings, table, cohort.people, figures)
    return Traits(name, stored, cohort, Means([stored.values], groups), confounds)


def feature_table(traits: Traits, progress: Progress) -> dict[str, Array]:
    cohort, found = traits.cohort, []
    design = basis(np.hstack([cohort.design, traits.confounds]))
    for _, piece in zip(progress(range(0, traits.values.shape[1], _PIECE)), traits.pieces()):
        with blame(cohort.source):
            found.append(
                trait_heritability(piece, cohort.relatedness, design, households=cohort.households)
            )
    names = (*_COLUMNS, *(_SHARED if cohort.households else ()))
    columns = {name: np.concatenate([getattr(one, name) for one in found]) for name in names}
    corrected = {"p_fwe": adjust_holm(columns["p"]), "p_fdr": adjust_fdr(columns["p"])}
    return traits.stored.space.columns() | columns | corrected


def summary(traits: Traits, count: int, label: str) -> dict[str, Array]:
    """The features themselves if they are few, or else their leading principal components.

    A vector's features may differ in their units, so they are standardised first.
    """
    own, space = basis(traits.confounds), traits.stored.space
    if space.form == "vector" and len(space.names) <= count:
        columns = {f"{label}_{name}": one for name, one in zip(space.names, traits.values[:, :].T)}
        for values in columns.values():
            known = np.isfinite(values)
            values[known] = residuals(values[known, None], basis(centred(traits.confounds[known])))[
                :, 0
            ]
        return {name: one for name, one in columns.items() if np.nanstd(one) > 0}
    gram, fixed = (
        np.zeros((traits.values.shape[0],) * 2),
        basis(np.hstack([traits.cohort.design, own])),
    )
    for piece in traits.pieces():
        piece = piece[:, np.isfinite(piece).any(axis=0)]
        left = residuals(np.where(np.isnan(piece), np.nanmean(piece, axis=0), piece), fixed)
        if space.form == "vector":
            left /= np.maximum(left.std(axis=0), np.finfo(float).tiny)
        gram += left @ left.T
    variances, vectors = (one[..., ::-1][..., :count] for one in np.linalg.eigh(gram))
    scores = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(vectors.shape[1])])
    kept = np.flatnonzero(variances > 1e-10 * variances[0])
    return {f"{label}_pc{n + 1}": scores[:, n] * np.sqrt(variances[n]) for n in kept}


def read_summaries(paths: Sequence[Path]) -> Summaries:
    found: dict[str, dict[str, float]] = {}
    for table in map(read_table, paths):
        people = [name.removeprefix("sub-") for name in table.text("participant_id")]
        found |= {name: dict(zip(people, table.numbers(name))) for name in table.columns[1:]}
    return found
