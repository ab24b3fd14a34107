"""Signs that a surface is faulty."""

import numpy as np
from scipy.special import betaincc

from brainloom.arrays import Array

_FEWEST_SCANS = 8
_LEADING = 10
# How often a sound cohort may have a scan that holds so much of a leading component.
_FALSE_ALARMS = 1e-4
_LEAST_SHARE = 0.5
# Two faulty scans can share a component. They still lie this far out, in ratio and in robust SDs.
_FAR_RATIO = 2.0
_FAR_DEVIATIONS = 6.0


def roughness(displacement: Array, triangles: Array | None) -> float:
    """The median distance of a vertex's displacement from its neighbours' mean.

    Noise in a surface raises it everywhere. A smooth or a local change of shape hardly does.
    """
    if triangles is None:
        return np.nan
    corners = displacement[triangles]
    neighbours = (corners.sum(axis=1, keepdims=True) - corners) / 2
    gaps = np.zeros(displacement.shape)
    np.add.at(gaps, triangles, corners - neighbours)
    counts = np.bincount(triangles.ravel(), minlength=len(gaps))
    return float(np.median(np.linalg.norm(gaps, axis=1) / np.maximum(counts, 1)))


def _far_from_all(gram: Array) -> Array:
    lengths = np.diag(gram)
    distances = np.median(lengths[:, None] + lengths - 2 * gram, axis=1)
    logs = np.log(np.maximum(distances, 1e-12)) / 2
    excess = logs - np.median(logs)
    spread = 1.4826 * np.median(np.abs(excess))
    return np.flatnonzero(excess > max(np.log(_FAR_RATIO), _FAR_DEVIATIONS * spread))


def _alone_in_a_component(gram: Array) -> Array:
    """For normal shapes, a scan's share of a component follows a beta distribution."""
    count = len(gram)
    centred = gram - gram.mean(axis=0)
    variances, vectors = np.linalg.eigh(centred - centred.mean(axis=1, keepdims=True))
    leading = vectors[:, variances > max(variances.mean(), 1e-10 * np.trace(gram))][:, -_LEADING:]
    shares = np.minimum((leading**2).max(axis=1, initial=0) * count / (count - 1), 1)
    chance = count * leading.shape[1] * betaincc(1 / 2, (count - 2) / 2, shares)
    return np.flatnonzero((shares > _LEAST_SHARE) & (chance < _FALSE_ALARMS))


def unusual_scans(gram: Array) -> list[int]:
    """The scans that would make a principal component alone, from all scans' inner products."""
    kept = np.arange(len(gram))
    while len(kept) >= max(_FEWEST_SCANS, 0.8 * len(gram)):
        products = gram[np.ix_(kept, kept)]
        unusual = np.union1d(_far_from_all(products), _alone_in_a_component(products))
        if not len(unusual):
            break
        kept = np.delete(kept, unusual)
    return np.setdiff1d(np.arange(len(gram)), kept).tolist()
