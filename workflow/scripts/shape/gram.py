from brainloom.io.discovery.tree import parse_name
from brainloom.io.files import read_json, sidecar_of
from brainloom.io.tables import write_grid, write_table
from brainloom.pipeline.job import Job, run_job
from brainloom.steps.shape_group import Momenta


def main(job: Job) -> None:
    templates, files = job.inputs("templates"), job.inputs("momenta")
    rows = [
        {
            "participant_id": f"sub-{parse_name(str(path)).entities['sub']}",
            "mesh": path.name.removesuffix("_momenta.func.gii"),
            **read_json(sidecar_of(path))["Quality"],
        }
        for path in files
    ]
    write_table(job.output("quality"), rows)
    scans = rows[:: len(templates)]
    names = [row["mesh"].partition("_hemi-")[0] for row in scans]
    gram = Momenta(templates, files, job.settings["widths"]).gram()
    write_grid(job.output("gram"), gram, ["scan", *names], names)
    job.describe(
        "gram",
        Participants=[row["participant_id"].removeprefix("sub-") for row in scans],
        LogSizes=[row["log_size"] for row in scans],
    )


run_job(main)
