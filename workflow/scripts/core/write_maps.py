from brainloom.io.columns import read_columns
from brainloom.io.maps import write_map
from brainloom.io.measures import load_measure
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    """Each output is the column of that name in a table with a row per feature."""
    space, columns = load_measure(job.inputs("values")[0]).space, read_columns(job.input("table"))
    side = job.wildcards["side"].removeprefix("_hemi-")
    for name, values in columns.items():
        for path in job.outputs(name):
            write_map(path, space, values, name, side, fill=float(name.split("_")[0] == "p"))


run_job(main)
