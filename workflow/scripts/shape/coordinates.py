from pathlib import Path

import numpy as np

from brainloom.io.discovery.tree import parse_name
from brainloom.io.tables import write_matrix
from brainloom.pipeline.job import Job, run_job
from brainloom.stats.logeuclidean import from_coordinates
from brainloom.steps.heritability_connectivity import write_coordinates


def main(job: Job) -> None:
    visits: dict[str, dict[str | None, list[Path]]] = {}
    for path in job.inputs("series"):
        entities = parse_name(str(path)).entities
        visits.setdefault(entities["sub"], {}).setdefault(entities.get("ses"), []).append(path)
    runs = {name: list(own.values()) for name, own in visits.items()}
    always, path = job.settings["shrinkage"] == "always", job.output("coordinates")
    found = write_coordinates(path, runs, always, job.checkpoint_folder(), job.progress)
    mean = from_coordinates(np.load(path, mmap_mode="r").mean(axis=0))
    write_matrix(job.output("mean"), mean, found.regions)
    job.describe(Participants=found.people, Regions=found.regions)
    job.describe("coordinates", LeftOut=found.left_out, Shrinkage=found.shrinkage)


run_job(main)
