from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.dmri.series import open_prepared, read_parameter, read_responses, write_maps
from brainloom.arrays import Array
from brainloom.dmri.scan import Scan
from brainloom.errors import blame
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.dmri.settings import DmriSettings

STEP = 32_768


def fitted(job: Job["DmriSettings"], scan: Scan) -> dict[str, Array]:
    model, table = job.params["model"], scan.gradients
    starts = job.progress(range(0, len(scan.signals), STEP), f"blocks of {STEP} voxels")
    blocks = (scan.signals[start : start + STEP] for start in starts)
    if model == "msmt":
        from brainloom.dmri.csd import fit_csd

        responses = read_responses(job.params["scan"]["responses"], table)
        parts = [vars(fit_csd(block, table, responses)) for block in blocks]
        if len(table.shells) == 1:
            job.warn("One shell supports two tissues only, so the grey matter map is zero.")
    elif model == "noddi":
        from brainloom.dmri.noddi import fit_noddi

        parts = [vars(fit_noddi(block, table)) for block in blocks]
    else:
        from brainloom.dmri.smt import fit_smt

        parts = [vars(fit_smt(block, table)) for block in blocks]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def main(job: Job["DmriSettings"]) -> None:
    series, mask = open_prepared(job.params["scan"], job.settings)
    if own := job.params["own"]:
        maps = {name: read_parameter(path, name, series.grid, mask) for name, path in own.items()}
    else:
        with blame(series.path):
            scan = series.load(mask)
            maps, mask = fitted(job, scan), scan.mask
    job.describe(Fitted=not own, Volumes=series.gradients.describe())
    for name, fields in write_maps(maps, job.output, series.grid, mask).items():
        job.describe(name, **fields)


run_job(main)
