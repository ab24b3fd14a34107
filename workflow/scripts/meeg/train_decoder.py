import numpy as np

from brainloom.io.meeg_models import save_decoders
from brainloom.pipeline.job import Job, run_job
from brainloom.steps.meeg_decoding import protocol, read_cohort, train_model


def main(job: Job) -> None:
    """Without a split, the one model is trained on every epoch."""
    model, split = job.wildcards.get("meeg_model", "rank1"), job.wildcards.get("meeg_split")
    cohort = read_cohort(job.inputs("epochs"), job.settings["channel_type"])
    shared, folder = protocol(cohort, job.settings), job.checkpoint_folder()
    inputs = cohort.inputs(model, shared["bandwidth"])
    folds = cohort.folds(split, job.settings["max_folds"]) if split else None
    numbers = [-1] if folds is None else range(folds.max() + 1)
    decoders = [
        train_model(
            *(model, cohort, inputs),
            np.ones(len(inputs), bool) if folds is None else folds != fold,
            split != "aware",
            job.settings,
            seed=job.params["seed"],
            fold=fold,
            device=job.params.get("device", "cpu"),
            checkpoints=folder,
            progress=job.progress,
        )
        for fold in job.progress(numbers, "folds")
        if inputs is not None
    ]
    kind = "decoding folds" if split else "decoding"
    save_decoders(job.output("model"), kind, shared | {"model": model}, decoders)


run_job(main)
