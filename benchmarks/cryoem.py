"""Cryo-EM: accuracy on images from RELION, and speed. The thesis is Xu's (2017)."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
import starfile
from pandas import read_table

from benchmarks import _betagal as betagal
from benchmarks import _capsids as outside
from benchmarks.harness import (
    DATA,
    Row,
    cpu_clock,
    measured_brainloom,
    measured_python,
    named,
    one_thread,
    timed,
)
from brainloom.arrays import Array
from tests.support import job_records

BOX = 100
IMAGES = 1200
SNR = 0.1
CAPSIDS = {
    "Norwalk": ("1IHM.pdb", 5.0, {"symmetry": "I2", "radius": 210}),
    "Papillomavirus": ("3J6R.pdb", 7.2, {"symmetry": "I1", "radius": 315}),
}
PIXEL, NORWALK = CAPSIDS["Norwalk"][1:]
SHELL = 150.0
WIDTH = 16.0
LUMPS = 30
FIVEFOLD = np.array([1, 0, (1 + np.sqrt(5)) / 2])
THESIS = {"degree": 10, "radial_terms": 20, "covariance_degree": 10, "covariance_radial_terms": 20}
# For each group: where one subunit lies, where a lump varies beside it, and the radius.
RINGS = {"C5": ((48, 8, 10), (55, 25, -25), 100), "D7": ((62, 5, 28), (40, 20, 55), 115)}
BETAGAL = DATA / "cryoem/betagal"
RESULT = "out/sub-01/cryoem/sub-01_"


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
    shift = ready.facts["max_shift"]
    scored = "modes" in values
    options = Options(settings.model, settings.covariance, shift, modes=scored)
    chosen = ready.examination
    return reconstruct(ready.particles, chosen.basis, chosen.covariance_basis, options)


def _timed_fit(folder: Path, poses: str, **values: Any) -> tuple[float, Any]:
    """The CPU seconds of a fit on one thread, without imports, and the fit."""
    import brainloom.cryoem.reconstruction  # noqa: F401

    with one_thread():
        return timed(lambda: _fit(folder, poses, **values), clock=cpu_clock)


def _curve(volume: Array, folder: Path, shells: int) -> Array:
    """The FSC with the truth from shell 1, in the better hand."""
    truth = mrcfile.read(folder / "truth.mrc")
    hands = (volume, outside.mirrored(volume))
    return max((outside.fsc(hand, truth)[1 : shells + 1] for hand in hands), key=np.sum)


def _run(folder: Path, star: str, cores: int = 2, **values: Any) -> tuple[float, float]:
    sheet = folder / "samples.tsv"
    out = folder / "out"
    sheet.write_text(f"participant_id\tkind\tpath\n01\tparticles\t{star}\n")
    shutil.rmtree(out, ignore_errors=True)
    options = [word for key, value in values.items() for word in ("--set", f"cryoem.{key}={value}")]
    return measured_brainloom("run", sheet, out, "--cores", cores, *options)[:2]


def _run_on_one_core(folder: Path, **values: Any) -> tuple[float, float, int]:
    """CPU seconds, the peak in GB, and the number of warnings, with the poses given."""
    before = cpu_clock()
    peak = _run(folder, "given.star", 1, **values)[1]
    warnings = {text for job in job_records(folder / "out") for text in job["warnings"]}
    return cpu_clock() - before, peak / 1024, len(warnings)


def _written(folder: Path, name: str) -> tuple[Array, float]:
    """A map of the run, and what its basis resolves."""
    facts = json.loads((folder / f"{RESULT}desc-{name}_map.json").read_text())
    return mrcfile.read(folder / f"{RESULT}desc-{name}_map.mrc"), facts["BasisResolution"]


def _add_lumps(folder: Path, clean: Array, pixel: float, *lumps: Any) -> float:
    """Lumps add a tenth to the images' variance. Returns the peak density of one of mass 1."""
    sites, masses, width = lumps
    images = outside.lump_images(folder, np.tile(sites, (len(clean), 1, 1)), masses, width)
    size = np.sqrt(0.1 * clean.var() / images.var())
    outside.finish(folder, varied := clean + size * images, pixel, SNR)
    scale = size * np.sqrt(SNR / varied.var(axis=(1, 2)).mean())
    return float(scale * (pixel / width) ** 3 / (2 * np.pi) ** 1.5)


def bases(folder: Path) -> Iterator[Row]:
    """All degrees from 0 to 55, and to 30 for C2 to C12 and D2 to D12, of which the worst is
    given. Transformation is checked on the functions' values at 20 points
    under every rotation, and multiplicities against the characters of the rotation matrices."""
    families = {group: [group] for group in "TOI"}
    families |= {f"{kind}n": [f"{kind}{fold}" for fold in range(2, 13)] for kind in "CD"}
    for name, groups in families.items():
        checks = [_basis_errors(group, 55 if len(groups) == 1 else 30) for group in groups]
        errors = np.max([check[0] for check in checks], axis=0)
        counted = all(check[1] for check in checks)
        yield Row(
            f"{name}: largest errors",
            named(("orthonormality", "transformation"), errors, ".0e")
            + f"; multiplicities {'right' if counted else 'wrong'}",
            "",
            "1e-10",
            bool(counted and errors.max() < 1e-10),
        )


def _basis_errors(group: str, most: int) -> tuple[Array, bool]:
    from brainloom.sphere import polyhedral_basis
    from brainloom.sphere.harmonics import real_harmonics
    from brainloom.sphere.quadrature import spread_directions

    rotations = polyhedral_basis(group, 0).rotations
    errors = np.zeros(2)
    counted = True
    values = real_harmonics(most, spread_directions(20) @ rotations.mT)
    angles = np.arccos(((np.trace(rotations, axis1=1, axis2=2) - 1) / 2).clip(-1, 1))
    for degree in range(most + 1):
        basis = polyhedral_basis(group, degree)
        rows = basis.coefficients
        orders = np.arange(-degree, degree + 1)
        errors[0] = max(errors[0], np.abs(rows @ rows.T - np.eye(len(rows))).max())
        functions = values[..., degree**2 : (degree + 1) ** 2] @ rows.T
        for number, matrices in enumerate(basis.matrices):
            size = matrices.shape[1]
            character = np.trace(matrices, axis1=1, axis2=2)
            of_irrep = functions[..., basis.irrep == number].reshape(len(rotations), -1, size)
            errors[1] = np.abs(of_irrep - of_irrep[0] @ matrices.mT).max(initial=errors[1])
            copies = character @ np.cos(np.outer(angles, orders)).sum(1) / (character @ character)
            counted &= round(copies) * size == np.sum(basis.irrep == number)
    return errors, counted


def real_particles(folder: Path) -> Iterator[Row]:
    """`brainloom run` on one core, with default settings and given poses, on 1,163 experimental
    images of beta-galactosidase (D2, 64 pixels of 3.54 Å). The peer is relion_reconstruct 3.1.3.
    FSCs are unmasked. Our mean's time is that of the whole preparation, which includes the
    inversion for both halves and the test of the settings, without imports."""
    from brainloom.areas.cryoem.samples import open_sample, prepare
    from brainloom.areas.cryoem.settings import CryoemSettings

    betagal.copy(BETAGAL, folder)
    seconds, peak, _ = _run_on_one_core(folder, **betagal.SETTINGS)
    width = betagal.BOX * betagal.PIXEL
    curve = outside.fsc(_written(folder, "mean")[0], mrcfile.read(BETAGAL / "relion_map.mrc"))
    least = curve[1 : round(width / 10) + 1].min()
    yield Row("Least FSC with RELION's map, to 10 Å", f"{least:.2f}", "", "0.8", bool(least >= 0.8))

    halves = [_written(folder, f"half{number}")[0] for number in (1, 2)]
    curves = outside.fsc(*halves), outside.fsc(*betagal.relion_halves(folder))
    for level in (0.5, 0.143):
        ours, theirs = (betagal.last_shell_above(curve, level) for curve in curves)
        what = f"Half maps: last shell above {level}"
        peer = f"RELION: {width / theirs:.1f} Å"
        yield Row(what, f"{width / ours:.1f} Å", peer, "within one shell", ours >= theirs - 1)

    tests = read_table(folder / f"{RESULT}desc-variation_tests.tsv")
    best = tests.loc[tests["z_score"].idxmax()]
    measured = f"p = {best['p_fwe']:.3f}, for a {best['test']} {best['radius']:.0f} Å out"
    yield Row("Variation in the unchanged images", measured, "", "", None)
    measured = f"{seconds:.0f} CPU s, {peak:.1f} GB"
    met = seconds < 180 and peak < 2
    yield Row("The whole run", measured, "", "180 s, 2 GB", met)

    settings = CryoemSettings(**betagal.SETTINGS)
    sample = open_sample(folder / "given.star", settings)
    our_seconds = timed(lambda: prepare(sample, settings, folder / "samples.npy"), 2, cpu_clock)[0]
    words = ["--i", "given.star", "--o", "peer.mrc", "--sym", "D2", "--ctf"]
    other = timed(lambda: outside.relion(folder, "reconstruct", *words), 2, cpu_clock)[0]
    peer = f"relion_reconstruct: {other:.1f} CPU s"
    yield Row(
        "The mean", f"{our_seconds:.1f} CPU s", peer, "at most 2 times", our_seconds <= 2 * other
    )


def missing_domain(folder: Path) -> Iterator[Row]:
    """One default fit of the images of `real_particles`, of which a random half lose a ball of
    25 Å from one subunit. The sites are drawn at random, among those where the ball holds at least
    5.5% of the mass. The score is the best of the first four."""
    rng = np.random.default_rng(31)
    for site in betagal.random_sites(BETAGAL, 4, rng):
        lacks = betagal.remove_domain(BETAGAL, folder, site, rng)
        fit = _fit(folder, "given", **betagal.SETTINGS, modes=4)
        variance = fit.model.variance_field().volume(betagal.BOX, betagal.PIXEL)
        distance = betagal.distance_of_peak(variance, site)
        score = max(abs(np.corrcoef(scores, lacks)[0, 1]) for scores in fit.modes.scores.T[:4])
        yield Row(
            f"Site at {named('xyz', site, '.0f')} Å",
            f"p = {fit.evidence.p:.3f}; SD peak {distance:.0f} Å away; score {score:.2f}",
            "",
            "15 Å; 0.55",
            bool(fit.evidence.varies and distance <= 15 and score >= 0.55),
        )


def mean_maps(folder: Path) -> Iterator[Row]:
    """400 images of 100 x 100 from relion_project, with defocus of 1 to 3 µm, astigmatism, shifts
    of SD 1.5 pixels and white noise at an SNR of 0.1. Default settings, identical particles. The
    FSC with the truth is taken over the shells up to the basis's resolution. Withheld poses start
    from a sphere, and the better hand counts. relion_reconstruct has the true poses."""
    for name, (_, pixel, settings) in CAPSIDS.items():
        _images(folder, name, 400)
        words = ["--i", "given.star", "--o", "relion.mrc", "--sym", settings["symmetry"], "--ctf"]
        outside.relion(folder, "reconstruct", *words)
        for poses in ("given", "withheld"):
            model = _fit(folder, poses, model="identical", **settings).model
            shells = int(BOX * pixel / model.basis.resolution)
            volumes = model.mean_field().volume(BOX, pixel), mrcfile.read(folder / "relion.mrc")
            curves = [_curve(volume, folder, shells) for volume in volumes]
            ours, theirs = (f"mean {curve.mean():.3f}, least {curve.min():.3f}" for curve in curves)
            what = f"{name}, poses {poses}: FSC to {model.basis.resolution:.1f} Å"
            yield Row(
                what, ours, f"relion_reconstruct: {theirs}", "0.9", bool(curves[0].min() >= 0.9)
            )


def variability(folder: Path) -> Iterator[Row]:
    """1,200 Norwalk images as in `mean_maps`, plus 30 Gaussian lumps (SD 16 Å) of random mass at
    random places 150 Å from the centre, projected in closed form, with a tenth of the capsid's
    variance. The truth is their SD map, unsmoothed. Correlation is over the ball's voxels. The
    ratio is the SD where a 5-fold axis meets the shell, over its mean on that shell."""
    ball = outside.voxel_radii(BOX, PIXEL) < NORWALK["radius"]
    steps = []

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
        recovered = deviation(poses, **values)
        score = np.corrcoef(recovered[ball], truth[ball])[0, 1]
        ratio = outside.axis_ratio(recovered, PIXEL, SHELL, FIVEFOLD)
        yield Row(
            f"{what}, poses {poses}: SD map",
            f"correlation {score:.2f}, ratio {ratio:.2f}",
            "",
            "0.8; 0.8 to 1.25" if judged else "a ratio above 1.25",
            bool(score >= 0.8 and 0.8 <= ratio <= 1.25 if judged else ratio > 1.25),
        )
    for poses, recovered in identical.items():
        share = np.sum(recovered[ball] ** 2) / np.sum(truth[ball] ** 2)
        what = f"Identical particles, poses {poses}: total variance, against the lumps'"
        yield Row(what, f"{share:.1%}", "", "near 0 (under 5%)", bool(share < 0.05))
    falls = int(np.sum(np.array(steps) < 0))
    yield Row("Falls of the likelihood", f"{falls} in {len(steps)} steps", "", "0", falls == 0)


def axial(folder: Path) -> Iterator[Row]:
    """`brainloom run` with default settings and given poses, on one core. The particles are rings
    of the protein of PDB 2BUK. 2,000 images of 64 x 64 come from relion_project as in `mean_maps`.
    Each subunit has a Gaussian lump (SD 10 Å) of independent random mass, projected in closed form;
    the lumps have a tenth of the ring's variance. The truth is their SD map, unsmoothed, which is 0
    on the axis. These rings also served in development, with other noise, poses and masses."""
    box = 64
    pixel = 4.5
    count = 2000
    rng = np.random.default_rng(5)
    for name, (place, site, radius) in RINGS.items():
        study = folder / name
        study.mkdir()
        group = outside.axial_group(name)
        model = DATA / "cryoem/capsid_models/2buk.pdb"
        volume = outside.ring_map(model, group, np.array(place), box, pixel)
        clean = outside.project(study, volume, pixel, count, seed=5)
        sites = group @ site
        _add_lumps(study, clean, pixel, sites, rng.standard_normal((count, len(sites))), 10.0)
        seconds, peak, warned = _run_on_one_core(study, symmetry=name, radius=radius)
        mean, resolution = _written(study, "mean")
        recovered, coarse = _written(study, "std")
        least = outside.fsc(mean, volume)[1 : int(box * pixel / resolution) + 1].min()
        what = f"{name}: least FSC of the mean to {resolution:.1f} Å"
        yield Row(what, f"{least:.3f}", "", "0.9", bool(least >= 0.9))
        ball = outside.voxel_radii(box, pixel) < radius
        score = np.corrcoef(recovered[ball], outside.site_deviation(sites, 10, box, pixel)[ball])[
            0, 1
        ]
        spike = recovered[:, box // 2, box // 2].max() / recovered.max()
        measured = f"correlation {score:.2f}; on the axis {spike:.0%} of the peak"
        met = bool(score >= 0.8 and spike < 0.2)
        yield Row(f"{name}: SD map at {coarse:.0f} Å", measured, "", "0.8; no spike (20%)", met)
        measured = f"{seconds:.0f} CPU s, {peak:.1f} GB, {warned} warnings"
        met = seconds <= 900 and peak <= 4 and not warned
        yield Row(f"{name}: the whole run", measured, "", "15 min, 4 GB, none", met)


def fine_variance(folder: Path) -> Iterator[Row]:
    """One default fit of 6,000 Norwalk images of 64 x 64 (8 Å pixels) as in `mean_maps`, with given
    poses. Gaussian lumps (SD 14 Å) with a tenth of the capsid's variance lie at 60 sites, in pairs
    60 Å apart, each with its own random mass. Twelve more, on the 5-fold axes, share one planted
    amplitude per particle. A pair counts as resolved if the variance midway is under 0.74 of that
    at the sites, as in Rayleigh's criterion. The identical particles are the same without lumps.
    The fit is timed on one thread."""
    from brainloom.sphere.groups import group_rotations, symmetry_axes

    box = 64
    pixel = 8.0
    count = 6000
    rng = np.random.default_rng(5)
    volume = outside.capsid_map(DATA / "cryoem/capsid_models/1IHM.pdb", box, pixel)
    clean = outside.project(folder, volume, pixel, count, seed=5)
    group = group_rotations("I2")
    outside.finish(folder, clean, pixel, SNR)
    identical = _fit(folder, "given", **NORWALK).model.variance_field().volume(box, pixel)
    # The 2-fold axis along z joins the two of a pair.
    site = np.array([18.0, 24, 167])
    midway = np.array([0, 0, 167.0])
    sites = np.vstack([group @ site, 185 * symmetry_axes(group)[5]])
    amplitudes = rng.normal(size=count)
    masses = np.column_stack([rng.standard_normal((count, 60)), *[amplitudes] * 12])
    truth = _add_lumps(folder, clean, pixel, sites, masses, 14.0)
    truth *= outside.site_deviation(sites, 14, box, pixel)
    seconds, result = _timed_fit(folder, "given", modes=3, **NORWALK)
    variance = result.model.variance_field()
    recovered = variance.volume(box, pixel).clip(0)
    ball = outside.voxel_radii(box, pixel) < 210
    dip = float(np.divide(*variance.at(np.array([midway, site]))))
    resolution = result.model.covariance_basis.resolution
    score = np.corrcoef(np.sqrt(recovered[ball]), truth[ball])[0, 1]
    yield Row(
        "Variance of a 420 Å capsid",
        f"basis {resolution:.0f} Å; midway {dip:.2f}; the SD map correlates {score:.2f}; "
        f"{seconds:.0f} CPU s",
        "",
        "60 Å; 0.74",
        resolution <= 60 and dip < 0.74,
    )
    score = np.corrcoef(amplitudes, result.modes.scores[:, 0])[0, 1]
    yield Row(
        "Planted amplitude with the first score", f"{score:.2f}", "", "0.8", bool(score >= 0.8)
    )
    share = identical.clip(0).sum() / np.sum(truth**2)
    what = "Identical particles: total variance, against the lumps'"
    yield Row(what, f"{share:.1%}", "", "5%", bool(share < 0.05))


def thesis_size(folder: Path) -> Iterator[Row]:
    """`brainloom run` from STAR file to report, with both half-sets and the fit of all images: the
    images of `variability` without poses, degree 10 and 20 radial terms, full blocks. Memory is
    twice the largest job's peak, as two run at once."""
    _with_lumps(folder, _images(folder))
    seconds, peak = _run(folder, "withheld.star", **NORWALK, **THESIS)
    measured = f"{seconds:.0f} s, {2 * peak / 1024:.1f} GB"
    met = seconds < 900 and peak < 2048
    yield Row("1,200 images of 100 x 100, poses unknown", measured, "", "15 min, 4 GB", met)


def scaling(folder: Path) -> Iterator[Row]:
    """Preparation and one fit with the settings of `thesis_size`, on one thread and without
    imports: on as many images as one of its half-sets has, and on ten copies of those with new
    noise."""
    half = _with_lumps(folder, _images(folder))[0][: IMAGES // 2].astype(np.float32)
    blocks = starfile.read(folder / "withheld.star")
    times = []
    for copies in (1, 10):
        rows = blocks["particles"].iloc[np.tile(np.arange(len(half)), copies)].copy()
        rows["rlnImageName"] = [f"{number + 1}@images.mrcs" for number in range(len(rows))]
        starfile.write(blocks | {"particles": rows}, folder / "copies.star")
        outside.finish(folder, np.tile(half, (copies, 1, 1)), PIXEL, SNR)
        times.append(_timed_fit(folder, "copies", **NORWALK, **THESIS)[0])
    measured = f"{times[0]:.0f} and {times[1]:.0f} CPU s ({times[1] / times[0]:.1f} times as long)"
    yield Row("600 and 6,000 images", measured, "", "11 times", times[1] <= 11 * times[0])


def speed(folder: Path) -> Iterator[Row]:
    """One map from 400 Norwalk images of 64 x 64 (8 Å pixels) as in `mean_maps`, without poses. The
    FSC is the least with the truth, to 25.6 Å. Ours runs from a sphere to convergence, with
    preparation. relion_refine 3.1.3 starts from the true map at 60 Å, and runs 10 iterations of one
    class with steps of 3.75° and 1 pixel. The bases are timed in a new process, with imports.
    Both maps are made on one thread."""
    program = "from brainloom.sphere import polyhedral_basis as b; [b('I', n) for n in range(56)]"
    before = cpu_clock()
    measured_python(program)
    seconds = cpu_clock() - before
    what = "All icosahedral bases to degree 55"
    yield Row(what, f"{seconds:.1f} CPU s", "", "seconds", seconds < 10)

    box = 64
    pixel = 8.0
    shells = 20
    volume = outside.capsid_map(DATA / "cryoem/capsid_models/1IHM.pdb", box, pixel)
    outside.finish(folder, outside.project(folder, volume, pixel, 400), pixel, SNR)
    ours, fit = _timed_fit(folder, "withheld", **NORWALK, model="identical")
    least = _curve(fit.model.mean_field().volume(box, pixel), folder, shells).min()
    words = (
        "--i withheld.star --o ./peer --ref truth.mrc --ini_high 60 --firstiter_cc --ctf --sym I2 "
        "--ctf_corrected_ref --K 1 --iter 10 --tau2_fudge 4 --particle_diameter 430 --zero_mask "
        "--flatten_solvent --healpix_order 3 --oversampling 1 --offset_range 5 --offset_step 2 "
        "--norm --scale --preread_images --pool 30 --dont_combine_weights_via_disc --random_seed 1"
    )
    theirs = timed(lambda: outside.relion(folder, "refine", *words.split()), 1, cpu_clock)[0]
    reached = _curve(mrcfile.read(folder / "peer_it010_class001.mrc"), folder, shells).min()
    yield Row(
        "Identical particles, poses unknown",
        f"{ours:.0f} CPU s (FSC {least:.3f})",
        f"relion_refine: {theirs:.0f} CPU s (FSC {reached:.3f})",
        "no slower",
        ours <= theirs,
    )


BENCHMARKS = (
    bases,
    real_particles,
    missing_domain,
    mean_maps,
    variability,
    axial,
    fine_variance,
    thesis_size,
    scaling,
    speed,
)
