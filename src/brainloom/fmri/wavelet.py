"""Band-limited cross-covariance and cross-correlation with intervals (Efromovich and Smirnova).

Each series is a signal plus white noise. In an orthonormal wavelet basis the noise stays white, so
the finest scale gives its variance, and the scales of the band give the signal.
"""

from dataclasses import dataclass, replace

import numpy as np
import pywt
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from brainloom.arrays import Array
from brainloom.errors import InputError, warn
from brainloom.fmri.frames import varies
from brainloom.fmri.wavelet_noise import MAD_TO_SD, require_noise
from brainloom.fmri.wavelet_nulls import Null, Test, two_sided
from brainloom.threads import map_threads

BAND = (0.01, 0.1)  # Hz
WAVELET = "sym8"
_LEAST_FRAMES = 32
_LEAST_COEFFICIENTS = 6
# The variance of an SD from the MAD of m values is this share of the squared SD, over m.
_MAD_VARIANCE = 1.36
_BLOCK_VALUES = 2**18
Gain = tuple[float, float, Array]


@dataclass(frozen=True)
class Scales:
    frames: int  # the first so many are used
    levels: tuple[int, ...]  # level j holds 1 / (2^(j + 1) TR) to 1 / (2^j TR)
    band: tuple[float, float]  # what the levels span, in Hz

    @property
    def sizes(self) -> Array:
        """The number of coefficients of each level."""
        return np.array([self.frames >> level for level in self.levels])

    def sums(self, values: Array) -> Array:
        """Over each level's coefficients, along the last axis."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes, axis=-1)


def choose_scales(frames: int, tr: float, band: tuple[float, float] = BAND) -> Scales:
    """The levels that start within the band and are centred in it, but never the finest."""
    if not tr > 0 or not 0 < band[0] < band[1]:
        raise InputError("The TR must be positive, and the band must run from low to high.")
    fitting = [j for j in range(2, 20) if band[0] <= 0.5 / 2**j / tr <= band[1] / np.sqrt(2)]
    if not fitting:
        raise InputError(
            f"At a TR of {tr:g} s no wavelet scale fits {band[0]:g} to {band[1]:g} Hz. Widen "
            "the band."
        )
    levels = tuple(j for j in fitting if frames >= 2 * 2**j)
    used = frames - frames % 2 ** max(levels, default=0)
    if used < _LEAST_FRAMES or sum(used >> j for j in levels) < _LEAST_COEFFICIENTS:
        raise InputError(f"{frames} frames at a TR of {tr:g} s are too few for the band.")
    if len(levels) < len(fitting):
        warn(f"{frames} frames are too few for the slowest scales of the band, which are left out.")
    if 0.25 / tr <= band[1]:
        warn(
            f"At a TR of {tr:g} s the finest scale reaches the band, so some signal counts as "
            "noise: correlations come out too large, and intervals are unreliable."
        )
    return Scales(used, levels, (0.5 / 2 ** levels[-1] / tr, 1 / 2 ** levels[0] / tr))


@dataclass(frozen=True)
class Coefficients:
    """Series in the band. One that is constant or has gaps is all zeros, with noise NaN."""

    values: Array  # [series, coefficients], in units of each series' noise
    noise: Array  # [series]: the noise's SD
    scales: Scales
    count: float  # the energy that noise alone puts into `values`
    independent: Array  # [levels]: how many coefficients cleaning leaves free to vary

    @property
    def spectrum(self) -> Array:
        """[series, levels]: the energy of signal and noise together."""
        return self.scales.sums(self.values**2)

    @property
    def energy(self) -> Array:
        """The signal's energy without the noise's; 0 or less means no signal."""
        return np.einsum("ij,ij->i", self.values, self.values) - self.count

    @property
    def snr(self) -> Array:
        """The signal's energy in the band over the noise's."""
        return np.where(np.isnan(self.noise), np.nan, self.energy / self.count)

    @property
    def freedom(self) -> float:
        """The degrees of freedom of an ordinary variance that is as precise as the noise's."""
        return self.scales.frames / 2 / (2 * _MAD_VARIANCE)

    def take(self, rows: Array | slice) -> "Coefficients":
        return replace(self, values=self.values[rows], noise=self.noise[rows])


def _decompose(series: Array, scales: Scales) -> tuple[Array, Array]:
    smooth, details = np.ascontiguousarray(series[: scales.frames].T), []
    for _ in range(scales.levels[-1]):
        smooth, detail = pywt.dwt(smooth, WAVELET, "periodization", axis=1)
        details.append(detail)
    return np.hstack([details[j - 1] for j in scales.levels]), details[0]


def noise_gain(cleaned: Array, scales: Scales) -> Gain:
    """What cleaning leaves of unit white noise.

    That is its energy in the band, its finest variance, and each level's independent coefficients.
    Filters and confound regression remove more of it from the band than from the finest scale.
    `cleaned` is an orthogonal matrix after those steps.
    """
    band, finest = _decompose(cleaned, scales)
    covariance = band.T @ band
    energy, spread = scales.sums(np.diag(covariance)), scales.sums((covariance**2).sum(axis=0))
    independent = np.maximum(energy**2 / np.maximum(spread, 1e-300), 1)
    return float(energy.sum()), float(np.median((finest**2).sum(axis=0))), independent


def transform(series: Array, scales: Scales, gain: Gain | None = None) -> Coefficients:
    """Decompose [frames, series], given the `noise_gain` of their cleaning if they had any."""
    width = int(scales.sizes.sum())
    count, finest_gain, independent = gain or (width, 1.0, scales.sizes)
    values, noise = np.empty((series.shape[1], width)), np.empty(series.shape[1])

    def fill(columns: slice) -> None:
        block = np.asarray(series[: scales.frames, columns], dtype=float)
        usable = varies(block)
        block = block if usable.all() else np.where(usable, block, 0)
        band, finest = _decompose(block - block.mean(axis=0), scales)
        size, middle = np.sort(np.abs(finest), axis=1), finest.shape[1] // 2
        spread = (size[:, middle] + size[:, -middle - 1]) / 2 * MAD_TO_SD / np.sqrt(finest_gain)
        noise[columns] = np.where(spread > 1e-9 * size[:, -1], spread, np.nan)
        values[columns] = np.nan_to_num(band / noise[columns, None])

    step = max(1, _BLOCK_VALUES // scales.frames)
    map_threads(fill, [slice(start, start + step) for start in range(0, len(noise), step)])
    return Coefficients(values, noise, scales, count, independent)


@dataclass(frozen=True)
class Confidence:
    """How many standard errors an interval reaches."""

    factor: float
    simultaneous: bool


def confidence(alpha: float, freedom: float, pairs: int | None = None) -> Confidence:
    """For one pair, or by Bonferroni's bound for all `pairs` at once.

    So far out in the tail the error of the noise's estimate counts, as it does in Student's t.
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha}.")
    if pairs is None:
        return Confidence(float(-ndtri(alpha / 2)), False)
    return Confidence(float(-stdtrit(freedom, alpha / 2 / pairs)), True)


@dataclass(frozen=True)
class Pairs:
    """Pairs of series, as a matrix or as a list. Everything is in units of the noise."""

    products: Array
    first: Array  # the energies, shaped to broadcast against `products`
    second: Array
    unit: Array  # of covariance
    count: float
    finest: int

    @classmethod
    def every(cls, y: Coefficients, x: Coefficients) -> "Pairs":
        unit = np.outer(y.noise, x.noise) / y.scales.frames
        half = y.scales.frames // 2
        return cls(y.values @ x.values.T, y.energy[:, None], x.energy, unit, y.count, half)

    @classmethod
    def matched(cls, y: Coefficients, x: Coefficients) -> "Pairs":
        products, unit = np.einsum("ij,ij->i", y.values, x.values), y.noise * x.noise
        half = y.scales.frames // 2
        return cls(products, y.energy, x.energy, unit / y.scales.frames, y.count, half)

    @property
    def covariance(self) -> Array:
        return self.products * self.unit

    @property
    def band_correlation(self) -> Array:
        """The plain correlation in the band, with the noise left in."""
        return self.products / np.sqrt((self.first + self.count) * (self.second + self.count))

    @property
    def covariance_error(self) -> Array:
        variance = np.maximum(self.first, 0) + np.maximum(self.second, 0) + self.count
        return np.sqrt(variance) * self.unit

    def correlation(self, level: Confidence) -> tuple[Array, Array, Array]:
        """The estimate and its bounds, within [-1, 1]; NaN where a series has no signal.

        By the delta method, the variance is `base + slope * r^2`.
        """
        a, b = (1 / np.where(energy > 0, energy, np.nan) for energy in (self.first, self.second))
        r = np.clip(self.products * np.sqrt(a) * np.sqrt(b), -1, 1)
        base = a + b + self.count * a * b
        weight = self.count / 2 + self.count**2 * _MAD_VARIANCE / self.finest
        slope = weight * (a**2 + b**2) - (a + b)
        reach = level.factor * np.sqrt(base + slope * r**2)
        lower, upper = r - reach, r + reach
        if level.simultaneous:
            # Far in the tail the variance at the true value counts, not that at the estimate.
            square = 1 - level.factor**2 * slope
            with np.errstate(invalid="ignore", divide="ignore"):
                root = level.factor * np.sqrt(base * square + slope * r**2)
                lower = np.minimum(lower, np.where(square > 0, (r - root) / square, -1))
                upper = np.maximum(upper, np.where(square > 0, (r + root) / square, 1))
        return r, np.maximum(lower, -1), np.minimum(upper, 1)


@dataclass(frozen=True)
class WaveletCorrelation:
    """Matrices of [P, Q]. The correlation is NaN where a series has no signal in the band."""

    covariance: Array
    correlation: Array
    lower: Array
    upper: Array
    covariance_lower: Array
    covariance_upper: Array
    thresholded: Array  # the covariance, or 0 where it is not significant among all pairs
    frames: int  # the first so many were used
    scales: tuple[int, ...]
    band: tuple[float, float]  # what those scales span, in Hz
    p: Array | None = None  # of each pair by itself


def wavelet_cross_correlation(
    y: ArrayLike,
    x: ArrayLike,
    tr: float,
    alpha: float = 0.05,
    simultaneous: bool = False,
    *,
    band: tuple[float, float] = BAND,
    test: Test = "unrelated",
) -> WaveletCorrelation:
    """Covariance and correlation of the signals in `y` [T, P] and `x` [T, Q], within a band in Hz.

    The correlation is that of the signals without their noise. Intervals have level `1 - alpha`
    for each pair, or for all at once if `simultaneous`. They assume white noise, independent
    between `y` and `x`, and describe this recording, not a population. Remove drifts first, and
    do not low-pass.

    `thresholded` and `p` ask whether a pair shares more than unrelated series with its spectra
    would. With `test="fixed"` they ask the paper's question, whether noise alone explains the
    product of these two signals; many pairs of unrelated signals pass that test.
    """
    both = [np.asarray(series) for series in (y, x)]
    both = [series[:, None] if series.ndim == 1 else series for series in both]
    if any(s.ndim != 2 or not s.shape[1] for s in both) or len(both[0]) != len(both[1]):
        raise InputError(
            f"Give two sets of series as frames x series, with the same frames, not of shapes "
            f"{both[0].shape} and {both[1].shape}."
        )
    scales = choose_scales(len(both[0]), tr, band)
    for series in both:
        if not varies(series[: scales.frames]).any():
            raise InputError("Every series of one set is constant or has missing frames.")
        require_noise(series, tr, scales)
    first, second = (transform(series, scales) for series in both)
    pairs = Pairs.every(first, second)
    size, covariance, error = pairs.products.size, pairs.covariance, pairs.covariance_error
    level = confidence(alpha, first.freedom, size if simultaneous else None)
    null = Null.of(first, second, alpha, test)
    scores = null.scores(pairs.products, slice(None), slice(None))
    return WaveletCorrelation(
        covariance,
        *pairs.correlation(level),
        covariance - level.factor * error,
        covariance + level.factor * error,
        np.where(np.abs(scores) <= null.factor, 0, covariance),
        scales.frames,
        scales.levels,
        scales.band,
        two_sided(scores),
    )
