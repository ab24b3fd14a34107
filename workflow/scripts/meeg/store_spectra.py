from brainloom.areas.meeg.measures import spectral_measure, with_quality
from brainloom.io.measures import save_measure
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    paths = job.inputs("spectra")
    what = job.params["what"]
    stored = with_quality(spectral_measure(paths, **what), paths, what["visits"], what["condition"])
    job.describe("values", **save_measure(stored, job.output("values"), job.output("space")))


run_job(main)
