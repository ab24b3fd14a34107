from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.dmri.gradient_files import write_numbers
from brainloom.areas.dmri.images import Grid, write_map
from brainloom.dmri.gradients import fsl_frame
from brainloom.dmri.simulation import signal, tissue
from brainloom.io.tree import parse_name
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.dmri.settings import DwiSimulation

AFFINE, WHITE_MATTER = np.diag([2.0, 2.0, 2.0, 1.0]), 1000.0


def main(job: Job["DwiSimulation"]) -> None:
    settings = job.settings
    counts = [settings.directions] * len(settings.shells)
    table = signal.protocol(settings.shells, counts, max(1, sum(counts) // 15))
    grid, truth = Grid((settings.size,) * 3, AFFINE), job.outputs("truth")
    files = zip(job.records(), *map(job.outputs, ("data", "bval", "bvec", "mask", "labels")))
    for record, data, bval, bvec, mask_path, labels in job.progress(list(files), "phantoms"):
        rng = job.rng(record.participant)
        anatomy, mask = tissue.phantom(settings.size, rng)
        clean = np.zeros((mask.size, len(table)), np.float32)
        clean[mask.ravel()] = WHITE_MATTER * signal.compartment_signal(anatomy, table)
        write_map(data, signal.rician(clean, WHITE_MATTER / settings.snr, rng), grid, mask | True)
        write_map(mask_path, mask[mask], grid, mask)
        write_map(labels, tissue.sectors(mask), grid, mask)
        write_numbers(bval, table.bvals[None])
        write_numbers(bvec, (table.directions @ fsl_frame(AFFINE)).T)
        maps = signal.planted_maps(anatomy)
        for path in truth:
            entities = parse_name(str(path)).entities
            if entities["sub"] == record.participant:
                write_map(path, maps[entities["param"]], grid, mask)


run_job(main)
