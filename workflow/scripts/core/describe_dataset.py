from brainloom.pipeline.description import write_config, write_description
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    write_description(job.output("description"))
    write_config(job.output("config"), job.params["settings"])


run_job(main)
