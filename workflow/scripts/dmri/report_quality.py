from brainloom.io.files import read_json, sidecar_of
from brainloom.io.tables import read_numbers, write_table
from brainloom.pipeline.job import Job, run_job
from brainloom.report.dmri_quality import quality_section


def main(job: Job) -> None:
    rows = [
        {"scan": path.name.split("_desc-")[0], **read_json(sidecar_of(path))["Quality"]}
        for path in job.inputs("masks")
    ]
    write_table(job.output("table"), rows)
    table = read_numbers(job.inputs("tables")[0])
    quality_section(rows, table, job.settings).save(job.output("section"))


run_job(main)
