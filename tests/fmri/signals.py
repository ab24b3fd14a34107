"""Signals in the wavelet scales 3 to 5 with a known correlation, for tests and benchmarks."""

import numpy as np
import pywt
from scipy.signal import lfilter


def planted(rng, snr, shared, size=100, frames=256, autocorrelation=0.0):
    """y, x, and their signals' correlation and covariance.

    `snr` is the signal's energy over that of white noise in the band. Every signal has the share
    `shared` of its variance from one common source.
    """
    counts = [frames // 32, frames // 16, frames // 8]
    total = sum(counts)
    series = []
    units = []
    common = rng.standard_normal(total)
    for _ in range(2):
        unit = np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.standard_normal((size, total))
        units.append(unit / np.linalg.norm(unit, axis=1, keepdims=True))
        band = np.split(units[-1] * np.sqrt(total * snr), np.cumsum(counts[:2]), axis=1)
        empty = [np.zeros((size, frames // n)) for n in (32, 4, 2)]
        signal = pywt.waverec([empty[0], *band, *empty[1:]], "sym8", "periodization", axis=1)
        noise = lfilter([1], [1, -autocorrelation], rng.standard_normal((size, frames + 50)))
        series.append((signal + noise[:, 50:] * np.sqrt(1 - autocorrelation**2)).T)
    correlation = units[0] @ units[1].T
    return *series, correlation, correlation * total * snr / frames


def covered(lower, truth, upper):
    """For each pair that has an interval, whether it holds the truth."""
    return ((lower <= truth) & (truth <= upper))[np.isfinite(lower)]
