"""Re-centring each person's epochs on their own mean covariance (Zanini et al. 2018).

It reads no labels, but it needs a batch of epochs from each person, test persons too.
"""

import warnings

import numpy as np

from brainloom.arrays import Array

FEWEST_EPOCHS = 10
_SHRINKAGE = 0.01
_MIXED = 0.8  # the share of epochs that must come from units with several classes


def shrunk(covariances: Array, share: float) -> Array:
    """Covariances [epochs, n, n] plus `share` of their mean variance, which makes them regular."""
    sizes = np.trace(covariances, axis1=1, axis2=2) / covariances.shape[1]
    sizes = np.maximum(sizes, 1e-6 * np.median(sizes) or sizes.max() or 1.0)
    return covariances + share * sizes[:, None, None] * np.eye(covariances.shape[1])


def whitener(covariances: Array) -> Array:
    """The symmetric matrix that takes the Riemannian mean of some covariances to the identity.

    Parameters
    ----------
    covariances : ndarray, shape (epochs, n, n)
        Positive definite, in any unit.

    Returns
    -------
    ndarray, shape (n, n)

    Examples
    --------
    >>> whitener(np.array([np.diag([1.0, 2]), np.diag([16.0, 8])])).diagonal().round(3)
    array([0.5, 0.5])
    """
    from pyriemann.tangentspace import TangentSpace

    unit = np.median(np.trace(covariances, axis1=1, axis2=2))
    # The mean is near enough long before pyRiemann's tolerance is met.
    with warnings.catch_warnings(action="ignore"):
        variances, axes = np.linalg.eigh(TangentSpace().fit(covariances / unit).reference_)
    return axes / np.sqrt(unit * variances) @ axes.T


def aligned(signals: Array, units: Array) -> Array:
    """Epochs, with those of each unit whitened by their own mean covariance.

    Parameters
    ----------
    signals : ndarray, shape (epochs, channels, samples)
    units : ndarray, shape (epochs,)
        The person and visit of each.

    Returns
    -------
    ndarray of float32, shape (epochs, channels, samples)
        Without a unit, and of about size 1.
    """
    result = np.empty(signals.shape, np.float32)
    for unit in np.unique(units):
        rows = np.flatnonzero(units == unit)
        products = np.array([one @ one.T for one in (signals[row].astype(float) for row in rows)])
        matrix = whitener(shrunk(products / signals.shape[2], _SHRINKAGE))
        result[rows] = matrix.astype(signals.dtype) @ signals[rows]
    return result


def recentred(covariances: Array, units: Array) -> Array:
    """The same for positive definite covariances [epochs, n, n]."""
    result = np.empty_like(covariances)
    for unit in np.unique(units):
        matrix = whitener(covariances[units == unit])
        result[units == unit] = matrix @ covariances[units == unit] @ matrix
    return result


def can_align(labels: Array, units: Array) -> bool:
    """Not where a person or visit has one class: re-centring would remove what tells them apart."""
    mixed = [unit for unit in np.unique(units) if np.ptp(labels[units == unit])]
    return bool(np.isin(units, mixed).mean() >= _MIXED)
