from typing import TYPE_CHECKING

from brainloom.areas.meeg.preprocessing import channel_rows, preprocess
from brainloom.io.tables import write_table
from brainloom.meeg.cleaning import cap_of, mean_spectrum
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.meeg.settings import MeegSettings


def main(job: Job["MeegSettings"]) -> None:
    (record,) = job.records()
    seed = int(job.rng().integers(2**31))
    run = preprocess(record, job.settings, seed, job.params["own_class"])
    run.raw.save(job.output("raw"))
    write_table(job.output("channels"), channel_rows(run))
    if run.epochs is not None:
        run.epochs.save(job.output("epochs"))
        job.describe("epochs", EpochOnsets=run.facts.pop("EpochOnsets"))
    if run.ica is not None:
        from brainloom.areas.meeg.report_quality import component_maps

        run.ica.save(job.output("ica"))
        write_table(job.output("components"), run.components)
        component_maps(run.ica, run.components).savefig(job.output("maps"), dpi=110)
    job.describe(**run.facts)
    job.describe("channels", Spectrum=mean_spectrum(run.raw), Cap=cap_of(run.raw))


run_job(main)
