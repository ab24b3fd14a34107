from brainloom.areas.dmri.report_quality import quality_section
from brainloom.io.files import about
from brainloom.io.tables import read_numbers, write_table
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    rows = [
        {"scan": path.name.split("_desc-")[0], **about(path)["Quality"]}
        for path in job.inputs("masks")
    ]
    write_table(job.output("table"), rows)
    table = read_numbers(job.inputs("tables")[0])
    files = list(zip(*map(job.inputs, ("masks", "baselines", "volumes"))))
    quality_section(rows, table, job.params["settings"], files).save(job.output("section"))


run_job(main)
