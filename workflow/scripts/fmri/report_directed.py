from typing import TYPE_CHECKING

from brainloom.areas.fmri.directed.report import directed_section
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.fmri.settings import FmriSettings


def main(job: Job["FmriSettings"]) -> None:
    section = directed_section(job.inputs("links"), job.settings, job.optional_input("truth"))
    section.save(job.output("section"))


run_job(main)
