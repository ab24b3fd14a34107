from brainloom.areas.connectomes.report_twins import twins_section
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    twins_section(job.inputs, job.optional_input("truth")).save(job.output("section"))


run_job(main)
