"""Connectivity of series smoothed by a cosine expansion (Chung et al. 2019)."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.fmri.frames import run_starts, usable_frames

# The paper's 119 terms for 1,200 frames of 0.72 s.
MAX_FREQUENCY = 0.069  # Hz
_LEAST_DEGREE = 3


@lru_cache(maxsize=8)
def cosine_basis(frames: int, degree: int) -> Array:
    """Return orthonormal cosines as [frames, degree + 1]. Column k has k half periods."""
    times = (np.arange(frames) + 0.5) / frames
    waves = np.cos(np.pi * np.outer(times, np.arange(degree + 1)))
    return waves / np.linalg.norm(waves, axis=0)


def cosine_degree(frames: int, tr: float, max_frequency: float) -> int:
    """Return the last cosine up to `max_frequency`. Cosine k has `k / (2 frames TR)` Hz."""
    half_cycles = 2 * frames * tr * max_frequency
    return min(int(half_cycles + 1e-9), frames - 1)


def cosine_connectivity(
    series: ArrayLike,
    tr: float,
    max_frequency: float = MAX_FREQUENCY,
    *,
    runs: ArrayLike | None = None,
) -> Array:
    """Correlate the slow part of each region's signal with that of each other.

    Each run is fitted by least squares with cosines, at its kept frames (Chung et al. 2019).

    Parameters
    ----------
    series : array [frames, regions]
        Regional signals, in any unit. A row of NaN is a censored frame.
    tr : float
        The time between frames, in seconds.
    max_frequency : float
        The fastest cosine, in Hz.
    runs : array [frames], optional
        A label for each frame's run. Each run is standardised by itself.

    Returns
    -------
    array [regions, regions]
        The correlations of the fitted series.

    Examples
    --------
    >>> import numpy as np
    >>> from brainloom import fmri
    >>> slow = np.sin(np.arange(400) / 10)[:, None]
    >>> series = slow + 0.5 * np.random.default_rng(0).standard_normal((400, 2))
    >>> print(fmri.cosine_connectivity(series, tr=1)[0, 1].round(1))
    0.9
    """
    frames = usable_frames(series, runs)
    values = np.asarray(series, dtype=float)
    labels = np.zeros(len(values)) if runs is None else np.asarray(runs)
    pieces = []
    terms = 0
    for run in np.split(values, run_starts(labels)):
        kept = ~np.isnan(run).all(axis=1)
        if kept.sum() < 2:
            continue
        basis = cosine_basis(len(run), cosine_degree(len(run), tr, max_frequency))
        if not kept.all():
            # Over the kept frames alone, the cosines must be made orthonormal again.
            vectors, singular_values, _ = np.linalg.svd(basis[kept], full_matrices=False)
            basis = vectors[:, singular_values > 1e-8]
        present = run[np.ix_(kept, frames.usable)]
        standardised = (present - present.mean(axis=0)) / present.std(axis=0)
        pieces.append(basis.T @ standardised)
        terms += basis.shape[1] - 1
    if terms < _LEAST_DEGREE:
        raise InputError(
            f"Up to {max_frequency:g} Hz the series has only {terms} cosine terms. Raise that "
            "frequency, or exclude the run."
        )
    # The basis is orthonormal, so the fitted series correlate as their coefficients do.
    coefficients = np.concatenate(pieces)
    coefficients /= np.linalg.norm(coefficients, axis=0)
    matrix = np.clip(coefficients.T @ coefficients, -1, 1)
    np.fill_diagonal(matrix, 1)
    return frames.expand(matrix)
