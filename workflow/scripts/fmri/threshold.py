from brainloom.fmri.thresholds import threshold
from brainloom.io.tables import read_matrix, write_matrix
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    for stat in ("pcorr", "correlation", "partial", "skew"):
        matrix, names = read_matrix(job.input(stat))
        write_matrix(job.output(stat), threshold(matrix, **job.settings), names)


run_job(main)
