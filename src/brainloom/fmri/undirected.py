"""Correlation and partial correlation, and the latter directed by the signals' skew."""

import numpy as np
from numpy.typing import ArrayLike

from brainloom.arrays import Array
from brainloom.errors import warn
from brainloom.fmri.frames import usable_frames

# Mean skewness below which the direction rule has little to go on.
WEAK_SKEW = 0.05


def correlation(series: ArrayLike, *, runs: ArrayLike | None = None) -> Array:
    """Pearson correlation over the kept frames, each run standardised."""
    frames = usable_frames(series, runs)
    return frames.expand(_correlation(frames.values))


def partial_correlation(series: ArrayLike, *, runs: ArrayLike | None = None) -> Array:
    """Partial correlation from the correlation matrix after Ledoit-Wolf shrinkage."""
    frames = usable_frames(series, runs)
    return frames.expand(_partial(frames.values))


def skew_connectivity(series: ArrayLike, *, runs: ArrayLike | None = None) -> Array:
    """The shrunk partial correlation in the inferred direction, and 0 in the other.

    With z standardised and `g = log cosh(max(z, 0))`, i drives j (the row is the source) where
    `corr(i, j) * mean(g(z_i) z_j - z_i g(z_j)) > 0` (Hyvarinen and Smith 2013). The rule assumes
    positively skewed signals, and warns where they are not. `series` is [frames, regions], with
    NaN rows and `runs` as in `prediction_correlation`.
    """
    frames = usable_frames(series, runs)
    values = frames.values
    if values.size and np.mean(values**3) < WEAK_SKEW:
        warn(
            f"The signals have little or no positive skew (mean skewness below {WEAK_SKEW}), so "
            "the directions of the skew estimator are unreliable. Filtering can remove the skew."
        )
    positive = np.maximum(values, 0)
    moments = (np.logaddexp(positive, -positive) - np.log(2)).T @ values
    forward = _correlation(values) * (moments - moments.T) > 0
    return frames.expand(np.where(forward, _partial(values), 0.0))


def mean_skewness(series: ArrayLike, *, runs: ArrayLike | None = None) -> float:
    values = usable_frames(series, runs).values
    return float(np.mean(values**3)) if values.size else np.nan


def _correlation(standard: Array) -> Array:
    matrix = np.clip(standard.T @ standard / len(standard), -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


def shrinkage(standard: Array) -> float:
    """The Ledoit-Wolf (2004) weight of the identity, for standardised [frames, regions]."""
    count, regions = standard.shape
    energy = (_correlation(standard) ** 2).sum()
    noise = (np.mean((standard**2).sum(axis=1) ** 2) - energy) / count
    return float(np.clip(noise / (energy - regions), 0, 1)) if energy > regions else 1.0


def _partial(standard: Array) -> Array:
    # The floor keeps identical regions from making the matrix singular.
    weight = max(shrinkage(standard), 1e-10)
    shrunk = (1 - weight) * _correlation(standard) + weight * np.eye(standard.shape[1])
    precision = np.linalg.inv(shrunk)
    scale = np.sqrt(np.diag(precision))
    partial = -(precision + precision.T) / 2 / np.outer(scale, scale)
    np.fill_diagonal(partial, 1)
    return partial
