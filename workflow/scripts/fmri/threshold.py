from typing import TYPE_CHECKING

from brainloom.fmri.thresholds import threshold
from brainloom.io.grids import load_matrix
from brainloom.io.tables import write_matrix
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.fmri.settings import ThresholdSettings


def main(job: Job["ThresholdSettings"]) -> None:
    rule = job.settings
    for stat in ("pcorr", "correlation", "partial", "skew"):
        matrix, names = load_matrix(job.input(stat))
        kept = threshold(
            matrix,
            positive=rule.positive,
            top_percent=rule.top_percent,
            unidirectional=rule.unidirectional,
        )
        write_matrix(job.output(stat), kept, names)


run_job(main)
