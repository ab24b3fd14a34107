from brainloom.areas.meeg.measures import spectral_measure
from brainloom.io.measures import save_measure
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    stored = spectral_measure(job.inputs("spectra"), **job.params["what"])
    job.describe("values", **save_measure(stored, job.output("values"), job.output("space")))


run_job(main)
