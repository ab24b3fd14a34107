from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.cryoem.models import load_fit, load_halves
from brainloom.areas.cryoem.mrc import write_map
from brainloom.cryoem.analysis import profile_radii, shell_curves
from brainloom.io.tables import write_grid
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.cryoem.settings import CryoemSettings


def main(job: Job["CryoemSettings"]) -> None:
    fit = load_fit(job.input("model"))
    model, (box, pixel_size) = fit.model, fit.grid
    halves, taper = load_halves(job.inputs("halves"), fit), job.settings.taper
    for name, one in zip(("mean", "half1", "half2"), (model, *halves)):
        write_map(job.output(name), one.mean_field(taper).volume(box, pixel_size), pixel_size)
    variance = model.variance_field().volume(box, pixel_size)
    write_map(job.output("std"), np.sqrt(variance.clip(0)), pixel_size)
    job.describe(Units="the images' units per voxel", BasisResolution=model.basis.resolution)
    job.describe("std", BasisResolution=model.covariance_basis.resolution)

    curves = shell_curves(halves[0], halves[1], box * pixel_size)
    columns = (curves.frequencies, 1 / curves.frequencies, curves.fsc, *curves.energies)
    names = ("frequency", "resolution", "fsc", "energy_half1", "energy_half2")
    write_grid(job.output("fsc"), np.column_stack(columns), names)
    crossings = {f"{level:g}": curves.resolution(level) for level in (0.5, 0.143)}
    job.describe("fsc", Units={"frequency": "1/Å", "resolution": "Å"}, Crossings=crossings)

    radii = profile_radii(model)
    deviations = [one.radial_deviation(radii) for one in (model, *halves)]
    profile = np.column_stack([radii, model.radial_mean(radii, taper), *deviations])
    write_grid(job.output("profile"), profile, ("radius", "mean", "std", "std_half1", "std_half2"))
    labels = [f"{radius:.6g}" for radius in radii]
    covariance = model.radial_covariance(radii)
    write_grid(job.output("radial_covariance"), covariance, ["radius", *labels], labels)
    job.describe("radial_covariance", Units="radii in Å; the maps' units squared")


run_job(main)
