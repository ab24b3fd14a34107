from brainloom.pipeline.job import Job, run_job
from brainloom.report.twins import twins_section


def main(job: Job) -> None:
    twins_section(job.inputs, job.optional_input("truth")).save(job.output("section"))


run_job(main)
