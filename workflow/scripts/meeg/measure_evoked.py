from typing import TYPE_CHECKING

import mne

from brainloom.areas.meeg.clean_recordings import open_clean
from brainloom.areas.meeg.evoked import measure_responses
from brainloom.areas.meeg.quality import figures_by_class
from brainloom.areas.meeg.responses import save_responses
from brainloom.io.tables import write_table
from brainloom.meeg.sensors import UNITS
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.meeg.settings import EvokedJob


def main(job: Job["EvokedJob"]) -> None:
    runs = list(map(open_clean, job.inputs("runs")))
    trials = list(map(open_clean, job.inputs("epochs")))
    conditions = job.params["conditions"]
    settings = job.settings
    responses, averages = measure_responses(
        runs, trials, conditions, settings.channel_type, settings.bands, settings.without_evoked
    )
    mne.write_evokeds(job.output("averages"), averages)
    save_responses(job.output("responses"), responses)
    if settings.windows:
        write_table(job.output("amplitudes"), list(responses.amplitude_rows(settings.windows)))
        job.describe("amplitudes", amplitude={"Units": UNITS[responses.sensors.kind][0]})
    job.describe(
        Epochs=responses.epochs,
        Baseline=responses.baseline,
        Quality=figures_by_class([run.facts for run in runs], conditions),
    )


run_job(main)
