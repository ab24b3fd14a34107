"""From series to their wavelet coefficients in a band, in units of their noise."""

from dataclasses import dataclass, replace

import numpy as np
import pywt

from brainloom.arrays import Array
from brainloom.errors import InputError, warn
from brainloom.fmri.frames import varies
from brainloom.threads import map_threads

BAND = (0.01, 0.1)  # Hz
WAVELET = "sym8"
_LEAST_FRAMES = 32
_LEAST_COEFFICIENTS = 6
MAD_TO_SD = 1 / 0.6744897501960817
# The variance of an SD from the MAD of m values is this share of the squared SD, over m.
MAD_VARIANCE = 1.36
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
        return self.scales.frames / 2 / (2 * MAD_VARIANCE)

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
