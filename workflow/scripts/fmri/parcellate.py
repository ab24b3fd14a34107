import os

from brainloom.io.atlas import read_atlas
from brainloom.io.series import write_series
from brainloom.io.tables import write_rows
from brainloom.pipeline.job import Job, run_job
from brainloom.steps.parcellation import open_run, parcellate


def main(job: Job) -> None:
    settings, records = job.settings, job.records()
    files, tr = open_run(records, settings["tr"])
    atlas = read_atlas(settings["atlas"], settings["atlas_labels"])
    means, coverage = parcellate(records, files, atlas, settings["min_coverage"])
    write_series(job.output("series"), means, atlas.names)
    write_rows(job.output("coverage"), [("region", "coverage"), *zip(atlas.names, coverage)])
    job.describe(
        RepetitionTime=tr,
        Atlas=" and ".join(map(os.path.basename, settings["atlas"])),
        MinimumCoverage=settings["min_coverage"],
        MeanCoverage=coverage.mean(),
    )


run_job(main)
