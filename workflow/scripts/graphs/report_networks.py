from brainloom.pipeline.job import Job, run_job
from brainloom.report.networks import networks_section


def main(job: Job) -> None:
    networks_section(job.inputs, job.optional_input("truth")).save(job.output("section"))


run_job(main)
