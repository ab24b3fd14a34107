"""Removing what a set of columns explains."""

import numpy as np

from brainloom.arrays import Array

_ROUNDING = 1e-11


def basis(columns: Array) -> Array:
    """Orthonormal columns that span the given ones, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    if not (lengths > 0).any():
        return columns[:, :0]
    left, weights, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], False)
    return left[:, weights > 1e-9 * weights[0]]


def centred(values: Array) -> Array:
    """Columns without their means, and exactly 0 where they are constant."""
    result = values - values.mean(axis=0)
    result[:, np.ptp(values, axis=0) == 0] = 0
    return result


def centred_within(values: Array, groups: Array) -> Array:
    """Each row of `values` [rows, columns], less the mean of its group's rows."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    sums = np.zeros((len(sizes), values.shape[1]))
    np.add.at(sums, group, values)
    return np.asarray(values - (sums / sizes[:, None])[group])


def squares(values: Array) -> Array:
    """Each column's sum of squares."""
    return np.einsum("ij,ij->j", values, values)


def without(values: Array, nuisance: Array, size: Array) -> Array:
    """Remove orthonormal `nuisance` in place, and what is mere rounding error beside `size`."""
    if nuisance.size:
        values -= nuisance @ (nuisance.T @ values)
    values[:, squares(values) <= _ROUNDING**2 * size] = 0
    return values


def residuals(values: Array, nuisance: Array) -> Array:
    """The same for a copy."""
    copy = np.array(values, dtype=float)
    return without(copy, nuisance, squares(copy))
