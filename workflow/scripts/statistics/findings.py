from brainloom.areas.statistics.findings import COLUMNS, findings
from brainloom.io.tables import write_table
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    write_table(job.output("findings"), findings(job.inputs("nulls")), COLUMNS)


run_job(main)
