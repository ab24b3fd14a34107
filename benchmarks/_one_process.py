"""`python -m benchmarks._one_process FOLDER COUNT`: a run's reading and computing, and no more."""

import sys
from pathlib import Path

import numpy as np

from brainloom import stats
from brainloom.areas.fmri.cleaning import clean_run, load_series
from brainloom.areas.fmri.settings import ConnectivitySettings, FmriSettings
from brainloom.arrays import Array, seeded
from brainloom.fmri.group_leads import lead_tests
from brainloom.fmri.lead import lead_beside
from brainloom.fmri.prediction import prediction_correlation
from brainloom.fmri.skew import checked_skew
from brainloom.fmri.undirected import correlation, partial_correlation
from brainloom.io.measures import fisher_z
from brainloom.io.records import Record

TR, PERMUTATIONS = 2.0, 5000


def edges_of(path: Path) -> dict[str, Array]:
    settings = FmriSettings()
    record = Record(path.stem, "timeseries", str(path), tr=TR)
    series = clean_run(record, load_series(record, settings), settings).values
    lags = int(ConnectivitySettings().max_duration / TR)
    directed = prediction_correlation(series, lags)
    lead = lead_beside(directed.strength, series, lags, True, "aic", None)
    upper = np.triu_indices(len(lead), 1)
    both_ways = ~np.eye(len(lead), dtype=bool)
    return {
        "pcorr": fisher_z(directed.strength[both_ways]),
        "duration": TR * directed.duration[both_ways],
        "correlation": fisher_z(correlation(series)[upper]),
        "partial": fisher_z(partial_correlation(series)[upper]),
        "skew": fisher_z(checked_skew(series, None)[0][both_ways]),
        "lead": lead[both_ways],
        "upper_lead": lead[upper],
        "mean_dvars": np.sqrt(np.mean(np.diff(series, axis=0) ** 2, axis=1)).mean(),
    }


if __name__ == "__main__":
    people = [
        edges_of(path) for path in sorted(Path(sys.argv[1]).glob("*.txt"))[: int(sys.argv[2])]
    ]
    measures = {name: np.array([person[name] for person in people]) for name in people[0]}
    labels = np.arange(len(people))
    lead_tests(measures.pop("upper_lead"), labels, PERMUTATIONS, seeded(0))
    dvars = measures.pop("mean_dvars")
    for values in measures.values():
        stats.linear_test(values, labels % 2, permutations=PERMUTATIONS)
        stats.linear_test(values, labels % 2, dvars, permutations=PERMUTATIONS)
