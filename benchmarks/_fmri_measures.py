"""The default fMRI measures and quality figures of one series, as a run makes them."""

import numpy as np

from brainloom.areas.fmri.settings import ConnectivitySettings
from brainloom.arrays import Array
from brainloom.fmri.cleaning import dvars
from brainloom.fmri.lead import lead_beside
from brainloom.fmri.prediction import prediction_correlation
from brainloom.fmri.undirected import correlation, partial_correlation
from brainloom.io.measures import fisher_z


def measures_of(series: Array, tr: float) -> dict[str, Array]:
    lags = int(ConnectivitySettings().max_duration / tr)
    directed = prediction_correlation(series, lags)
    lead = lead_beside(directed.strength, series, lags, True, "aic", None)
    upper = np.triu_indices(len(lead), 1)
    both_ways = ~np.eye(len(lead), dtype=bool)
    return {
        "pcorr": fisher_z(directed.strength[both_ways]),
        "duration": tr * directed.duration[both_ways],
        "correlation": fisher_z(correlation(series)[upper]),
        "partial": fisher_z(partial_correlation(series)[upper]),
        "lead": lead[both_ways],
    }


def mean_dvars(series: Array) -> float:
    return float(np.nanmean(dvars(series)))


def censored(series: Array, share: float, block: int, rng: np.random.Generator) -> Array:
    """With that share of the frames censored, in blocks at random."""
    starts = block * rng.permutation(len(series) // block)[: round(len(series) * share / block)]
    result = series.copy()
    result[(starts[:, None] + np.arange(block)).ravel()] = np.nan
    return result
