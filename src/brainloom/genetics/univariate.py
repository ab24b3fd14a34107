"""Heritability of each trait from its own REML fit, and of many traits together."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.genetics import structure
from brainloom.genetics.profiles import profiles
from brainloom.genetics.shares import Axis, estimate_share
from brainloom.stats.permutation import adjust_fdr

_GRID_VALUES = 2**22


@dataclass(frozen=True)
class TraitHeritability:
    """The result of `trait_heritability`.

    A trait that is constant, or that no two relatives have, gets NaN.

    Attributes
    ----------
    n : array [P]
        How many subjects have the trait.
    heritability, lower, upper : array [P]
        The genetic share of variance, from 0 to 1, with its 95% profile-likelihood interval.
    p : array [P]
        Of the likelihood ratio against a heritability of 0.
    shared, shared_lower, shared_upper, shared_p : array [P] or None
        The same four for the shared environment, if `households` were given.
    """

    n: Array
    heritability: Array
    lower: Array
    upper: Array
    p: Array
    shared: Array | None = None
    shared_lower: Array | None = None
    shared_upper: Array | None = None
    shared_p: Array | None = None

    @property
    def p_fdr(self) -> Array:
        """Benjamini and Hochberg's adjustment over the traits that have a `p`."""
        return adjust_fdr(self.p)


def trait_heritability(
    traits: ArrayLike,
    relatedness: Any,
    design: ArrayLike | None = None,
    *,
    households: Sequence[Hashable] | None = None,
) -> TraitHeritability:
    """Estimate each trait's heritability by its own REML fit, on the subjects who have it.

    Heritability is `m g / (m g + shared + environmental)`, with `g` the genetic variance and `m`
    the mean diagonal of those subjects' relatedness. `p` refers the likelihood ratio to an equal
    mixture of 0 and chi-squared(1), and the interval excludes 0 where `p < 0.025`.

    Traits that lack the same subjects share their work, so each further pattern of missing values
    costs time.

    Parameters
    ----------
    traits : array [N, P]
        A row for each subject, in any units. NaN is a missing value.
    relatedness : array or sparse matrix [N, N]
        Twice the kinship, or a genomic relationship matrix.
    design : array [N, S], optional
        All fixed effects, the intercept included. The default is an intercept alone.
    households : sequence [N], optional
        A label for each subject. It adds a component that those of one label share.

    Returns
    -------
    TraitHeritability
        Each trait's share of variance, interval and p-value.

    Examples
    --------
    >>> import numpy as np
    >>> from brainloom import genetics
    >>> rng = np.random.default_rng(0)
    >>> identical_twins = np.kron(np.eye(500), np.ones((2, 2)))
    >>> traits = rng.normal(size=(500, 1)).repeat(2, axis=0) + rng.normal(size=(1000, 2))
    >>> print(genetics.trait_heritability(traits, identical_twins).heritability.round(1))
    [0.5 0.5]
    """
    study = _Study(traits, relatedness, design, households)
    step = _GRID_VALUES // (study.axes[0][0].count * study.axes[0][1].count)
    found = np.empty((len(study.orders), 4, study.traits.shape[1]))
    for start in range(0, study.traits.shape[1], step):
        own = study.traits[:, start : start + step]
        for part, order, axes in zip(found, study.orders, study.axes):
            deviance = profiles(own, study.design, study.blocks, order, axes).deviance
            part[:, start : start + step] = estimate_share(deviance, axes)
    return study.result(found, study.present())


def overall_heritability(
    traits: ArrayLike,
    relatedness: Any,
    design: ArrayLike | None = None,
    *,
    households: Sequence[Hashable] | None = None,
) -> TraitHeritability:
    """The genetic share of the standardised traits' summed variance, as fields of length 1.

    One share is fitted to all traits at once. A mean of single estimates would lie above 0 on
    noise, as none of them can be negative. Correlated traits repeat each other's evidence, so the
    deviance is scaled to the number of independent traits that would vary as much.
    """
    study = _Study(traits, relatedness, design, households)
    scale, found = _independent_share(study.traits, study.design), []
    for order, axes in zip(study.orders, study.axes):
        pooled = profiles(study.traits, study.design, study.blocks, order, axes).pooled()
        with np.errstate(divide="ignore", invalid="ignore"):
            found.append(estimate_share(scale * pooled.deviance, axes))
    return study.result(np.array(found), study.present().max(axis=1, keepdims=True))


def _independent_share(traits: Array, design: Array) -> float:
    """P over the sum of the squared correlations of P traits, without what chance adds to it."""
    present = np.isfinite(traits) & np.isfinite(design).all(axis=1, keepdims=True)
    residuals = np.zeros(traits.shape)
    for column, own in enumerate(present.T):
        values = traits[own, column]
        residuals[own, column] = values - design[own] @ np.linalg.lstsq(design[own], values)[0]
    lengths = np.linalg.norm(residuals, axis=0)
    residuals, present = residuals[:, lengths > 0] / lengths[lengths > 0], present[:, lengths > 0]
    counts, width = present.sum(axis=0), present.shape[1]
    both = present.T.astype(float) @ present
    chance = (both / np.outer(counts, counts))[~np.eye(width, dtype=bool)].sum()
    total = ((residuals.T @ residuals) ** 2).sum() - chance
    return width / max(total, width, 1)


class _Study:
    """The checked input, split into families, with relatedness scaled to a mean diagonal of 1."""

    def __init__(
        self,
        traits: ArrayLike,
        relatedness: Any,
        design: ArrayLike | None,
        households: Sequence[Hashable] | None,
    ) -> None:
        self.traits = as_columns(traits, "traits")
        count = len(self.traits)
        self.design = np.ones((count, 1)) if design is None else as_columns(design, "design")
        self.design = self.design.astype(float)
        if len(self.design) != count or (households is not None and len(households) != count):
            raise InputError(f"The design and households need one row for each of {count} rows.")
        related = structure.as_relatedness(relatedness, count)
        if not related.diagonal().mean() > 0:
            raise InputError(
                "The relatedness matrix is not positive semi-definite: its diagonal is not "
                "positive. Write each subject's relatedness to itself there, usually 1."
            )
        matrices = [related / related.diagonal().mean()]
        matrices += [] if households is None else [structure.household_matrix(households)]
        self.diagonal, self.blocks = matrices[0].diagonal(), structure.split_families(matrices)
        structure.require_separable(matrices, np.full((count, 1), count**-0.5))
        genes = max(float(one.values.max()) for one in self.blocks)
        self.orders: list[tuple[int, ...]] = [(0,)]
        self.axes = [(Axis(48, genes, 1 - 1e-5), Axis(1, 1, 0.5))]
        if households is not None:
            homes = float(matrices[1].sum(axis=1).max())
            self.orders = [(0, 1), (1, 0)]
            self.axes = [
                (Axis(36, first, 1 - 1e-4), Axis(24, second, 1 - 1e-3))
                for first, second in ((genes, homes), (homes, genes))
            ]

    def present(self) -> Array:
        return np.isfinite(self.traits) & np.isfinite(self.design).all(axis=1, keepdims=True)

    def result(self, found: Array, present: Array) -> TraitHeritability:
        """`found` is [components, 4, P], for the mean diagonal of everyone's relatedness."""
        counts = present.sum(axis=0)
        own = np.einsum("n,np->p", self.diagonal, present) / np.maximum(counts, 1)
        totals = 1 + (own - 1) * found[0, :3]
        found[1:, :3] = np.minimum(found[1:, :3] / totals[0], 1)
        found[0, :3] *= own / totals
        return TraitHeritability(counts, *found.reshape(4 * len(found), -1))


def as_columns(values: ArrayLike, what: str) -> Array:
    """Floats keep their precision, so that a large table is not copied."""
    array = np.asarray(values)
    if array.ndim not in (1, 2) or not len(array):
        raise InputError(f"The {what} must be subjects x columns, not of shape {array.shape}.")
    array = array if array.dtype.kind == "f" else array.astype(float)
    return array[:, None] if array.ndim == 1 else array
