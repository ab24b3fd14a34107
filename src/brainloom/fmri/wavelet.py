"""Band-limited cross-covariance and cross-correlation with intervals (Efromovich and Smirnova).

Each series is a signal plus noise. The finest wavelet scale gives the noise's variance, the scales
above the band give its autocorrelation, and the scales of the band give the signal.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from brainloom.arrays import Array
from brainloom.errors import InputError, warn
from brainloom.fmri.frames import varies
from brainloom.fmri.wavelet_colour import sample_of, with_noise_model
from brainloom.fmri.wavelet_noise import require_noise
from brainloom.fmri.wavelet_nulls import Null, Test, two_sided
from brainloom.fmri.wavelet_scales import (
    BAND,
    Coefficients,
    choose_scales,
    finest_scale,
    gain_without_cleaning,
    transform,
)


@dataclass(frozen=True)
class Confidence:
    """How many standard errors an interval reaches."""

    factor: float
    simultaneous: bool


def confidence(alpha: float, freedom: float, pairs: int | None = None) -> Confidence:
    """Return the reach of a two-sided interval for one pair, or for all `pairs` at once.

    The latter is Bonferroni's bound. So far out in the tail the error of the noise's estimate
    counts, so it takes Student's t with `freedom` degrees of freedom.
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha}.")
    if pairs is None:
        return Confidence(float(-ndtri(alpha / 2)), False)
    tail = alpha / 2 / pairs
    return Confidence(float(-stdtrit(freedom, tail)), True)


@dataclass(frozen=True)
class _Side:
    """One set's series, shaped to broadcast against the other's."""

    energy: Array  # the signal's, in units of the noise in the band
    ratio: Array  # of that noise's variance to the finest scale's
    uncertainty: Array  # the variance of that noise variance's logarithm
    tilt: Array  # as in `Colour`

    @classmethod
    def of(cls, series: Coefficients, shape: tuple[int, ...]) -> "_Side":
        uncertainty = 2 / series.freedom + series.colour.variance
        return cls(
            energy=series.energy.reshape(shape),
            ratio=series.colour.ratio.reshape(shape),
            uncertainty=uncertainty.reshape(shape),
            tilt=series.colour.tilt.reshape(shape),
        )


@dataclass(frozen=True)
class Pairs:
    """Pairs of series, as a matrix or as a list."""

    products: Array  # in units of the noise at the finest scale
    unit: Array  # of covariance
    first: _Side
    second: _Side
    count: float  # the energy of white noise in the band: about the number of coefficients
    has_intervals: bool

    @classmethod
    def every(cls, y: Coefficients, x: Coefficients) -> "Pairs":
        """Pair each series of `y` with each of `x`, which gives matrices of [P, Q]."""
        return cls(
            products=y.values @ x.values.T,
            unit=np.outer(y.noise, x.noise) / y.scales.frames,
            first=_Side.of(y, (-1, 1)),
            second=_Side.of(x, (-1,)),
            count=y.count,
            has_intervals=y.has_intervals,
        )

    @classmethod
    def matched(cls, y: Coefficients, x: Coefficients) -> "Pairs":
        """Pair each series of `y` with the one at the same place in `x`, which gives lists."""
        return cls(
            products=np.vecdot(y.values, x.values),
            unit=y.noise * x.noise / y.scales.frames,
            first=_Side.of(y, (-1,)),
            second=_Side.of(x, (-1,)),
            count=y.count,
            has_intervals=y.has_intervals,
        )

    @property
    def covariance(self) -> Array:
        return self.products * self.unit

    @property
    def _band_noise(self) -> Array:
        return np.sqrt(self.first.ratio * self.second.ratio)

    @property
    def _tilt(self) -> Array:
        return (self.first.tilt + self.second.tilt) / 2

    @property
    def band_correlation(self) -> Array:
        """The plain correlation in the band, with the noise left in."""
        first_energy = self.first.energy + self.count
        second_energy = self.second.energy + self.count
        energies = first_energy * second_energy
        norms = np.sqrt(np.where(energies > 0, energies, np.nan))
        return self.products / self._band_noise / norms

    @property
    def covariance_error(self) -> Array:
        """The covariance's standard error, from `variance = signal_y + signal_x + count`."""
        if not self.has_intervals:
            return np.full(self.products.shape, np.nan)
        first_signal = np.maximum(self.first.energy, 0)
        second_signal = np.maximum(self.second.energy, 0)
        variance = first_signal + second_signal + self.count
        return np.sqrt(variance * self._tilt) * self._band_noise * self.unit

    def _inverse_energy(self, side: _Side) -> Array:
        """Return 1 over each signal's energy, or NaN where it cannot be told from the noise."""
        has_signal = (side.energy > 0) & self.has_intervals
        return 1 / np.where(has_signal, side.energy, np.nan)

    def _variance_terms(self, inverse_y: Array, inverse_x: Array) -> tuple[Array, Array]:
        """Return `base` and `slope`, such that a correlation r has the variance `base + slope r^2`.

        With a and b as the signals' inverse energies and n as `count`, the delta method gives
        `base = a + b + n a b` and `slope = n / 2 (a^2 + b^2) - (a + b)`. The error of the noise's
        estimate adds to the slope.
        """
        inverse_sum = inverse_y + inverse_x
        base = (inverse_sum + self.count * inverse_y * inverse_x) * self._tilt
        slope = (self.count / 2 * (inverse_y**2 + inverse_x**2) - inverse_sum) * self._tilt
        noise_error_y = inverse_y**2 * self.first.uncertainty
        noise_error_x = inverse_x**2 * self.second.uncertainty
        slope += self.count**2 / 4 * (noise_error_y + noise_error_x)
        return base, slope

    def correlation(self, level: Confidence) -> tuple[Array, Array, Array]:
        """Return the signals' correlation without their noise, and its lower and upper bound.

        The estimate is `product / sqrt(signal energy of y * signal energy of x)`. All three lie
        within [-1, 1], and are NaN where a series has no signal.
        """
        inverse_y = self._inverse_energy(self.first)
        inverse_x = self._inverse_energy(self.second)
        estimate = self.products / self._band_noise * np.sqrt(inverse_y) * np.sqrt(inverse_x)
        estimate = np.clip(estimate, -1, 1)
        base, slope = self._variance_terms(inverse_y, inverse_x)
        margin = level.factor * np.sqrt(base + slope * estimate**2)
        lower = estimate - margin
        upper = estimate + margin
        if level.simultaneous:
            # Far in the tail the variance at the true value counts, not that at the estimate.
            score_lower, score_upper = _score_interval(estimate, base, slope, level.factor)
            lower = np.minimum(lower, score_lower)
            upper = np.maximum(upper, score_upper)
        return estimate, np.maximum(lower, -1), np.minimum(upper, 1)


def _score_interval(
    estimate: Array, base: Array, slope: Array, factor: float
) -> tuple[Array, Array]:
    """Solve `(estimate - r)^2 = factor^2 (base + slope r^2)` for the two bounds r.

    Where that has no bounded solution, the bounds are -1 and 1.
    """
    quadratic_term = 1 - factor**2 * slope
    is_bounded = quadratic_term > 0
    with np.errstate(invalid="ignore", divide="ignore"):
        root = factor * np.sqrt(base * quadratic_term + slope * estimate**2)
        lower = np.where(is_bounded, (estimate - root) / quadratic_term, -1)
        upper = np.where(is_bounded, (estimate + root) / quadratic_term, 1)
    return lower, upper


def uncut(correlation: Array) -> Array:
    """Replace the estimates that were cut at 1 or -1 by NaN. Only their intervals say something."""
    return np.where(np.abs(correlation) < 1, correlation, np.nan)


def explain_missing_intervals(reason: str) -> None:
    warn(
        f"The wavelet correlations without noise and all intervals are n/a: {reason}. Read "
        "band_correlation. The default test does not depend on this."
    )


@dataclass(frozen=True)
class WaveletCorrelation:
    """The result of `wavelet_cross_correlation`.

    Attributes
    ----------
    covariance, covariance_lower, covariance_upper : array [P, Q]
        The signals' covariance in the band with its interval, in the units of y times x.
    correlation, lower, upper : array [P, Q]
        The signals' correlation without their noise, with its interval. Both are NaN where a
        series has no signal in the band. The estimate alone is NaN where it would pass 1 or -1.
    thresholded : array [P, Q]
        The covariance, or 0 where it is not significant among all pairs.
    frames : int
        How many frames were used, from the first on.
    scales : tuple of int
        The wavelet scales in the band.
    band : (float, float)
        What those scales span, in Hz.
    p : array [P, Q]
        Each pair's p-value, uncorrected.
    band_correlation : array [P, Q]
        The plain correlation in the band, with the noise left in.
    """

    covariance: Array
    correlation: Array
    lower: Array
    upper: Array
    covariance_lower: Array
    covariance_upper: Array
    thresholded: Array
    frames: int
    scales: tuple[int, ...]
    band: tuple[float, float]
    p: Array | None = None
    band_correlation: Array | None = None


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
    """Find which series of one set share a signal with which of another.

    The method is Efromovich and Smirnova's (2014). Its intervals describe this recording, not a
    population. They allow for first-order autoregressive noise. Where `y` and `x` share their
    noise, they and `correlation` are NaN, with a warning. Remove drifts first, and do not low-pass.

    Parameters
    ----------
    y : array [frames, P]
        The first set of series, in any unit.
    x : array [frames, Q]
        The second set.
    tr : float
        The time between frames, in seconds.
    alpha : float
        The chance of any false pair in `thresholded`. Intervals have the level `1 - alpha`.
    simultaneous : bool
        Whether the intervals hold for all pairs at once, or each for itself.
    band : (float, float)
        The signal's frequencies, in Hz.
    test : {"unrelated", "fixed"}
        "unrelated" asks whether a pair shares more than unrelated series with its spectra would.
        "fixed" asks whether noise alone explains the product of these two signals, as the paper
        does. Many pairs of unrelated signals pass that test.

    Returns
    -------
    WaveletCorrelation
        Matrices of [P, Q].

    Examples
    --------
    >>> import numpy as np
    >>> from brainloom import fmri
    >>> rng = np.random.default_rng(0)
    >>> signal = np.repeat(rng.standard_normal(64), 8)
    >>> y, x = rng.standard_normal((512, 1)), rng.standard_normal((512, 2))
    >>> y[:, 0] += signal
    >>> x[:, 0] += signal
    >>> print(fmri.wavelet_cross_correlation(y, x, tr=1).thresholded != 0)
    [[ True False]]
    """
    first, second = _modelled_sets(_as_columns(y), _as_columns(x), tr, band)
    pairs = Pairs.every(first, second)
    family_size = pairs.products.size if simultaneous else None
    level = confidence(alpha, first.freedom, family_size)
    covariance = pairs.covariance
    margin = level.factor * pairs.covariance_error
    correlation, lower, upper = pairs.correlation(level)

    null = Null.of(first, second, alpha, test)
    scores = null.scores(pairs.products, slice(None), slice(None))
    return WaveletCorrelation(
        covariance=covariance,
        correlation=uncut(correlation),
        lower=lower,
        upper=upper,
        covariance_lower=covariance - margin,
        covariance_upper=covariance + margin,
        thresholded=np.where(np.abs(scores) <= null.factor, 0, covariance),
        frames=first.scales.frames,
        scales=first.scales.levels,
        band=first.scales.band,
        p=two_sided(scores),
        band_correlation=pairs.band_correlation,
    )


def _as_columns(series: ArrayLike) -> Array:
    """Take a single series as a set of one."""
    values = np.asarray(series)
    return values[:, None] if values.ndim == 1 else values


def _modelled_sets(y: Array, x: Array, tr: float, band: tuple[float, float]) -> list[Coefficients]:
    """Check two sets of [frames, series], and return their coefficients with the noise modelled."""
    are_tables = all(series.ndim == 2 and series.shape[1] for series in (y, x))
    if not are_tables or len(y) != len(x):
        raise InputError(
            f"Give two sets of series as frames x series, with the same frames, not of shapes "
            f"{y.shape} and {x.shape}."
        )
    scales = choose_scales(len(y), tr, band)
    sets = []
    finest = []
    for series in (y, x):
        usable = varies(series[: scales.frames])
        if not usable.any():
            raise InputError("Every series of one set is constant or has missing frames.")
        require_noise(series, tr, scales)
        sets.append(transform(series, scales))
        finest.append(finest_scale(sample_of(series[:, usable]), scales))
    sets, reason = with_noise_model(sets, finest, gain_without_cleaning(scales))
    if reason:
        explain_missing_intervals(reason)
    return sets
