"""Fits to small images that RELION and plain numpy made, without any of brainloom's code."""

import shutil
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
import starfile
import torch
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from benchmarks import _capsids as outside
from brainloom.areas.cryoem.atomic_models import read_atomic_model
from brainloom.areas.cryoem.models import initial_weights
from brainloom.areas.cryoem.samples import open_sample, prepare
from brainloom.areas.cryoem.settings import CryoemSettings
from brainloom.cryoem.blocks import covariance_blocks
from brainloom.cryoem.features import Extraction, Features
from brainloom.cryoem.homogeneous import Homogeneous, residuals
from brainloom.cryoem.likelihood import Likelihood
from brainloom.cryoem.placement import place_atoms
from brainloom.cryoem.poses import Poses
from brainloom.cryoem.reconstruction import Options, reconstruct
from brainloom.cryoem.search import Search
from brainloom.cryoem.slices import NormalEquations, Slicer, log_ratio
from brainloom.errors import DataWarning
from brainloom.io.models import Checkpoint
from brainloom.sphere.groups import equivalent_settings, group_rotations, symmetry_axes

BOX = 44
PIXEL = 12.0
COUNT = 400
SHELL = 110.0
WIDTH = 24.0
RADII = outside.voxel_radii(BOX, PIXEL)
BALL = RADII < 215
FIVEFOLD = np.array([1, 0, (1 + np.sqrt(5)) / 2])


@pytest.fixture(scope="module")
def norwalk(data, program, tmp_path_factory):
    program("relion_project")
    folder = tmp_path_factory.mktemp("identical")
    volume = outside.capsid_map(data / "cryoem/capsid_models/1IHM.pdb", BOX, PIXEL)
    outside.finish(folder, outside.project(folder, volume, PIXEL, COUNT), PIXEL, 0.5)
    return folder


def with_lumps(source, folder, sites):
    """Lumps of random mass add a tenth to the capsid's variance. Returns their SD's scale."""
    shutil.copytree(source, folder, dirs_exist_ok=True)
    masses = np.random.default_rng(1).standard_normal(sites.shape[:2])
    clean = mrcfile.read(folder / "clean.mrcs")
    lumps = outside.lump_images(folder, sites, masses, WIDTH)
    size = np.sqrt(0.1 * clean.var() / lumps.var())
    outside.finish(folder, clean + size * lumps, PIXEL, 0.5)
    return size * np.sqrt(0.5 / (clean + size * lumps).var(axis=(1, 2)).mean())


@pytest.fixture(scope="module")
def varying(norwalk, tmp_path_factory):
    folder = tmp_path_factory.mktemp("varying")
    sites = np.random.default_rng(0).standard_normal((COUNT, 20, 3))
    sites *= SHELL / np.linalg.norm(sites, axis=2, keepdims=True)
    peak = with_lumps(norwalk, folder, sites) * (PIXEL / WIDTH) ** 3 / (2 * np.pi) ** 1.5
    return folder, peak * np.sqrt(20) * outside.shell_deviation(RADII, SHELL, WIDTH)


def prepared(folder, star="given", count=COUNT, **changes):
    basics = {"symmetry": "I2", "radius": 215, "radial_terms": 11, "covariance_degree": 6}
    settings = CryoemSettings(**(basics | changes))
    sample = open_sample(folder / f"{star}.star", settings)
    ready = prepare(sample, settings, folder / "samples.npy")
    options = Options(settings.model, settings.covariance, ready.facts["max_shift"], starts=6)
    chosen = ready.examination
    options = replace(options, modes="modes" in changes)
    return ready.particles.subset(np.arange(count)), chosen.basis, chosen.covariance_basis, options


def maps(result):
    likelihood = np.concatenate(list(result.history.values()))
    assert len(likelihood) > 1 and np.all(np.diff(likelihood) >= 0)
    variance = result.model.variance_field().volume(BOX, PIXEL)
    return result.model.mean_field().volume(BOX, PIXEL), np.sqrt(variance.clip(0))


def worst_fsc(result, volume, folder):
    shells = int(BOX * PIXEL / result.model.basis.resolution)
    return outside.fsc(volume, mrcfile.read(folder / "truth.mrc"))[1 : shells + 1].min()


def test_the_mean_overlays_relions_and_identical_particles_do_not_vary(norwalk, varying):
    result = reconstruct(*prepared(norwalk))
    mean, deviation = maps(result)
    assert worst_fsc(result, mean, norwalk) > 0.97
    outside.relion(
        norwalk, "reconstruct", "--i", "given.star", "--o", "r.mrc", "--sym", "I2", "--ctf"
    )
    assert outside.fsc(mean, mrcfile.read(norwalk / "r.mrc"))[1:12].min() > 0.97
    assert np.mean(deviation[BALL] ** 2) < 0.03 * np.mean(varying[1][BALL] ** 2)


def test_a_varying_shell_is_found_without_spikes(varying):
    folder, truth = varying
    deviation = maps(reconstruct(*prepared(folder)))[1]
    assert np.corrcoef(deviation[BALL], truth[BALL])[0, 1] > 0.95
    assert np.linalg.norm(deviation) / np.linalg.norm(truth) == pytest.approx(1, abs=0.15)
    assert 0.9 < outside.axis_ratio(deviation, PIXEL, SHELL, FIVEFOLD) < 1.1
    spiky = maps(reconstruct(*prepared(folder, model="symmetric_individuals")))[1]
    assert outside.axis_ratio(spiky, PIXEL, SHELL, FIVEFOLD) > 1.25


def test_the_covariance_leaves_the_mass_of_the_mean_alone(varying):
    """Detail just beyond the mean's basis must not pull on what the CTF barely shows."""
    plain, varied = (
        reconstruct(*prepared(varying[0], radial_terms=9, model=model)).model.mean_field()
        for model in ("identical", "symmetric_statistics")
    )
    masses = [one.volume(BOX, PIXEL).sum() for one in (plain, varied)]
    assert masses[1] == pytest.approx(masses[0], rel=0.1)


def test_the_diagonal_is_diagonal_and_explains_less(varying):
    diagonal, full = (
        reconstruct(*prepared(varying[0], covariance=c)) for c in ("diagonal", "full")
    )
    assert all(np.array_equal(f @ f.T, np.diag((f**2).sum(1))) for f in diagonal.model.factors)
    assert full.history["mean"][-1] < diagonal.history["covariance"][-1]
    assert diagonal.history["covariance"][-1] < full.history["covariance"][-1]
    assert 0.8 < outside.axis_ratio(maps(diagonal)[1], PIXEL, SHELL, FIVEFOLD) < 1.25


@pytest.mark.parametrize("symmetry", ["I2", "T"])
def test_variance_is_found_at_the_sites_that_have_it(symmetry, norwalk, program, tmp_path):
    """For T, in a spherical shell of lumps, where only one end of each 3-fold axis varies."""
    axes = symmetry_axes(group_rotations(symmetry))
    sites = 150 * (
        axes[5] if symmetry == "I2" else axes[3][np.isin(axes[3][:, 2].round(2), (1, -0.33))]
    )
    source = norwalk
    if symmetry == "T":
        (source := tmp_path / "sphere").mkdir()
        outside.project(source, np.exp(-(((RADII - 170) / 25) ** 2)), PIXEL, COUNT)
    with_lumps(source, tmp_path / "lumps", np.tile(sites, (COUNT, 1, 1)))
    result = reconstruct(*prepared(tmp_path / "lumps", symmetry=symmetry, covariance_degree=7))
    variance = result.model.variance_field()
    between = 150 * axes[3] if symmetry == "I2" else -sites
    assert variance.at(sites).min() > 3 * variance.at(between).max()
    np.testing.assert_allclose(variance.at(sites), variance.at(sites)[0], rtol=0.01)


def test_poses_are_found_from_a_sphere(varying, data):
    folder, truth = varying
    result = reconstruct(*prepared(folder, "withheld"))
    mean, deviation = maps(result)
    scores = [worst_fsc(result, volume, folder) for volume in (mean, outside.mirrored(mean))]
    assert max(scores) > 0.95 and min(scores) < 0.8
    assert np.corrcoef(deviation[BALL], truth[BALL])[0, 1] > 0.9
    rows = starfile.read(folder / "given.star")["particles"][outside.POSES].to_numpy()
    assert np.median(np.abs(result.shifts - rows[:, 3:])) < 0.2 * PIXEL
    # The other hand gives the same image after half a turn in the plane.
    angles = result.angles + [0, 0, 180 * np.argmax(scores)]
    ours, theirs = (Rotation.from_euler("ZYZ", a, degrees=True) for a in (angles, rows[:, :3]))
    nearest = np.einsum("nij,gij->ng", (ours * theirs.inv()).as_matrix(), group_rotations("I2"))
    assert np.median(np.degrees(np.arccos((nearest.max(axis=1) - 1) / 2))) < 3
    atoms = read_atomic_model(data / "cryoem/capsid_models/1IHM.pdb")
    placed, mirrored = place_atoms(result.model, atoms.positions + 264, np.eye(3, 4)[None], 264)
    assert mirrored == bool(np.argmax(scores))
    np.testing.assert_allclose(placed, atoms.positions * (-1 if mirrored else 1), atol=1e-6)


@pytest.mark.parametrize("symmetry", [pytest.param("T", marks=pytest.mark.slow), "O"])
def test_smaller_groups_are_found_from_a_sphere(symmetry, program, tmp_path):
    program("relion_project")
    line = (np.arange(BOX) - BOX // 2) * PIXEL
    grid = np.stack(np.meshgrid(line, line, line, indexing="ij")[::-1], axis=-1)
    sites = np.array([[30, 60, 140], [100, -20, 80], [-60, 150, 10]]) @ group_rotations(symmetry)
    volume = sum(np.exp(-((grid - site) ** 2).sum(axis=-1) / 600) for site in sites.reshape(-1, 3))
    outside.finish(tmp_path, outside.project(tmp_path, volume, PIXEL, 200), PIXEL, 0.5)
    result = reconstruct(*prepared(tmp_path, "withheld", 200, symmetry=symmetry, model="identical"))
    options = map(result.model.transformed, equivalent_settings(symmetry))
    assert (
        max(worst_fsc(result, m.mean_field().volume(BOX, PIXEL), tmp_path) for m in options) > 0.9
    )


def test_an_initial_map_settles_the_hand(norwalk, tmp_path):
    problem = prepared(norwalk, "withheld", 100, model="identical")
    truth = mrcfile.read(norwalk / "truth.mrc")
    for volume in (truth, outside.mirrored(truth)):
        outside.write_mrc(tmp_path / "start.mrc", 1e3 * volume, PIXEL)
        result = reconstruct(*problem, [initial_weights(tmp_path / "start.mrc", problem[1])])
        assert outside.fsc(maps(result)[0], volume)[1:12].min() > 0.9
    outside.write_mrc(tmp_path / "start.mrc", truth.T, PIXEL)
    with pytest.warns(DataWarning, match="orientation"):
        initial_weights(tmp_path / "start.mrc", problem[1])


@pytest.mark.parametrize("star", ["given", "withheld"])
def test_no_raw_iteration_loses_likelihood(norwalk, star):
    particles, basis, _, options = prepared(norwalk, star, 60)
    fit = Homogeneous(Slicer(basis, particles.rings), particles, options.max_shift, 0)
    state = fit.start([], 2)
    for _ in range(7):
        state = fit.iterate(state)
    assert np.diff(state["history"]).min() > -1e-3


def test_an_interrupted_fit_ends_as_it_would_have(varying, tmp_path):
    problem = prepared(varying[0], "withheld", 60, covariance="diagonal")
    states = []
    whole = reconstruct(*problem, save=states.append)
    inside = next(n for n, state in enumerate(states) if "covariance.position" in state) + 1
    for number in (1, inside):
        store = Checkpoint(tmp_path)
        later = []
        store.save(states[number])
        resumed = reconstruct(*problem, load=store.load, save=later.append)
        assert len(later) == len(states) - number - 1
        np.testing.assert_allclose(resumed.model.mean, whole.model.mean, atol=1e-6)
        np.testing.assert_allclose(resumed.model.factors[-1], whole.model.factors[-1], atol=1e-6)


@pytest.fixture
def small(norwalk):
    particles, basis, spread, _ = prepared(norwalk, count=12, covariance_degree=3)
    fit = Homogeneous(Slicer(basis, particles.rings), particles, 0, 0)
    state = fit.iterate(fit.iterate(fit.start([], 1)))
    features = Extraction(fit, state, spread).features(spread, np.zeros((4, *[spread.terms] * 2)))
    return fit, features, covariance_blocks(spread)


def test_the_likelihood_is_gaussian_and_its_slope_is_its_derivative(small, rng):
    fit, features, blocks = small
    likelihood = Likelihood(features, blocks)
    factors = [3 * rng.standard_normal([block.kept.sum()] * 2) for block in blocks]
    covariances = [f @ f.T for f in factors]
    shift = rng.standard_normal(len(factors[0]))
    found = likelihood.expect(covariances, shift)
    view, ((group, rows), *_) = next(iter(features.cells.items()))
    designs = [one.double().numpy().transpose(1, 0, 2) for one in likelihood.designs(view)]
    total = sum((a @ v @ a.mT).sum(axis=0) for a, v in zip(designs, covariances))
    values = features.values[rows[0]].numpy()
    noise = features.noise[group].numpy()
    gain = multivariate_normal(designs[0][0] @ shift, total + noise).logpdf(values)
    gain -= multivariate_normal(0 * values, noise).logpdf(values)
    # With no variance at all, it is the likelihood of identical particles.
    none = likelihood.expect([0 * v for v in covariances], 0 * shift).values
    np.testing.assert_allclose(
        none, fit.iterate(fit.iterate(fit.start([], 1)))["scores"][:, 0], 1e-4
    )
    assert float(found.values[rows[0]] - none[rows[0]]) == pytest.approx(gain, abs=0.01)
    slopes = likelihood.gradients(found, np.ones(12))
    up, down = (likelihood.expect([v * s for v in covariances], shift * s) for s in (1.02, 0.98))
    expected = sum(np.vdot(s.numpy(), part) for s, part in zip(slopes, [*covariances, shift]))
    assert float((up.values - down.values).sum()) / 0.04 == pytest.approx(expected, rel=0.01)


def test_the_kernels_stay_on_their_device(small):
    fit, features, blocks = small
    slicer = Slicer(fit.slicer.basis, fit.slicer.rings, "meta")
    batch = slicer.batch(fit.particles, slice(0, 3))
    weights = np.ones(slicer.basis.active.shape)
    poses = Poses(np.arange(3), Rotation.identity(3), np.ones((3, 2)))
    left = residuals(slicer, batch, slicer.profiles(weights), poses)
    equations = NormalEquations(slicer)
    equations.add(left.circles, left.values, left.power, slicer.tensor(np.ones(3)))
    search = Search(slicer)
    moved = {n: v.to("meta") if torch.is_tensor(v) else v for n, v in vars(features).items()}
    moved["cells"] = {v: [(g, r.to("meta")) for g, r in c] for v, c in features.cells.items()}
    likelihood = Likelihood(Features(**moved), blocks)
    sizes = [block.kept.sum() for block in blocks]
    found = likelihood.expect([np.eye(size) for size in sizes], np.zeros(sizes[0]))
    results = [
        log_ratio(left.filtered, left.power, left.slices),
        search.scores(search.harmonics(batch, poses.shifts), weights),
        *equations.curvature,
        *likelihood.gradients(found, np.ones(12)),
    ]
    assert {result.device.type for result in results} == {"meta"}
