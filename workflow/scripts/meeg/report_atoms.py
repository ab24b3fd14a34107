from typing import TYPE_CHECKING

from brainloom.areas.meeg.models import load_dictionary
from brainloom.areas.meeg.report_atoms import MOST_SHOWN, atoms_section
from brainloom.io.files import read_sidecar
from brainloom.io.tables import read_table
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.meeg.settings import AtomsSettings


def main(job: Job["AtomsSettings"]) -> None:
    dictionaries = {path.name: load_dictionary(path) for path in job.inputs("dictionaries")}
    encoded = {path: read_sidecar(path) for path in job.inputs("events")}
    activations = {}
    rates = {}
    for name in list(dictionaries)[:MOST_SHOWN]:
        event_files = [path for path in encoded if encoded[path]["Dictionary"] == name]
        activations[name] = map(read_table, event_files)
        rate_files = [
            path for path in job.inputs("rates") if read_sidecar(path)["Dictionary"] == name
        ]
        rates[name] = list(map(read_table, rate_files))
    truth = job.optional_input("truth")
    section = atoms_section(
        dictionaries,
        {path.name: facts for path, facts in encoded.items()},
        activations,
        rates,
        job.settings,
        load_dictionary(truth) if truth else None,
    )
    section.save(job.output("section"))


run_job(main)
