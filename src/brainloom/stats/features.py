"""One linear model for many features, tested by permutation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brainloom.arrays import Array, seeded
from brainloom.errors import InputError
from brainloom.stats.nulls import Features, Scheme, schemes_of
from brainloom.stats.permutation import Progress, adjust_fdr, p_values, share_reaching
from brainloom.stats.regression import Regression

_PIECE = 2048
# Correlations in single precision that differ by less are tied.
_TIE = 2e-6


@dataclass(frozen=True)
class LinearTest:
    """The result of `linear_test`. A feature that cannot be fitted has NaN; a constant one, p = 1.

    Attributes
    ----------
    statistic : array [features]
        t for one tested column, and F for several, as least squares gives them.
    p, p_fwe, p_fdr : array [features]
        Two-sided p-values: uncorrected, family-wise over all features, and by false discovery rate.
    effect, lower, upper : array [features] or [columns, features]
        The slope with its 95% interval, in the values' units for one unit of the tested column.
    scale : array [features]
        The residual standard deviation.
    n : array [features]
        How many observations have the feature.
    """

    statistic: Array
    p: Array
    p_fwe: Array
    p_fdr: Array
    effect: Array
    lower: Array
    upper: Array
    scale: Array
    n: Array


def linear_test(
    values: ArrayLike,
    tested: ArrayLike,
    covariates: ArrayLike | None = None,
    *,
    blocks: ArrayLike | None = None,
    families: ArrayLike | None = None,
    permutations: int = 5000,
    seed: int = 0,
) -> LinearTest:
    """Test whether each feature depends on `tested`, once `covariates` are allowed for.

    The p-values hold where groups or sites differ in size and spread: a statistic must be rare
    both among permutations and among flips of the residuals' signs.

    Parameters
    ----------
    values : array [observations, features]
        NaN marks a missing value. A memory map is read in pieces.
    tested : array [observations] or [observations, columns]
        Such as age, or 0 and 1 for two groups. The intercept is implied.
    covariates : array [observations] or [observations, columns], optional
        Numbers to adjust for.
    blocks : array [observations], optional
        A label such as the site. Permutations stay within each.
    families : array [observations], optional
        A label that relatives share. Permutations keep each family together.
    permutations : int
        How many to draw. A design with no more arrangements than these is enumerated.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    LinearTest
        Each feature's effect, interval, statistic and p-values.

    Examples
    --------
    >>> import numpy as np
    >>> from brainloom import stats
    >>> age = np.arange(20.0)
    >>> values = np.random.default_rng(0).normal(size=(20, 3)) + np.outer(age, [0.5, 0, 0])
    >>> print(stats.linear_test(values, age, permutations=999).p_fwe < 0.05)
    [ True False False]
    """
    table = np.asanyarray(values)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not table.size or table.dtype.kind not in "biuf":
        raise InputError("The values must be numbers, as [observations, features].")
    design = Regression.of(tested, covariates, count=len(table), families=families, blocks=blocks)
    return assess(table, design, schemes_for(table, design, permutations, seeded(seed)))


def _starts(values: Any) -> range:
    return range(0, values.shape[1], _PIECE)


def _piece(values: Any, start: int) -> Array:
    piece = np.asarray(values[:, start : start + _PIECE])
    if np.isinf(piece).any():
        raise InputError("A value is infinite. Correct it, or mark it as missing.")
    return piece


def schemes_for(
    values: Any, design: Regression, permutations: int, rng: np.random.Generator
) -> list[Scheme]:
    gaps = any(np.isnan(_piece(values, start)).any() for start in _starts(values))
    return schemes_of(design, permutations, rng, gaps)


def fitted_pieces(values: Any, design: Regression, progress: Progress = iter) -> Iterator[Features]:
    """`values` is [observations, features], and need only give its shape and slices of columns."""
    return (Features(design, _piece(values, start)) for start in progress(_starts(values)))


def assess(
    values: Any, design: Regression, schemes: Sequence[Scheme], progress: Progress = iter
) -> LinearTest:
    """One piece of the features is in memory at a time."""
    largest = [np.zeros(len(scheme)) for scheme in schemes]
    parts = []
    for piece in fitted_pieces(values, design, progress):
        found = [
            p_values(partial(piece.sizes, one), len(one), len(piece) * design.width, slack=_TIE)
            for one in schemes
        ]
        for top, one in zip(largest, found):
            np.maximum(top, one.largest, out=top)
        p = np.max([one.uncorrected for one in found], axis=0)
        fit = (piece.statistic, piece.effect, piece.margin, piece.scale, piece.n)
        parts.append((found[0].observed, p, *fit))
    observed, p, statistic, effect, margin, scale, n = (
        np.concatenate(column, axis=-1) for column in zip(*parts)
    )
    p_fwe = np.max([share_reaching(top, observed - _TIE) for top in largest], axis=0)
    p, p_fwe = (np.where(np.isnan(scale), np.nan, one) for one in (p, p_fwe))
    effect, margin = (one[0] if design.width == 1 else one for one in (effect, margin))
    return LinearTest(
        statistic, p, p_fwe, adjust_fdr(p), effect, effect - margin, effect + margin, scale, n
    )
