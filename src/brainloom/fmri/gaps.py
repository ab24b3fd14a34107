"""Censored frames as their expected value, given the kept frames around them.

The regions of a run share one autoregressive model, which is fitted by expectation-maximisation.
With Q the model's precision matrix, the censored frames c have the mean `-inv(Q_cc) Q_ck x_k` and
the covariance `inv(Q_cc)`. Unlike a spline, that mean returns to 0 inside a long gap.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from brainloom.arrays import Array

_HIGHEST_ORDER = 30
_FRAMES_FOR_A_COEFFICIENT = 6
_ITERATIONS = 12
_MOST_REGIONS = 128
# White noise of this variance keeps the model of band-passed series invertible.
_NOISE_FLOOR = 1e-4


@dataclass(frozen=True)
class GapFiller:
    """One linear map for all series of a run, so that a confound stays what it is to a region."""

    kept: Array  # [frames]
    coupling: Any  # Q_ck, sparse
    covariance: Array  # [censored, censored]: what stays unknown of a standardised series

    def fill(self, centred: Array) -> Array:
        """[frames, series] from [kept frames, series] that have a mean of 0."""
        whole = np.empty((len(self.kept), centred.shape[1]))
        whole[self.kept] = centred
        whole[~self.kept] = -self.covariance @ (self.coupling @ centred)
        return whole

    def known_share(self) -> Array:
        """[frames]: how much of each one's variance the filled series holds."""
        share = np.ones(len(self.kept))
        share[~self.kept] = np.clip(1 - np.diag(self.covariance), 0, 1)
        return share

    def unknown_past(self, lags: int) -> Array:
        """[lags, lags]: the covariance that filling misses, summed over the kept frames' pasts."""
        censored = np.flatnonzero(~self.kept)
        first, second = np.nonzero(np.abs(np.subtract.outer(censored, censored)) < lags)
        is_kept = np.concatenate([self.kept, np.zeros(lags, dtype=bool)])
        total = np.zeros((lags, lags))
        for lag in range(1, lags):
            present = censored[first] + lag
            other_lag = present - censored[second]
            counts = is_kept[present] & (other_lag >= 0) & (other_lag < lags)
            covariances = self.covariance[first[counts], second[counts]]
            total[lag] = np.bincount(other_lag[counts], covariances, minlength=lags)
        return total


def fit_gap_filler(centred: Array, kept: Array) -> GapFiller:
    """For [kept frames, regions] that have a mean of 0."""
    sample = centred[:, :: 1 + centred.shape[1] // _MOST_REGIONS]
    standard = sample / np.maximum(sample.std(axis=0), np.finfo(float).tiny)
    order = int(np.clip(len(standard) // _FRAMES_FOR_A_COEFFICIENT, 1, _HIGHEST_ORDER))
    censored = np.flatnonzero(~kept)
    distances = np.abs(np.subtract.outer(censored, censored))
    near = distances <= order
    # Off the diagonal, the matrix of distances holds each pair of frames twice.
    repeats = np.where(np.arange(order + 1) == 0, 1, 2)

    whole = np.zeros((len(kept), standard.shape[1]))
    whole[kept] = standard
    unknown = np.zeros(order + 1)
    for _ in range(_ITERATIONS):
        products = lagged_products(whole, order).mean(axis=1)
        filler = _filler_for((products + unknown) / len(kept), kept)
        whole = filler.fill(standard)
        unknown = np.bincount(distances[near], filler.covariance[near], order + 1) / repeats
    return filler


def lagged_products(series: Array, longest: int) -> Array:
    """[longest + 1, series]: the sum of `x[n] x[n + lag]`."""
    size = 2 ** int(np.ceil(np.log2(len(series) + longest)))
    power = np.abs(np.fft.rfft(series, size, axis=0)) ** 2
    return np.fft.irfft(power, size, axis=0)[: longest + 1]


def _filler_for(autocovariance: Array, kept: Array) -> GapFiller:
    from scipy import linalg, sparse

    order = len(autocovariance) - 1
    window = linalg.toeplitz(autocovariance) + _NOISE_FLOOR * np.eye(order + 1)
    # Each row of this turns a frame and those before it into an independent innovation.
    whitening = np.linalg.inv(np.linalg.cholesky(window))
    frames = len(kept)
    start = sparse.csr_array(whitening[:order])
    start.resize((order, frames))
    rest = sparse.diags_array(
        list(whitening[order]), offsets=range(order + 1), shape=(frames - order, frames)
    )
    innovations = sparse.vstack([start, rest], format="csc")
    precision = (innovations[:, ~kept].T @ innovations).tocsc()
    return GapFiller(kept, precision[:, kept], np.linalg.inv(precision[:, ~kept].toarray()))
