"""Wavelet cross-correlation: coverage, speed and memory."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, measured_python
from brainloom import fmri
from tests.fmri.signals import covered, planted

_LARGE = """
import json, time, timeit, numpy as np
from brainloom.fmri import wavelet, wavelet_scales
from brainloom.fmri.wavelet_blocks import significant_pairs
from tests.fmri.signals import planted

rng = np.random.default_rng(0)
y, x = map(np.hstack, zip(*(planted(rng, 16, 0.95, 1000)[:2] for _ in range(20))))
scales = wavelet_scales.choose_scales(256, 1)

def whole():
    for series in (y, x):
        wavelet.require_noise(series, 1, scales)
    sets = [wavelet_scales.transform(series, scales) for series in (y, x)]
    return sets, significant_pairs(*sets, 0.05, 100_000)

def best(function):
    return min(timeit.repeat(function, timer=time.process_time, repeat=3, number=1))

((a, b), found), seconds = whole(), best(whole)
stripe = np.empty((500, 20_000))

def bare():
    for top in range(0, 20_000, 500):
        np.matmul(a.values[top : top + 500], b.values.T, out=stripe)

print(json.dumps([seconds, best(bare), int(found.first.sum())]))
"""


def wavelet_large_matrix(folder: Path) -> Iterator[Row]:
    """From 256 frames of 20,000 + 20,000 series to each one's number of significant pairs and the
    100,000 clearest pairs. The peer only multiplies the 56 coefficients in the band, in stripes
    into one buffer. Double precision, the best CPU time of three; the memory is the whole
    process's peak."""
    _, peak, output = measured_python(_LARGE)
    seconds, bare, significant = json.loads(output)
    yield Row(
        f"Thresholding 20,000 x 20,000 pairs, {significant / 4e8:.0%} of them significant",
        f"{seconds:.2f} s ({seconds / bare:.1f} times as long), {peak:.0f} MB",
        f"bare product {bare:.2f} s",
        "within 3 times, 2 GB",
        seconds <= 3 * bare and peak <= 2000,
    )


def _coverage(rng: np.random.Generator, snr: float, shared: float, noise: float = 0) -> np.ndarray:
    """Of correlations and covariances, pointwise and then simultaneous."""
    scores = []
    for _ in range(100):
        y, x, correlation, covariance = planted(rng, snr, shared, autocorrelation=noise)
        for simultaneous, summary in ((False, np.mean), (True, np.all)):
            estimate = fmri.wavelet_cross_correlation(y, x, 1, simultaneous=simultaneous)
            scores.append(summary(covered(estimate.lower, correlation, estimate.upper)))
            scores.append(
                summary(covered(estimate.covariance_lower, covariance, estimate.covariance_upper))
            )
    return np.reshape(scores, (-1, 4)).mean(axis=0)


def wavelet_coverage(folder: Path) -> Iterator[Row]:
    """95% intervals for 100 x 100 pairs over 256 frames at a TR of 1 s. Signal-to-noise is the
    ratio of energies in the band. White noise: the range over true correlations near 0, 0.5 and
    0.9, with 100 draws each. Simultaneous intervals count where they hold for every pair that has
    one. Autocorrelated noise is AR(1), at correlations near 0.5 and signal-to-noise 4."""
    rng = np.random.default_rng(1)
    for snr in (1, 2, 4, 8, 16):
        coverages = np.array([_coverage(rng, snr, shared) for shared in (0, 0.5, 0.9)])
        spans = [
            f"{low:.3f} to {high:.3f}" for low, high in zip(coverages.min(0), coverages.max(0))
        ]
        yield Row(
            f"Coverage at signal-to-noise {snr}",
            "correlation {}, covariance {}; simultaneous {} and {}".format(*spans),
            "",
            "0.93 to 0.98; at least 0.93",
            bool(coverages.min() >= 0.93 and coverages[:, :2].max() <= 0.98),
        )
    for noise in (0.1, 0.2, 0.3, 0.5):
        coverage = _coverage(rng, 4, 0.5, noise)
        text = "correlation {:.3f}, covariance {:.3f}; simultaneous {:.2f} and {:.2f}"
        what = f"Coverage with noise of lag-1 autocorrelation {noise}"
        yield Row(what, text.format(*coverage), "", "at least 0.93", bool(coverage.min() >= 0.93))


BENCHMARKS = (wavelet_large_matrix, wavelet_coverage)
