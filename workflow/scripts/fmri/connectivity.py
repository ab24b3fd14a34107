from typing import TYPE_CHECKING

import numpy as np

from brainloom.errors import InputError, blame
from brainloom.fmri.prediction import prediction_correlation
from brainloom.fmri.skew import skew_connectivity
from brainloom.fmri.undirected import correlation, partial_correlation
from brainloom.io.cohort import read_recording
from brainloom.io.limits import check_lags
from brainloom.io.tables import write_matrix
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.fmri.settings import ConnectivitySettings


def main(job: Job["ConnectivitySettings"]) -> None:
    recording, settings = read_recording(job.inputs("series")), job.settings
    values, runs, tr = recording.values, recording.runs, recording.tr
    check_lags(settings.max_duration, tr, recording.source)
    lags = int(settings.max_duration / tr + 1e-6)
    job.describe(RepetitionTime=tr, Excluded=not len(values), RowIsSource=True)
    job.describe("duration", Units="s", MaximumLags=lags)
    if not len(values):
        stats = ("pcorr", "duration", "correlation", "partial", "skew")
        matrices = dict.fromkeys(stats, np.full((len(recording.names),) * 2, np.nan))
    else:
        with blame(recording.source):
            if lags < 1:
                raise InputError(
                    f"its TR of {tr:g} s exceeds connectivity.max_duration. Raise that."
                )
            directed = prediction_correlation(
                values, lags, settings.nonnegative, criterion=settings.criterion, runs=runs
            )
            matrices = {
                "pcorr": directed.strength,
                "duration": np.where(np.isnan(directed.strength), np.nan, directed.duration * tr),
                "correlation": correlation(values, runs=runs),
                "partial": partial_correlation(values, runs=runs),
                "skew": skew_connectivity(values, runs=runs),
            }
    for stat, matrix in matrices.items():
        write_matrix(job.output(stat), matrix, recording.names)


run_job(main)
