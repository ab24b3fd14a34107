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
        """Return [frames, series], given the [kept frames, series], which have a mean of 0."""
        whole = np.empty((len(self.kept), centred.shape[1]))
        whole[self.kept] = centred
        whole[~self.kept] = -self.covariance @ (self.coupling @ centred)
        return whole

    def known_share(self) -> Array:
        """Return the share of each frame's variance that the filled series holds: 1 if kept."""
        share = np.ones(len(self.kept))
        share[~self.kept] = np.clip(1 - np.diag(self.covariance), 0, 1)
        return share

    def unknown_past(self, lags: int) -> Array:
        """Return the [lags, lags] covariance that filling misses in the pasts of the kept frames.

        Entry [a, b] sums, over the kept frames n, the covariance of the frames n - a and n - b
        where both are censored.
        """
        censored = np.flatnonzero(~self.kept)
        first, second = np.nonzero(np.abs(np.subtract.outer(censored, censored)) < lags)
        is_kept = np.concatenate([self.kept, np.zeros(lags, dtype=bool)])
        total = np.zeros((lags, lags))
        for lag in range(1, lags):
            present = censored[first] + lag
            other_lag = present - censored[second]
            contributes = is_kept[present] & (other_lag >= 0) & (other_lag < lags)
            covariances = self.covariance[first[contributes], second[contributes]]
            total[lag] = np.bincount(other_lag[contributes], covariances, minlength=lags)
        return total


def fit_gap_filler(centred: Array, kept: Array) -> GapFiller:
    """Fit the autoregressive model to [kept frames, regions] that have a mean of 0.

    Each iteration fits it to the expected autocovariance: that of the filled series, plus the
    covariance that filling misses. Then it fills the gaps anew.
    """
    sample = centred[:, :: 1 + centred.shape[1] // _MOST_REGIONS]
    standard = sample / np.maximum(sample.std(axis=0), np.finfo(float).tiny)
    order = int(np.clip(len(standard) // _FRAMES_FOR_A_COEFFICIENT, 1, _HIGHEST_ORDER))
    censored = np.flatnonzero(~kept)
    distances = np.abs(np.subtract.outer(censored, censored))
    near = distances <= order
    # Off the diagonal, the matrix of distances holds each pair of frames twice.
    repeats = np.where(np.arange(order + 1) == 0, 1, 2)

    filled = np.zeros((len(kept), standard.shape[1]))
    filled[kept] = standard
    missed_products = np.zeros(order + 1)
    for _ in range(_ITERATIONS):
        products = lagged_products(filled, order).mean(axis=1)
        filler = _filler_for((products + missed_products) / len(kept), kept)
        filled = filler.fill(standard)
        missed_products = np.bincount(distances[near], filler.covariance[near], order + 1) / repeats
    return filler


def lagged_products(series: Array, longest: int) -> Array:
    """Return the sums of `x[n] x[n + lag]` for the lags 0 to `longest`, as [lags, series]."""
    # Padding keeps the end of a series from wrapping around to its start.
    padded_length = len(series) + longest
    size = 2 ** int(np.ceil(np.log2(padded_length)))
    power = np.abs(np.fft.rfft(series, size, axis=0)) ** 2
    return np.fft.irfft(power, size, axis=0)[: longest + 1]


def _filler_for(autocovariance: Array, kept: Array) -> GapFiller:
    """Build the filler of the autoregressive model with this autocovariance at lags 0, 1, ..."""
    from scipy import linalg, sparse

    order = len(autocovariance) - 1
    window_covariance = linalg.toeplitz(autocovariance) + _NOISE_FLOOR * np.eye(order + 1)
    # Each row of this turns a frame and those before it into an independent innovation.
    whitening = np.linalg.inv(np.linalg.cholesky(window_covariance))
    frames = len(kept)
    first_frames = sparse.csr_array(whitening[:order])
    first_frames.resize((order, frames))
    later_frames = sparse.diags_array(
        list(whitening[order]), offsets=range(order + 1), shape=(frames - order, frames)
    )
    innovations = sparse.vstack([first_frames, later_frames], format="csc")
    precision = (innovations[:, ~kept].T @ innovations).tocsc()
    among_censored = precision[:, ~kept].toarray()
    return GapFiller(kept, coupling=precision[:, kept], covariance=np.linalg.inv(among_censored))
