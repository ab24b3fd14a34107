"""Partial correlation, directed by the signals' skew."""

import numpy as np
from numpy.typing import ArrayLike

from brainloom.arrays import Array
from brainloom.errors import warn
from brainloom.fmri.frames import usable_frames
from brainloom.fmri.undirected import standard_correlation, standard_partial

# Mean skewness below which the direction rule has little to go on.
WEAK_SKEW = 0.05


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
    forward = standard_correlation(values) * (moments - moments.T) > 0
    return frames.expand(np.where(forward, standard_partial(values), 0.0))


def mean_skewness(series: ArrayLike, *, runs: ArrayLike | None = None) -> float:
    values = usable_frames(series, runs).values
    return float(np.mean(values**3)) if values.size else np.nan
