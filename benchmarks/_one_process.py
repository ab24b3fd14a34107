"""`python -m benchmarks._one_process FOLDER COUNT`: a run's reading and computing, and no more."""

import sys
from pathlib import Path

import numpy as np

from benchmarks._fmri_measures import mean_dvars, measures_of
from brainloom import stats
from brainloom.areas.fmri.cleaning import clean_run
from brainloom.areas.fmri.loading import load_series
from brainloom.areas.fmri.settings import FmriSettings
from brainloom.arrays import seeded
from brainloom.fmri.group_leads import lead_tests
from brainloom.io.records import Record

TR = 2.0
PERMUTATIONS = 5000


def main(paths: list[Path]) -> None:
    settings = FmriSettings()
    people = []
    dvars = []
    for path in paths:
        record = Record(path.stem, "timeseries", str(path), tr=TR)
        series = clean_run(record, load_series(record, settings), settings).values
        people.append(measures_of(series, TR))
        dvars.append(mean_dvars(series))
    measures = {name: np.array([person[name] for person in people]) for name in people[0]}

    labels = np.arange(len(people))
    source, target = np.nonzero(~np.eye(series.shape[1], dtype=bool))
    lead_tests(measures["lead"][:, source < target], labels, PERMUTATIONS, seeded(0))
    for values in measures.values():
        stats.linear_test(values, labels % 2, permutations=PERMUTATIONS)
        stats.linear_test(values, labels % 2, dvars, permutations=PERMUTATIONS)


if __name__ == "__main__":
    main(sorted(Path(sys.argv[1]).glob("*.txt"))[: int(sys.argv[2])])
