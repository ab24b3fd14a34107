from brainloom.pipeline.job import Job, run_job
from brainloom.report.topology import topology_section


def main(job: Job) -> None:
    topology_section(job.inputs, job.optional_input("truth")).save(job.output("section"))


run_job(main)
