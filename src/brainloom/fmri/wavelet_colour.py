"""How much noise lies in the band, where the noise is autocorrelated.

The noise is taken as first-order autoregressive. Its coefficient shows in how the energy falls over
the frequencies above the band. One series says little about that, so the coefficients of a set are
taken to scatter normally around one value, and each series gets its posterior under that prior.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from brainloom.arrays import Array
from brainloom.fmri.wavelet_scales import AUTOCORRELATIONS, Coefficients, Colour, Gain

_SPREADS = (0.01, 0.04, 0.1, 0.2)
_HIGHEST_AUTOCORRELATION = 0.7
_MOST_SHARED = 0.1
_SAMPLE = 200
SHARED = (
    "the two sets share their fast fluctuations, as regional means and smoothed images do, so "
    "their noise cannot be told from their signal"
)
TOO_SMOOTH = "the noise is too autocorrelated for its share of the band to be estimated"


def with_colour(series: Coefficients, gain: Gain) -> Coefficients:
    """The same set, with the noise that each series has in the band."""
    usable = np.isfinite(series.noise)
    posterior = np.tile(AUTOCORRELATIONS == 0, (len(usable), 1)).astype(float)
    posterior[usable] = _posterior(series.above[usable], gain)

    # Against white noise with the same finest scale: [autocorrelations, levels of the band].
    by_level = gain.band / gain.finest[:, None]
    white = by_level[AUTOCORRELATIONS == 0][0]
    log_ratio = np.log(by_level.sum(axis=1) / white.sum())
    mean = posterior @ log_ratio
    profile = posterior @ (by_level / white / np.exp(log_ratio)[:, None])
    spectrum = series.spectrum
    tilt = np.vecdot(profile, spectrum) / np.maximum(spectrum.sum(axis=1), 1e-300)
    colour = Colour(
        ratio=np.exp(mean),
        variance=np.maximum(posterior @ log_ratio**2 - mean**2, 0),
        tilt=np.maximum(tilt, 1),
        autocorrelation=posterior @ AUTOCORRELATIONS,
    )
    return replace(series, colour=colour)


def _posterior(energies: Array, gain: Gain) -> Array:
    """[series, autocorrelations], from Whittle's likelihood of [series, parts above the band]."""
    counts = gain.above_counts
    level = (energies * counts) @ (1 / gain.above).T
    log_likelihood = -(counts.sum() * np.log(level) + np.log(gain.above) @ counts) / 2
    likelihood = softmax(log_likelihood, axis=1)
    distances = np.subtract.outer(AUTOCORRELATIONS, AUTOCORRELATIONS)
    priors = np.vstack([softmax(-((distances / spread) ** 2) / 2, axis=1) for spread in _SPREADS])
    evidence = np.maximum(likelihood @ priors.T, 1e-200)  # [series, priors]
    weights = softmax(np.log(evidence).sum(axis=0))
    posterior = likelihood * ((weights / evidence) @ priors) + 1e-300
    return np.asarray(posterior / posterior.sum(axis=1, keepdims=True))


def sample_of(series: Array) -> Array:
    """Some of the last axis, evenly spread."""
    return series[..., :: 1 + series.shape[-1] // _SAMPLE]


def shares_noise(first: Array, second: Array) -> bool:
    """Whether two sets' finest coefficients, [series, coefficients], correlate beyond chance.

    Each set is also shifted in time against the other, which shows what chance gives.
    """
    units = []
    for finest in (first, second):
        norms = np.linalg.norm(finest, axis=1)
        units.append(finest[norms > 0] / norms[norms > 0, None])
    shifts = np.unique(np.linspace(4, first.shape[1] - 4, 30).astype(int))
    observed, *chance = (
        np.mean((units[0] @ np.roll(units[1], shift, axis=1).T) ** 2) for shift in (0, *shifts)
    )
    return bool(observed - np.mean(chance) > max(_MOST_SHARED**2, 5 * np.std(chance)))


def without_intervals(sets: list[Coefficients], finest: list[Array]) -> str | None:
    """Why the noise of two sets cannot be taken out of their correlations, or None."""
    if shares_noise(*finest):
        return SHARED
    for series in sets:
        typical = np.median(series.colour.autocorrelation[np.isfinite(series.noise)])
        if typical > _HIGHEST_AUTOCORRELATION:
            return TOO_SMOOTH
    return None


def with_noise_model(
    sets: list[Coefficients], finest: list[Array], gain: Gain
) -> tuple[list[Coefficients], str | None]:
    """Two sets with their noise in the band; or marked as without intervals, and the reason."""
    sets = [with_colour(series, gain) for series in sets]
    reason = without_intervals(sets, finest)
    return [replace(series, has_intervals=not reason) for series in sets], reason
