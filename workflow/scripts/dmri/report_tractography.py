from typing import TYPE_CHECKING

from brainloom.areas.dmri.report_tractography import tractography_section
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.dmri.settings import TractographySettings


def main(job: Job["TractographySettings"]) -> None:
    tractography_section(job.params["scans"], job.settings).save(job.output("section"))


run_job(main)
