"""Prediction correlation (Xu 2017, chapter 2)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.fmri._filters import best_filters
from brainloom.fmri.frames import usable_frames
from brainloom.threads import map_threads

_BLOCK_VALUES = 2**19


@dataclass(frozen=True)
class PredictionCorrelation:
    """The result of `prediction_correlation`. Entry `[i, j]` is the flow from region i to j.

    Attributes
    ----------
    strength : array [regions, regions]
        The correlation of j with its prediction from i. It is 0 on the diagonal, and NaN for a
        region that is constant or missing.
    duration : array [regions, regions]
        The filter's length in frames, and 0 where there is none. Multiply by the TR for seconds.
    responses : array [regions, regions, max_lags] or None
        Each filter's taps, for standardised series.
    """

    strength: Array
    duration: Array
    responses: Array | None = None


def prediction_correlation(
    series: ArrayLike,
    max_lags: int,
    nonnegative: bool = True,
    *,
    criterion: Literal["aic", "bic"] = "aic",
    runs: ArrayLike | None = None,
    responses: bool = False,
) -> PredictionCorrelation:
    """Correlate each region with its best causal prediction from each other region.

    Region j is predicted as `sum(h[m] * x_i[n - m] for m in range(L))`, with least-squares taps `h`
    and the length L that minimises the information criterion (Xu 2017, eqs. 2.1 to 2.3). The past
    is taken as zero before each run and each gap. For a pair's direction, see `prediction_lead`.

    Parameters
    ----------
    series : array [frames, regions]
        Regional signals, in any unit. A row of NaN is a censored frame.
    max_lags : int
        The longest filter, in frames.
    nonnegative : bool
        Whether the filter's taps must be 0 or more.
    criterion : {"aic", "bic"}
        How the filter's length is chosen. BIC prefers shorter ones.
    runs : array [frames], optional
        A label for each frame's run. Each run is standardised by itself.
    responses : bool
        Whether to keep the taps.

    Returns
    -------
    PredictionCorrelation
        Each pair's strength and duration. A prediction of zero has strength 0.

    Examples
    --------
    >>> import numpy as np
    >>> from brainloom import fmri
    >>> series = np.random.default_rng(0).standard_normal((500, 2))
    >>> series[1:, 1] += 2 * series[:-1, 0]  # region 1 follows region 0 by a frame
    >>> found = fmri.prediction_correlation(series, max_lags=2)
    >>> print(found.strength[0, 1].round(1), found.duration[0, 1])
    0.9 2
    """
    if criterion not in ("aic", "bic"):
        raise InputError(f"The criterion must be 'aic' or 'bic', not {criterion!r}.")
    if max_lags < 1 or max_lags != int(max_lags):
        raise InputError(f"max_lags must be a whole number from 1, not {max_lags}.")
    max_lags = int(max_lags)
    frames = usable_frames(series, runs)
    count, regions = frames.values.shape
    if count < max_lags + 2:
        raise InputError(
            f"{count} frames are too few for {max_lags} lags. Shorten the longest duration."
        )
    weights = _length_weights(count, max_lags, criterion)
    strength = np.zeros((regions, regions))
    duration = np.zeros((regions, regions), dtype=np.int64)
    taps = np.zeros((regions, regions, max_lags if responses else 0))
    sources = np.ascontiguousarray(frames.values.T)
    step = max(1, _BLOCK_VALUES // (max_lags * max(count, regions)))

    def fit(start: int) -> None:
        block = slice(start, start + step)
        lagged = _lagged(sources[block], frames.age, max_lags)
        cross = (lagged.reshape(-1, count) @ frames.values).reshape(-1, max_lags, regions)
        gram = lagged @ lagged.transpose(0, 2, 1)
        sums = lagged.sum(axis=2)
        results = strength[block], duration[block], taps[block]
        best_filters(gram, cross, sums, count, weights, bool(nonnegative), *results)

    map_threads(fit, range(0, regions, step))
    np.fill_diagonal(strength, 0)
    np.fill_diagonal(duration, 0)
    taps[np.diag_indices(regions)] = 0
    kept = (
        np.stack([frames.expand(lag) for lag in np.moveaxis(taps, 2, 0)], 2) if responses else None
    )
    return PredictionCorrelation(frames.expand(strength), frames.expand(duration, fill=0), kept)


def _lagged(sources: Array, age: Array, max_lags: int) -> Array:
    """[sources, lags, frames], with zeros where a lag would reach across a gap."""
    lagged = np.empty((len(sources), max_lags, len(age)))
    for lag in range(max_lags):
        lagged[:, lag, lag:] = sources[:, : len(age) - lag]
        lagged[:, lag, age < lag] = 0
    return lagged


def _length_weights(count: int, max_lags: int, criterion: str) -> Array:
    """Factors w such that the best length minimises `w * squared error`, which needs no logs."""
    taps = np.arange(1, max_lags + 1)
    if criterion == "bic":
        return np.exp(taps * np.log(count) / count)
    corrected = (count**2 + taps**2 - count + taps) / (count - taps - 1)
    penalty = np.where(count >= 40 * taps, count + taps, corrected)
    return np.exp((penalty - penalty[0]) / count) / (count - taps)
