from typing import TYPE_CHECKING

from brainloom.areas.dmri.series import open_prepared, read_responses, write_maps
from brainloom.areas.dmri.tables import short_volumes
from brainloom.dmri.learned.design import stored_design
from brainloom.dmri.learned.inference import named_maps, predict, restore
from brainloom.errors import blame
from brainloom.io.models import load_model
from brainloom.learning.modules import choose_device
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.dmri.settings import DmriSettings


def main(job: Job["DmriSettings"]) -> None:
    task, entry = job.params["task"], job.params["scan"]
    device, stored = (
        choose_device(job.params["device"]),
        load_model(job.input("model"), f"dmri-{task}"),
    )
    with blame(job.input("model")):
        model = restore(stored_design(stored.settings), stored.weights)
    series, mask = open_prepared(entry, job.settings)
    with blame(series.path):
        volumes = short_volumes(series.gradients, job.settings)
        short = series.gradients.take(volumes)
        model.design.check(short)
        responses = read_responses(entry["responses"], short) if entry["responses"] else None
        scan = series.only(volumes).load(mask)
        values, mask = (
            predict(model, scan, responses, device=device, progress=job.progress),
            scan.mask,
        )
    del scan
    job.describe(Volumes=short.describe(), VolumeIndices=volumes, Device=device.type)
    for name, fields in write_maps(named_maps(task, values), job.output, series.grid, mask).items():
        job.describe(name, **fields)


run_job(main)
