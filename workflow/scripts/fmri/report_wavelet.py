from brainloom.areas.fmri.wavelet.report import Outputs, wavelet_section
from brainloom.io.tables import read_matrix
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    runs, changes = (
        [Outputs(*paths) for paths in zip(*(job.inputs(f"{desc}_{n}") for n in Outputs._fields))]
        for desc in ("wavelet", "change")
    )
    truth = [read_matrix(path)[0] for path in job.inputs("truth")]
    wavelet_section(runs, changes, job.params["unpaired"], truth).save(job.output("section"))


run_job(main)
