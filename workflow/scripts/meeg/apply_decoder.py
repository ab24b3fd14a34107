import numpy as np

from brainloom.errors import InputError
from brainloom.io.meeg_models import check_protocol, load_decoders
from brainloom.io.tables import write_table
from brainloom.pipeline.job import Job, run_job
from brainloom.steps.meeg_decoding import prediction_rows, read_cohort


def main(job: Job) -> None:
    trained, (decoder,) = load_decoders(job.input("model"), "decoding")
    kind = trained["sensors"]["kind"]
    wanted = "eeg" if kind == "eeg" else job.settings["channel_type"]
    cohort = read_cohort(job.inputs("epochs"), wanted, (trained["rate"], trained["samples"]))
    if cohort.sensors[0].kind != kind:
        raise InputError("is EEG, but the model was trained on MEG.", cohort.runs[0].source)
    check_protocol(trained, cohort.runs[0].facts["Settings"])
    inputs = cohort.inputs("rank1", trained["bandwidth"])
    assert inputs is not None
    probabilities, every = decoder.probabilities(inputs), np.arange(len(inputs))
    rows = prediction_rows(cohort, cohort.labels, probabilities, trained["classes"], every)
    write_table(job.output("predictions"), rows)
    job.describe(Classes=trained["classes"])


run_job(main)
