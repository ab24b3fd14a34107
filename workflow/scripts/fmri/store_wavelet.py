from brainloom.areas.fmri.wavelet.measures import collect_counts
from brainloom.io.measures import save_measure
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    stored = collect_counts(job.inputs("locations"))
    job.describe("values", **save_measure(stored, job.output("values"), job.output("space")))


run_job(main)
