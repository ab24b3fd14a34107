"""Rank-1 atoms, and how alike two sets of them are."""

from dataclasses import dataclass

import numpy as np

from brainloom.arrays import Array


@dataclass(frozen=True)
class Atoms:
    """Atom k is the outer product of two unit vectors."""

    spatial: Array  # [atoms, channels]
    temporal: Array  # [atoms, samples]


def unit_rows(values: Array) -> Array:
    norms = np.linalg.norm(values, axis=1, keepdims=True)
    return values / np.where(norms > 0, norms, 1)


def atom_correlations(first: Atoms, second: Atoms) -> Array:
    """The absolute inner product of each two atoms, at the shift where it is largest.

    Examples
    --------
    >>> atoms = Atoms(np.array([[1.0, 0], [0.6, 0.8]]), np.eye(2))
    >>> atom_correlations(atoms, atoms).round(2).tolist()
    [[1.0, 0.6], [0.6, 1.0]]
    """
    size = 2 * first.temporal.shape[1]
    spectra = np.fft.rfft(first.temporal, size)[:, None] * np.fft.rfft(second.temporal, size).conj()
    over_time = np.abs(np.fft.irfft(spectra, size)).max(axis=2)
    return np.abs(first.spatial @ second.spatial.T) * over_time


def match_atoms(truth: Atoms, found: Atoms) -> tuple[Array, Array, Array, Array]:
    """Pair true with found atoms one to one.

    Returns the indices of both, and each pair's absolute correlation of topographies and, at the
    best shift, of waveforms.
    """
    from scipy.optimize import linear_sum_assignment

    def centred(values: Array) -> Array:
        return unit_rows(values - values.mean(axis=1, keepdims=True))

    spatial = np.abs(centred(truth.spatial) @ centred(found.spatial).T)
    temporal = np.array(
        [
            [np.abs(np.correlate(one, other, "full")).max() for other in unit_rows(found.temporal)]
            for one in unit_rows(truth.temporal)
        ]
    )
    rows, columns = linear_sum_assignment(spatial * temporal, maximize=True)
    return rows, columns, spatial[rows, columns], temporal[rows, columns]
