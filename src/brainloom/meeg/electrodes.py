"""Finding the channels that are dead, loose, noisy or bridged, and the noise of all."""

import numpy as np

from brainloom.arrays import Array
from brainloom.meeg.survey import Survey

FEWEST_CHANNELS = 8  # with fewer, the others cannot vouch for a channel
_SHARE_OF_SECONDS = 0.2
_DEAD = 0.05  # of the median channel's size
_LOOSE = 0.4  # the best correlation with another channel, as in Bigdely-Shamlo et al. (2015)
# Times the size of the median channel. An MEG sensor sees a small patch of the brain, and so can
# be large by itself.
_NOISY = {"eeg": 2.0, "mag": 4.0, "grad": 4.0}
_BRIDGED = 0.1  # of the usual difference between a channel and the one most like it
_PREDICTORS = 6
_EMPTY = 1e-6  # of the mean eigenvalue: a direction below this holds only rounding errors


def _best_correlations(survey: Survey) -> Array:
    """Return each channel's largest correlation with any other, as [channels, windows]."""
    best = []
    for window in survey.windows():
        centred = window - window.mean(axis=1, keepdims=True)
        unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-20)
        correlations = np.abs(unit @ unit.T)
        np.fill_diagonal(correlations, 0)
        best.append(correlations.max(axis=1))
    return np.transpose(best)


def loose_windows(survey: Survey) -> Array:
    """Mark the [channels, windows] in which a channel follows no other, though most do."""
    best = _best_correlations(survey)
    return best < np.minimum(_LOOSE, np.median(best, axis=0) - _LOOSE)


def _noisy_windows(survey: Survey, kind: str) -> Array:
    """Mark the [channels, windows] in which a channel has a large part that is its own alone.

    That part is the residual of its regression on the six channels most like it.
    """
    covariance = survey.usual_covariance
    deviations = np.sqrt(covariance.diagonal()) + 1e-20
    correlations = np.abs(covariance) / np.outer(deviations, deviations)
    np.fill_diagonal(correlations, -1)
    most_alike = np.argsort(-correlations)[:, :_PREDICTORS]
    to_residuals = np.eye(len(covariance))
    for row, predictors in enumerate(most_alike):
        among_predictors = covariance[np.ix_(predictors, predictors)]
        slopes = np.linalg.lstsq(among_predictors, covariance[predictors, row], rcond=1e-6)[0]
        to_residuals[row, predictors] = -slopes
    residuals = survey.mixed(to_residuals).sizes
    is_large = residuals > _NOISY[kind] * np.median(survey.sizes, axis=0)
    # Channels by the eyes are large too, but their neighbours explain most of that.
    is_unexplained = residuals > survey.sizes / 2
    return is_large & is_unexplained


def faulty_channels(survey: Survey, kind: str) -> dict[int, str]:
    """Find the rows that are dead, loose or noisy in over a fifth of the seconds, and say why."""
    sizes = survey.sizes
    faults = {"dead": sizes < _DEAD * np.median(sizes, axis=0)}
    if len(sizes) >= FEWEST_CHANNELS:
        faults["loose"] = loose_windows(survey)
        faults["noisy"] = _noisy_windows(survey.slow, kind) | _noisy_windows(survey.fast, kind)
    reasons: dict[int, str] = {}
    for reason, windows in faults.items():
        for row in np.flatnonzero(windows.mean(axis=1) > _SHARE_OF_SECONDS):
            reasons.setdefault(int(row), reason)
    return reasons


def bridged_channels(survey: Survey) -> dict[int, int]:
    """Map each electrode that gel has joined to an earlier row to that row.

    Both record one signal, so their difference is tiny (Tenke and Kayser 2001).
    """
    if len(survey.signals) < FEWEST_CHANNELS:
        return {}
    covariance = survey.usual_covariance
    variances = covariance.diagonal()
    distances = np.sqrt(np.maximum(variances[:, None] + variances - 2 * covariance, 0))
    np.fill_diagonal(distances, np.inf)
    close = distances < _BRIDGED * np.median(distances.min(axis=1))
    later, earlier = np.nonzero(np.tril(close))
    return dict(zip(later.tolist(), earlier.tolist()))


def noise_floor(survey: Survey) -> float:
    """Return the variance from 15 to 40 Hz that each sensor has by itself, in SI units.

    A source in the brain reaches many sensors, and so raises only a few eigenvalues of their
    covariance. Noise that is independent between sensors raises all by its variance. So the median
    eigenvalue follows that noise, and hardly the brain. Directions that an earlier reference,
    interpolation or Maxwell filter has emptied are left out.
    """
    eigenvalues = np.linalg.eigvalsh(survey.fast.usual_covariance)
    filled = eigenvalues[eigenvalues > _EMPTY * eigenvalues.mean()]
    return float(np.median(filled)) * survey.scale**2
