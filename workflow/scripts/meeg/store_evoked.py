from brainloom.areas.meeg.measures import with_quality
from brainloom.areas.meeg.responses import response_measure
from brainloom.io.measures import save_measure
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    paths = job.inputs("responses")
    what = job.params["what"]
    stored = with_quality(response_measure(paths, **what), paths, what["visits"], what["condition"])
    job.describe("values", **save_measure(stored, job.output("values"), job.output("space")))


run_job(main)
