"""From the stored imaging traits and the tables to a fit, and from its modes back to matrices."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.areas.heritability import traits as step
from brainloom.areas.heritability.cohort import Cohort, Summaries, assemble
from brainloom.areas.heritability.measures import own_confounds
from brainloom.arrays import Array
from brainloom.errors import blame
from brainloom.genetics.reml import VarianceComponents, variance_components
from brainloom.io.files import about
from brainloom.io.momenta import DEVIATIONS
from brainloom.io.participants import Rules, read_participants
from brainloom.io.tables import read_matrix
from brainloom.shape.components import gram_matrix
from brainloom.stats.logeuclidean import from_coordinates
from brainloom.stats.projection import basis

if TYPE_CHECKING:
    from brainloom.areas.heritability.settings import FitSettings


@dataclass(frozen=True)
class Model:
    cohort: Cohort
    blocks: dict[str, step.Block]
    traits: step.Traits
    fit: VarianceComponents
    everyone: Cohort  # also those who lack some traits, and so are not in the joint fit
    single: list[step.Row]
    removed: dict[str, Array]  # a basis of each block's own confounds, over its stored vectors

    def fields(self) -> dict[str, Any]:
        """For the sidecar of the table of heritabilities."""
        fit, traits = self.fit, self.traits
        free = len(self.cohort.people) - len(self.cohort.effects)
        return {
            "Families": fit.families,
            "Resampling": fit.resampling,
            "RestrictedLogLikelihood": fit.log_likelihood - free * np.log(traits.units).sum(),
            "MeanSelfRelatedness": fit.self_relatedness,
            "FixedEffects": self.cohort.effects,
            "Covariates": self.cohort.entered,
            "Components": {kind: len(traits.of(kind)) for kind in self.blocks},
            "TableTraits": list(self.everyone.traits),
        }

    def modes(self, kind: str, settings: "FitSettings") -> tuple[Array, dict[str, Array]]:
        """A block's mean and one SD of each mode, as weights of its stored vectors."""
        block = self.blocks[kind]
        changes = step.mode_changes(self.fit, self.traits, settings.ridge, settings.modes)
        modes = {
            name: _adjusted(block.direction(one[kind]), self.removed[kind])
            for name, one in changes
            if kind in one
        }
        return block.averaging.mean(axis=0), modes


def _adjusted(values: Array, removed: Array) -> Array:
    return values - removed @ (removed.T @ values)


def _inner_products(block: str, path: Path) -> Array:
    if block == "shape":
        return read_matrix(path)[0]
    vectors = np.load(path, mmap_mode="r")
    return gram_matrix(lambda row: vectors[row] - vectors[0], len(vectors))


def fit_model(
    sources: Mapping[str, Path],
    participants: Path | None,
    settings: "FitSettings",
    seed: int,
    progress: Callable[..., Any],
    rules: Rules | None = None,
    summaries: Summaries | None = None,
) -> Model:
    """`sources` holds each imaging block's file: the inner products, or the coordinates."""
    facts = {block: about(path) for block, path in sources.items()}
    present = {block: set(fields["Participants"]) for block, fields in facts.items()}
    given = (settings, participants, present, facts.get("connectivity", {}).get("LeftOut"), rules)
    cohort, everyone = (assemble(*given, partial, summaries) for partial in (False, True))
    table = (
        read_participants(participants, rules)
        if participants and settings.block_confounds
        else None
    )
    removed = {
        kind: basis(own_confounds(kind, settings, table, facts[kind]["Participants"]))
        for kind in sources
    }
    grams = {
        kind: _adjusted(_adjusted(_inner_products(kind, path), removed[kind]).T, removed[kind]).T
        for kind, path in sources.items()
    }
    blocks = {
        kind: step.reduce_block(
            grams[kind],
            facts[kind]["Participants"],
            cohort,
            cohort.components(kind, settings),
            kind,
        )
        for kind in sources
    }
    sizes = (
        _adjusted(np.array(facts["shape"]["LogSizes"]), removed["shape"])
        if "shape" in facts
        else None
    )
    traits = step.join_traits(cohort, blocks, sizes)
    with blame(cohort.source):
        fit = variance_components(
            *(traits.values / traits.units, cohort.relatedness, cohort.design),
            households=cohort.households,
            bootstrap=settings.bootstrap,
            seed=seed,
            max_iterations=settings.max_iterations,
            progress=progress,
        )
        stored = {
            kind: grams[kind] @ one.direction(np.eye(len(traits.of(kind))))
            for kind, one in blocks.items()
        }
        stored |= {} if sizes is None else {"size": sizes[:, None]}
        owners = {
            kind: facts["shape" if kind == "size" else kind]["Participants"] for kind in stored
        }
        single = step.heritability_rows(
            everyone, *step.all_traits(everyone, traits, stored, owners)
        )
    return Model(cohort, blocks, traits, fit, everyone, single, removed)


def mode_matrices(
    coordinates: Path, mean: Array, modes: Mapping[str, Array]
) -> Iterator[tuple[str, int, Array]]:
    """Each mode's covariance matrix at each number of standard deviations."""
    centre, *directions = np.array([mean, *modes.values()]) @ np.load(coordinates, mmap_mode="r")
    for name, direction in zip(modes, directions):
        for deviation in DEVIATIONS:
            yield name, deviation, from_coordinates(centre + deviation * direction)
