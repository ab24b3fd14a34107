from brainloom.io.files import read_json, sidecar_of
from brainloom.io.meeg_models import load_dictionary
from brainloom.io.tables import read_table
from brainloom.pipeline.job import Job, run_job
from brainloom.report.atoms import MOST_SHOWN, atoms_section


def main(job: Job) -> None:
    dictionaries = {path.name: load_dictionary(path) for path in job.inputs("dictionaries")}
    encoded = {path: read_json(sidecar_of(path)) for path in job.inputs("events")}
    activations = {
        name: map(read_table, [path for path in encoded if encoded[path]["Dictionary"] == name])
        for name in list(dictionaries)[:MOST_SHOWN]
    }
    truth = job.optional_input("truth")
    section = atoms_section(
        *(dictionaries, {path.name: facts for path, facts in encoded.items()}, activations),
        job.settings,
        load_dictionary(truth) if truth else None,
    )
    section.save(job.output("section"))


run_job(main)
