from brainloom.areas.features.report import features_section
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    features_section(job.inputs("values")).save(job.output("section"))


run_job(main)
