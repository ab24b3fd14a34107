"""The default fMRI measures and quality figures of one series, as a run makes them."""

import numpy as np

from brainloom.areas.fmri.settings import ConnectivitySettings
from brainloom.arrays import Array
from brainloom.fmri.lead import lead_beside
from brainloom.fmri.prediction import prediction_correlation
from brainloom.fmri.skew import checked_skew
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
        "skew": fisher_z(checked_skew(series, None)[0][both_ways]),
        "lead": lead[both_ways],
    }


def mean_dvars(series: Array) -> float:
    steps = np.diff(series / series.std(axis=0), axis=0)
    return float(np.sqrt(np.mean(steps**2, axis=1)).mean())
