from brainloom.areas.fmri.seeds.report import seeds_section
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    seeds_section(job.inputs("values"), job.inputs("maps")).save(job.output("section"))


run_job(main)
