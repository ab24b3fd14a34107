import numpy as np

from brainloom.areas.cryoem.models import load_fit
from brainloom.cryoem.analysis import fractional_difference, profile_radii
from brainloom.io.tables import write_grid
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    reference, *others = map(load_fit, job.inputs("models"))
    radii = profile_radii(reference.model)
    columns = {"radius": radii}
    for fit in others:
        columns[fit.facts["name"]] = fractional_difference(fit.model, reference.model, radii)
    write_grid(job.output("table"), np.column_stack(list(columns.values())), list(columns))
    job.describe(Reference=reference.facts["name"])


run_job(main)
