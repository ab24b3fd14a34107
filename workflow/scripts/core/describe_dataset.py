from brainloom.pipeline.description import (
    BIDSIGNORE,
    write_bidsignore,
    write_config,
    write_description,
)
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    write_description(job.output("description"))
    write_config(job.output("config"), job.params["settings"])
    if not (job.root / BIDSIGNORE).exists():
        write_bidsignore(job.root / BIDSIGNORE)


run_job(main)
