from typing import TYPE_CHECKING

from brainloom.areas.meeg.atoms import encode_runs
from brainloom.areas.meeg.clean_recordings import open_clean
from brainloom.areas.meeg.models import load_dictionary
from brainloom.io.tables import write_table
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.meeg.settings import AtomsSettings

FIRST = ("onset", "duration", "trial_type", "amplitude")
UNITS = {"eeg": "V", "mag": "T", "grad": "T/m"}


def main(job: Job["AtomsSettings"]) -> None:
    runs, dictionary = list(map(open_clean, job.inputs("runs"))), job.input("dictionary")
    learned = load_dictionary(dictionary)
    rows, explained = encode_runs(runs, job.params["condition"], learned, job.settings)
    write_table(job.output("events"), rows, None if rows else FIRST)
    job.describe(
        ExplainedVariance=explained,
        Activations=len(rows),
        Dictionary=dictionary.name,
        Condition=job.params["condition"],
        amplitude={"Units": UNITS[learned.sensors.kind]},
    )


run_job(main)
