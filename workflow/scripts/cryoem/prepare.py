from brainloom.pipeline.job import Job, run_job
from brainloom.steps.cryoem_input import open_sample, prepare, save_prepared


def main(job: Job) -> None:
    (record,) = job.records()
    sample = open_sample(record.path, job.settings)
    save_prepared(
        job.output("prepared"), prepare(sample, job.settings, job.output("samples"), job.progress)
    )
    job.describe(Images=len(sample.geometry), Stacks=[stack.path for stack in sample.stacks])


run_job(main)
