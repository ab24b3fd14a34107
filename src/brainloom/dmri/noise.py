"""The noise of a magnitude image: its level, and the floor that it puts under weak signals."""

import numpy as np

from brainloom.arrays import Array
from brainloom.dmri.gradients import Gradients
from brainloom.dmri.signals import baseline, usable
from brainloom.dmri.tensor import bent_design

_MOST_VOXELS = 5000
_FEWEST_DIRECTIONS = 15


def noise_level(signals: Array, gradients: Gradients) -> float:
    """The noise's standard deviation, from what a tensor leaves of the lowest b-values [V, N].

    It is NaN where a tensor leaves nothing.
    """
    reach = np.sort(gradients.bvals[gradients.weighted])[:_FEWEST_DIRECTIONS][-1]
    volumes = np.flatnonzero(gradients.bvals <= reach + 100)
    low = gradients.take(volumes)
    design = bent_design(low, min(len(low.shells) - 1, 3))
    freedom = len(low) - design.shape[1]
    if freedom < 1:
        return float("nan")
    values = signals[:: max(1, len(signals) // _MOST_VOXELS)][:, volumes].astype(float)
    values = values[usable(values, low)]
    logs = np.log(np.maximum(values, 1e-2 * baseline(values, low)[:, None]))
    weights = np.exp(logs.mean(axis=0))
    fitting = np.linalg.pinv(design * weights[:, None]) * weights
    residuals = values - np.exp(logs @ (design @ fitting).T)
    # The median of chi-squared, after Wilson and Hilferty.
    expected = freedom * (1 - 2 / (9 * freedom)) ** 3
    return float(np.sqrt(np.median((residuals**2).sum(axis=1)) / expected))


def without_floor(signals: Array, gradients: Gradients, noise: float | Array) -> Array:
    """Magnitudes [V, N] whose mean is the true signal: M - noise² / (2 M).

    A Rician magnitude exceeds the signal A by about noise² / (2 A). The mean of the result is
    within a tenth of the noise wherever A is above the noise. No value depends on another, so the
    volumes' noise stays independent, which the networks' training needs. Values can be negative,
    and a fit must not clip them.
    """
    if not np.any(noise):
        return signals
    corrected = signals - noise**2 / (2 * np.maximum(signals, noise / 4))
    # Fits divide by the baseline, so that must stay positive.
    baselines = ~gradients.weighted
    corrected[:, baselines] = np.maximum(corrected[:, baselines], signals[:, baselines] / 2)
    return corrected.astype(signals.dtype, copy=False)
