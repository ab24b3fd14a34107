from brainloom.areas.features.report import features_section
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    section = features_section(job.inputs("values"), job.inputs("reliabilities"))
    section.save(job.output("section"))


run_job(main)
