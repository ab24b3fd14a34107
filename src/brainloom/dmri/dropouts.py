"""Slices that lost their signal because the head moved while they were measured."""

import numpy as np

from brainloom.arrays import Array
from brainloom.dmri.gradients import Gradients
from brainloom.dmri.scan import Scan
from brainloom.dmri.signals import baseline
from brainloom.dmri.tensor import bent_design

_FEWEST_VOXELS = 40
_FEWEST_SPARE_VOLUMES = 6
# A dropout is this much darker than expected (as a logarithm), and as many deviations.
_LEAST_LOSS = 0.15
_DEVIATIONS = 5


def _design(gradients: Gradients) -> Array:
    return bent_design(gradients, min(len(gradients.shells) - 1, 3))


def _dark_volumes(means: Array, gradients: Gradients) -> Array:
    """Which of one slice's mean signals [N] lie far below a tensor through the others."""
    design = _design(gradients)
    logs = np.log(np.maximum(means, 1e-3 * means.max()))
    weights = np.ones(len(logs))
    # Least absolute deviations, so that the dropouts do not draw the fit to themselves.
    for _ in range(10):
        fitted = np.linalg.lstsq(design * weights[:, None], logs * weights)[0]
        losses = design @ fitted - logs
        weights = 1 / np.sqrt(np.maximum(np.abs(losses), 0.01))
    deviations = np.full(len(logs), 1.48 * np.median(np.abs(losses)))
    for shell in np.flatnonzero(gradients.counts >= 10) + 1:
        inside = gradients.shell == shell
        deviations[inside] = 1.48 * np.median(np.abs(losses[inside]))
    return gradients.weighted & (losses > np.maximum(_LEAST_LOSS, _DEVIATIONS * deviations))


def find_dropouts(scan: Scan) -> Array:
    """[slices, N]: true for each axial slice of a weighted volume that is too dark."""
    gradients = scan.gradients
    dropouts = np.zeros((scan.mask.shape[2], len(gradients)), bool)
    if len(gradients) < _design(gradients).shape[1] + _FEWEST_SPARE_VOLUMES:
        return dropouts
    levels = scan.places[:, 2]
    for level in np.flatnonzero(np.bincount(levels) >= _FEWEST_VOXELS):
        means = scan.signals[levels == level].mean(axis=0, dtype=float)
        dropouts[level] = _dark_volumes(means, gradients)
    return dropouts


def mend_dropouts(scan: Scan, dropouts: Array) -> None:
    """Replace them, in place, by what a tensor predicts from each voxel's other volumes."""
    design = _design(scan.gradients)
    for level in np.flatnonzero(dropouts.any(axis=1)):
        rows = np.flatnonzero(scan.places[:, 2] == level)
        if not len(rows):
            continue
        lost = dropouts[level]
        signals = scan.signals[rows].astype(float)
        ceiling = baseline(signals, scan.gradients)[:, None]
        logs = np.log(np.maximum(signals, 1e-2 * ceiling))
        weights = np.exp(logs.mean(axis=0)) * ~lost
        fitting = np.linalg.pinv(design * weights[:, None]) * weights
        predicted = np.exp(logs @ (design[lost] @ fitting).T)
        scan.signals[np.ix_(rows, lost)] = np.minimum(predicted, ceiling)
