import numpy as np

from brainloom.areas.shape.scans import read_scan, read_template, typical_scan
from brainloom.errors import InputError, collecting, raise_all
from brainloom.io.records import group_records
from brainloom.io.surfaces import Surface, joined, split, write_surface
from brainloom.pipeline.job import Job, run_job
from brainloom.shape.procrustes import mean_shape


def cohort_mean(job: Job) -> list[Surface]:
    scans, sides = list(group_records(job.records()).values()), job.params["sides"]
    reference, errors = typical_scan(scans, sides), list[InputError]()
    size = (len(scans), *joined(reference).shape)
    # On disk, as Procrustes analysis passes over the cohort several times.
    shapes = np.memmap(job.checkpoint_folder() / "shapes", np.float64, "w+", shape=size)
    for index, records in enumerate(job.progress(scans, "scans read")):
        with collecting(errors):
            shapes[index] = joined(read_scan(records, sides, reference))
    raise_all(errors)
    job.describe(Scans=[records[0].name() for records in scans])
    return split(mean_shape(shapes).points, reference)


def main(job: Job) -> None:
    fixed = job.inputs("template")
    surfaces = read_template(fixed, job.params["sides"]) if fixed else cohort_mean(job)
    for path, surface in zip(job.outputs("templates"), surfaces):
        write_surface(path, surface)


run_job(main)
