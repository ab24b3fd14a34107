"""Cryo-EM: accuracy on images from RELION, and speed beside it."""

import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
import starfile

from benchmarks import _capsids as outside
from benchmarks.harness import DATA, Row, measured_brainloom, measured_python, timed
from brainloom.arrays import Array

BOX, IMAGES, SNR = 100, 1200, 0.1
CAPSIDS = {
    "Norwalk": ("1IHM.pdb", 5.0, {"symmetry": "I2", "radius": 210}),
    "Papillomavirus": ("3J6R.pdb", 7.2, {"symmetry": "I1", "radius": 315}),
}
PIXEL, NORWALK = CAPSIDS["Norwalk"][1:]
SHELL, WIDTH, LUMPS = 150.0, 16.0, 30
FIVEFOLD = np.array([1, 0, (1 + np.sqrt(5)) / 2])
THESIS = {"degree": 10, "radial_terms": 20, "covariance_degree": 10, "covariance_radial_terms": 20}
RELION_SECONDS = 100


def _images(folder: Path, name: str = "Norwalk", count: int = IMAGES) -> Array:
    file, pixel, _ = CAPSIDS[name]
    volume = outside.capsid_map(DATA / "cryoem" / "capsid_models" / file, BOX, pixel)
    clean = outside.project(folder, volume, pixel, count)
    outside.finish(folder, clean, pixel, SNR)
    return clean


def _with_lumps(folder: Path, clean: Array) -> tuple[Array, Array]:
    """Images whose lumps have a tenth of the capsid's variance, and the true SD map."""
    rng = np.random.default_rng(2)
    sites = rng.standard_normal((IMAGES, LUMPS, 3))
    sites *= SHELL / np.linalg.norm(sites, axis=2, keepdims=True)
    lumps = outside.lump_images(folder, sites, rng.standard_normal((IMAGES, LUMPS)), WIDTH)
    size = np.sqrt(0.1 * clean.var() / lumps.var())
    varied = clean + size * lumps
    outside.finish(folder, varied, PIXEL, SNR)
    peak = size * np.sqrt(SNR / varied.var(axis=(1, 2)).mean()) * (PIXEL / WIDTH) ** 3
    shape = outside.shell_deviation(outside.voxel_radii(BOX, PIXEL), SHELL, WIDTH)
    return varied, peak * np.sqrt(LUMPS / (2 * np.pi) ** 3) * shape


def _fit(folder: Path, poses: str, **values: Any) -> Any:
    """One fit of all images, as a half-set's job does it."""
    from brainloom.areas.cryoem.samples import open_sample, prepare
    from brainloom.areas.cryoem.settings import CryoemSettings
    from brainloom.cryoem.reconstruction import Options, reconstruct

    settings = CryoemSettings(**values)
    sample = open_sample(folder / f"{poses}.star", settings)
    ready = prepare(sample, settings, folder / "samples.npy")
    options = Options(settings.model, settings.covariance, ready.facts["max_shift"])
    return reconstruct(ready.particles, sample.basis, sample.covariance_basis, options)


def _curve(volume: Array, folder: Path, shells: int) -> Array:
    """The FSC with the truth from shell 1, in the better hand."""
    truth = mrcfile.read(folder / "truth.mrc")
    hands = (volume, outside.mirrored(volume))
    return max((outside.fsc(one, truth)[1 : shells + 1] for one in hands), key=np.sum)


def _run(folder: Path, star: str, **values: Any) -> tuple[float, float]:
    sheet, out = folder / "samples.tsv", folder / "out"
    sheet.write_text(f"participant_id\tkind\tpath\n01\tparticles\t{star}\n")
    shutil.rmtree(out, ignore_errors=True)
    options = [word for key, value in values.items() for word in ("--set", f"cryoem.{key}={value}")]
    return measured_brainloom("run", sheet, out, "--cores", 2, *options)[:2]


def bases(folder: Path) -> Iterator[Row]:
    """All degrees from 0 to 55. Transformation is checked on the functions' values at 20 points
    under every rotation, and multiplicities against the characters of the rotation matrices."""
    from brainloom.sphere import polyhedral_basis
    from brainloom.sphere.harmonics import real_harmonics
    from brainloom.sphere.quadrature import spread_directions

    for group in "TOI":
        rotations, errors, counted = polyhedral_basis(group, 0).rotations, np.zeros(2), True
        values = real_harmonics(55, spread_directions(20) @ rotations.mT)
        angles = np.arccos(((np.trace(rotations, axis1=1, axis2=2) - 1) / 2).clip(-1, 1))
        for degree in range(56):
            basis = polyhedral_basis(group, degree)
            rows, orders = basis.coefficients, np.arange(-degree, degree + 1)
            errors[0] = max(errors[0], np.abs(rows @ rows.T - np.eye(len(rows))).max())
            functions = values[..., degree**2 : (degree + 1) ** 2] @ rows.T
            for number, matrices in enumerate(basis.matrices):
                size, character = matrices.shape[1], np.trace(matrices, axis1=1, axis2=2)
                own = functions[..., basis.irrep == number].reshape(len(rotations), -1, size)
                errors[1] = np.abs(own - own[0] @ matrices.mT).max(initial=errors[1])
                copies = (
                    character @ np.cos(np.outer(angles, orders)).sum(1) / (character @ character)
                )
                counted &= round(copies) * size == np.sum(basis.irrep == number)
        yield Row(
            f"{group}: error of orthonormality, and of transformation",
            f"{errors[0]:.0e}, {errors[1]:.0e}; multiplicities {'right' if counted else 'wrong'}",
            "",
            "1e-10",
            bool(counted and errors.max() < 1e-10),
        )


def mean_maps(folder: Path) -> Iterator[Row]:
    """400 images of 100 x 100 from relion_project, with defocus of 1 to 3 µm, astigmatism, shifts
    of SD 1.5 pixels and white noise at an SNR of 0.1. Default settings, identical particles. The
    curve is the FSC with the truth at a quarter, half, three quarters and all of the basis's
    resolution; withheld poses start from a sphere, and the better hand counts. relion_reconstruct
    has the true poses."""
    for name, (_, pixel, settings) in CAPSIDS.items():
        _images(folder, name, 400)
        words = ["--i", "given.star", "--o", "relion.mrc", "--sym", settings["symmetry"], "--ctf"]
        outside.relion(folder, "reconstruct", *words)
        for poses in ("given", "withheld"):
            model = _fit(folder, poses, model="identical", **settings).model
            shells = int(BOX * pixel / model.basis.resolution)
            volumes = model.mean_field().volume(BOX, pixel), mrcfile.read(folder / "relion.mrc")
            curves = [_curve(volume, folder, shells) for volume in volumes]
            picked = shells * np.arange(1, 5) // 4 - 1
            ours, theirs = (
                f"{', '.join(f'{x:.3f}' for x in one[picked])}; least {one.min():.3f}"
                for one in curves
            )
            what = f"{name}, poses {poses}: FSC to {model.basis.resolution:.1f} Å"
            yield Row(
                what, ours, f"relion_reconstruct {theirs}", "0.9", bool(curves[0].min() >= 0.9)
            )


def variability(folder: Path) -> Iterator[Row]:
    """1,200 Norwalk images as in `mean_maps`, plus 30 Gaussian lumps (SD 16 Å) of random mass at
    random places 150 Å from the centre, projected in closed form, with a tenth of the capsid's
    variance. The truth is their SD map, unsmoothed. Correlation is over the ball's voxels. The
    ratio is the SD where a 5-fold axis meets the shell, over its mean on that shell."""
    ball, steps = outside.voxel_radii(BOX, PIXEL) < NORWALK["radius"], []

    def deviation(poses: str, **values: Any) -> Array:
        result = _fit(folder, poses, **NORWALK, **values)
        steps.extend(np.diff(np.concatenate(list(result.history.values()))))
        return np.sqrt(result.model.variance_field().volume(BOX, PIXEL).clip(0))

    clean = _images(folder)
    identical = {poses: deviation(poses) for poses in ("given", "withheld")}
    truth = _with_lumps(folder, clean)[1]
    for what, poses, values, judged in (
        ("Symmetric statistics", "given", {}, True),
        ("Symmetric statistics", "withheld", {}, True),
        ("The same with `covariance: diagonal`", "given", {"covariance": "diagonal"}, True),
        ("Symmetric individuals", "given", {"model": "symmetric_individuals"}, False),
    ):
        found = deviation(poses, **values)
        score = np.corrcoef(found[ball], truth[ball])[0, 1]
        ratio = outside.axis_ratio(found, PIXEL, SHELL, FIVEFOLD)
        yield Row(
            f"{what}, poses {poses}: SD map",
            f"correlation {score:.2f}, ratio {ratio:.2f}",
            "",
            "0.8; 0.8 to 1.25" if judged else "a ratio above 1.25",
            bool(score >= 0.8 and 0.8 <= ratio <= 1.25 if judged else ratio > 1.25),
        )
    for poses, found in identical.items():
        share = np.sum(found[ball] ** 2) / np.sum(truth[ball] ** 2)
        what = f"Identical particles, poses {poses}: total variance, against the lumps'"
        yield Row(what, f"{share:.1%}", "", "near 0 (under 5%)", bool(share < 0.05))
    falls = int(np.sum(np.array(steps) < 0))
    yield Row("Falls of the likelihood", f"{falls} in {len(steps)} steps", "", "0", falls == 0)


def thesis_size(folder: Path) -> Iterator[Row]:
    """`brainloom run` from STAR file to report, with both half-sets and the fit of all images: the
    images of `variability` without poses, degree 10 and 20 radial terms, full blocks. Memory is
    twice the largest job's peak, as two run at once."""
    _with_lumps(folder, _images(folder))
    seconds, peak = _run(folder, "withheld.star", **NORWALK, **THESIS)
    measured, met = f"{seconds:.0f} s, {2 * peak / 1024:.1f} GB", seconds < 900 and peak < 2048
    yield Row("1,200 images of 100 x 100, poses unknown", measured, "", "15 min, 4 GB", met)


def scaling(folder: Path) -> Iterator[Row]:
    """Preparation and one fit with the settings of `thesis_size`, without imports: on as many
    images as one of its half-sets has, and on ten copies of those with new noise."""
    import brainloom.cryoem.reconstruction  # noqa: F401

    half = _with_lumps(folder, _images(folder))[0][: IMAGES // 2].astype(np.float32)
    blocks, times = starfile.read(folder / "withheld.star"), []
    for copies in (1, 10):
        rows = blocks["particles"].iloc[np.tile(np.arange(len(half)), copies)].copy()
        rows["rlnImageName"] = [f"{number + 1}@images.mrcs" for number in range(len(rows))]
        starfile.write(blocks | {"particles": rows}, folder / "copies.star")
        outside.finish(folder, np.tile(half, (copies, 1, 1)), PIXEL, SNR)
        times.append(timed(lambda: _fit(folder, "copies", **NORWALK, **THESIS))[0])
    measured = f"{times[0]:.0f} s and {times[1]:.0f} s ({times[1] / times[0]:.1f} times)"
    yield Row("600 and 6,000 images", measured, "", "11 times", times[1] <= 11 * times[0])


def speed(folder: Path) -> Iterator[Row]:
    """One map from 1,200 Norwalk images as in `mean_maps`, without poses, to a true FSC of 0.9
    at 17.9 Å. Ours runs from a sphere to convergence, with imports and preparation. relion_refine
    3.1.3 (one class, two threads, 7.5° sampling oversampled once, images in memory) starts from the
    true map filtered to 60 Å, and is stopped at that FSC or after 100 s. The bases are timed in a
    new process, with imports."""
    program = "from brainloom.sphere import polyhedral_basis as b; [b('I', n) for n in range(56)]"
    seconds = measured_python(program)[0]
    yield Row("All icosahedral bases to degree 55", f"{seconds:.1f} s", "", "seconds", seconds < 10)
    _images(folder)
    ours, result = timed(lambda: _fit(folder, "withheld", **NORWALK, model="identical"))
    volume, shells = result.model.mean_field().volume(BOX, PIXEL), 28
    least = _curve(volume, folder, shells).min()
    theirs, reached, iterations = _relion_refine(folder, shells)
    bound = "" if reached >= 0.9 else "more than "
    yield Row(
        "Identical particles, poses unknown",
        f"{ours:.0f} s (FSC {least:.3f})",
        f"relion_refine {bound}{theirs:.0f} s (FSC {reached:.3f} after {iterations} iterations)",
        "no slower",
        bool(least >= 0.9 and ours <= theirs),
    )


def _relion_refine(folder: Path, shells: int) -> tuple[float, float, int]:
    command = (
        "relion_refine --i withheld.star --o ./refined --ref truth.mrc --ini_high 60 "
        "--sym I2 --ctf --ctf_corrected_ref --particle_diameter 440 --flatten_solvent --zero_mask "
        "--K 1 --iter 25 --tau2_fudge 4 --healpix_order 3 --oversampling 1 --offset_range 6 "
        "--offset_step 2 --norm --scale --j 2 --pool 30 --preread_images --random_seed 1 "
        "--firstiter_cc"
    )
    start, reached, done = time.perf_counter(), 0.0, 0
    with subprocess.Popen(command.split(), cwd=folder, stdout=subprocess.DEVNULL) as process:
        try:
            while reached < 0.9 and (seconds := time.perf_counter() - start) < RELION_SECONDS:
                # An iteration's table of particles is written after its map.
                if (folder / f"refined_it{done + 1:03d}_data.star").exists():
                    done += 1
                    volume = mrcfile.read(folder / f"refined_it{done:03d}_class001.mrc")
                    reached = float(_curve(volume, folder, shells).min())
                elif process.poll():
                    raise RuntimeError("relion_refine failed")
                else:
                    time.sleep(0.2)
        finally:
            process.kill()
    return seconds, reached, done


BENCHMARKS = (bases, mean_maps, variability, thesis_size, scaling, speed)
