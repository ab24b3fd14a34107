"""Correlation and partial correlation."""

import numpy as np
from numpy.typing import ArrayLike

from brainloom.arrays import Array
from brainloom.fmri.frames import usable_frames


def correlation(series: ArrayLike, *, runs: ArrayLike | None = None) -> Array:
    """Pearson correlation over the kept frames, each run standardised."""
    frames = usable_frames(series, runs)
    return frames.expand(standard_correlation(frames.values))


def partial_correlation(series: ArrayLike, *, runs: ArrayLike | None = None) -> Array:
    """Partial correlation from the correlation matrix after Ledoit-Wolf shrinkage."""
    frames = usable_frames(series, runs)
    return frames.expand(standard_partial(frames.values))


def standard_correlation(standard: Array) -> Array:
    matrix = np.clip(standard.T @ standard / len(standard), -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


def shrinkage(standard: Array) -> float:
    """The Ledoit-Wolf (2004) weight of the identity, for standardised [frames, regions]."""
    count, regions = standard.shape
    energy = (standard_correlation(standard) ** 2).sum()
    noise = (np.mean((standard**2).sum(axis=1) ** 2) - energy) / count
    return float(np.clip(noise / (energy - regions), 0, 1)) if energy > regions else 1.0


def standard_partial(standard: Array) -> Array:
    # The floor keeps identical regions from making the matrix singular.
    weight = max(shrinkage(standard), 1e-10)
    shrunk = (1 - weight) * standard_correlation(standard) + weight * np.eye(standard.shape[1])
    precision = np.linalg.inv(shrunk)
    scale = np.sqrt(np.diag(precision))
    partial = -(precision + precision.T) / 2 / np.outer(scale, scale)
    np.fill_diagonal(partial, 1)
    return partial
