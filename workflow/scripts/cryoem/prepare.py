from typing import TYPE_CHECKING

from brainloom.areas.cryoem.models import save_inverted
from brainloom.areas.cryoem.samples import open_sample, prepare, save_prepared
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.cryoem.settings import CryoemSettings


def main(job: Job["CryoemSettings"]) -> None:
    (record,) = job.records()
    sample = open_sample(record.path, job.settings)
    prepared = prepare(sample, job.settings, job.output("samples"), job.progress, record.name())
    save_prepared(job.output("prepared"), prepared)
    save_inverted(job.output("inverted"), prepared.inverted)
    job.describe(Images=len(sample.geometry), Stacks=[stack.path for stack in sample.stacks])


run_job(main)
