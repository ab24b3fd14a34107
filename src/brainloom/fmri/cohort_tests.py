"""Tests of a mean over people, who lie along the last axis. NaN is a person without a value."""

import numpy as np

from brainloom.arrays import Array


def mean_over_people(values: Array) -> Array:
    """0 where nobody has a value."""
    return np.nansum(values, axis=-1) / np.maximum(np.isfinite(values).sum(axis=-1), 1)


def t_statistic(values: Array, floor: float = 0.0) -> Array:
    """0 where fewer than three people have a value."""
    count = np.isfinite(values).sum(axis=-1)
    mean = mean_over_people(values)
    squares = np.nansum((values - mean[..., None]) ** 2, axis=-1)
    error = np.sqrt(squares / np.maximum(count * (count - 1), 1))
    return np.where(count > 2, (mean - floor) / np.maximum(error, 1e-12), 0)


def p_above(values: Array, floor: float = 0.0) -> Array:
    """Student's one-sided test that the mean exceeds the floor."""
    from scipy.special import stdtr

    count = np.isfinite(values).sum(axis=-1)
    return np.where(count > 2, stdtr(np.maximum(count - 1, 1), -t_statistic(values, floor)), 1)


def signed_like(values: Array, reference: Array) -> Array:
    """Each row, turned round where the reference's mean is negative."""
    return values * np.where(mean_over_people(reference) < 0, -1, 1)[..., None]


def p_beyond(values: Array, floor: float = 0.0) -> Array:
    """Two-sided: that the mean is further from 0 than the floor."""
    return np.minimum(2 * p_above(signed_like(values, values), floor), 1)
