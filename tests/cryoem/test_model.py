"""The basis, the forward model and the analyses, against closed forms and direct sums."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft
from scipy.spatial.transform import Rotation
from scipy.special import spherical_jn

from benchmarks import _capsids as outside
from brainloom.areas.cryoem.models import Fit, load_fit, save_fit
from brainloom.areas.cryoem.particles import read_particles
from brainloom.cryoem import analysis
from brainloom.cryoem.basis import Basis
from brainloom.cryoem.fields import expand
from brainloom.cryoem.model import Model
from brainloom.cryoem.optics import euler_angles, optics_rows, rotations_from
from brainloom.cryoem.preparation import Preparation
from brainloom.cryoem.rings import PolarTransform, Rings
from brainloom.cryoem.simulation import Capsids, Fitted, Grid, form_images
from brainloom.cryoem.sizing import choose_bases
from brainloom.cryoem.slices import Slicer
from brainloom.cryoem.variability import Variability
from brainloom.sphere.groups import group_rotations, symmetry_axes
from brainloom.sphere.harmonics import harmonic_degrees, real_harmonics
from brainloom.sphere.quadrature import sphere_quadrature


def functions_at(basis, points):
    """[points, harmonics, terms], summed without any table or interpolation."""
    radial = basis.radial(np.linalg.norm(points, axis=1))[harmonic_degrees(basis.degree)]
    return real_harmonics(basis.degree, points)[..., None] * radial.transpose(2, 0, 1)


def test_radial_functions_are_orthonormal_and_have_their_fourier_transforms():
    basis = Basis("I", 80.0, 55, 20)
    nodes, lengths = np.polynomial.legendre.leggauss(160)
    radii = 40 * (nodes + 1)
    radial = basis.radial(radii)
    weights = 40 * lengths * radii**2
    assert np.abs(radial * weights @ radial.mT - np.eye(20)).max() < 1e-10
    frequencies = np.array([0, 0.013, 3 / 160, 0.2])
    waves = spherical_jn(np.arange(56)[:, None, None], 2 * np.pi * np.outer(radii, frequencies))
    np.testing.assert_allclose(
        basis.spectra(frequencies), 4 * np.pi * radial * weights @ waves, 0, 1e-6
    )


def test_the_thesis_basis_is_whole():
    mean, spread = choose_bases("I", 280, 5.52, 10, 20, 10, 20)
    assert mean.active.sum() == 60 and (spread.degree + 1) ** 2 * spread.terms == 2420


@pytest.mark.parametrize("box", [24, 25])
def test_polar_samples_are_the_fourier_sum(box, rng):
    rings = Rings(0.25, 9, 11)
    images = rng.standard_normal((2, box, box))
    line = 2.0 * (np.arange(box) - box // 2)
    x, y = (np.exp(-2j * np.pi * np.outer(part, line)) for part in rings.points.T)
    expected = 4 * np.einsum("nyx,py,px->np", images, y, x)
    found = PolarTransform(rings, box, 2.0)(images).reshape(2, -1)
    assert np.abs(found - expected).max() < 1e-4 * np.abs(expected).max()


@pytest.mark.parametrize("box", [64, 65])
def test_cropping_centres_the_particle(box):
    line = 3.0 * (np.arange(box) - box // 2)
    image = np.exp(-((line[:, None] - 7) ** 2 + (line + 4) ** 2) / 200)
    stage = Preparation(Rings(0.07, 20, 20), 70, box, 3.0, normalize=False)
    cropped = stage.cropped(image[None], np.array([[4.0, -7.0]]))[0]
    line = stage.cropped_pixel * (np.arange(stage.crop) - stage.crop // 2)
    assert stage.crop < box
    np.testing.assert_allclose(cropped, np.exp(-(line[:, None] ** 2 + line**2) / 200), atol=1e-3)


def test_the_spectrum_of_coloured_noise_is_found(rng):
    def density(k):
        return 1 + 3 * np.exp(-((k / 0.07) ** 2))

    colour = np.sqrt(density(np.hypot(fft.fftfreq(64, 3)[:, None], fft.rfftfreq(64, 3))))
    images = 5 + fft.irfft2(fft.rfft2(rng.standard_normal((400, 64, 64))) * colour)
    rings = Rings(0.14, 20, 20)
    stage = Preparation(rings, 75, 64, 3.0, normalize=False)
    stage.samples(stage.cropped(stage.normalised(images)[0], np.zeros((400, 2))))
    np.testing.assert_allclose(stage.noise_power(), 9 * density(rings.radii), rtol=0.08)


@pytest.mark.parametrize("symmetry", ["T", "O", "I3", "C2", "D7"])
def test_slices_are_the_transform_on_a_plane(symmetry, random_model, rng):
    model = random_model(symmetry)
    rings = Rings(0.05, 6, 20)
    basis = model.basis
    slicer = Slicer(model.basis, rings)
    rotations = Rotation.from_quat(np.vstack([rng.standard_normal((2, 4)), np.eye(4)[[0, 3]]]))
    profiles = slicer.profiles(basis.invariant_rows @ model.mean)
    found = slicer.slices(profiles, slicer.circles(euler_angles(rotations))).flatten(2).numpy()
    degrees = harmonic_degrees(basis.degree)
    lengths = np.linalg.norm(rings.points, axis=1)
    radial = np.einsum("hq,hqp->ph", model.mean, basis.spectra(lengths)[degrees]) * (-1j) ** degrees
    planes = rings.points @ rotations.as_matrix()[..., :2].mT
    expected = (real_harmonics(basis.degree, planes) * radial).sum(axis=2)
    assert np.abs(found[:, 0] + 1j * found[:, 1] - expected).max() < 1e-4 * np.abs(expected).max()


def test_both_simulators_make_the_images_of_relion_project(random_model, program, tmp_path, rng):
    program("relion_project")
    grid = Grid(48, 6.0)
    model = replace(random_model(), functions=(), factors=())
    cloud = Capsids(rng.uniform(-50, 50, (40, 3)), np.ones(40), grid, 0.5, 0)
    disc = np.linalg.norm(grid.frequencies, axis=1) < 0.4 / 6
    for population in (Fitted(model, grid), cloud):
        theirs = outside.project(tmp_path, population.truth()[0], 6.0, 4)
        table = read_particles(tmp_path / "given.star")
        spectra = population.spectra(rotations_from(table.angles), rng)
        ours = form_images(spectra, grid, optics_rows(**table.ctf), table.origins)
        # RELION leaves the corners of the spectrum empty.
        ours, theirs = fft.rfft2([ours, theirs]).reshape(2, 4, -1)[..., disc]
        assert np.linalg.norm(ours - theirs) < 0.05 * np.linalg.norm(theirs)


def test_a_map_is_rendered_and_expanded_again(random_model, rng):
    model = random_model()
    points = rng.uniform(-57, 57, (300, 3))
    points[:3] = [[0, 0, 50], [0, 0, -99], [1e-9, 0, 0]]
    expected = np.tensordot(functions_at(model.basis, points), model.mean, 2)
    assert np.abs(model.mean_field().at(points) - expected).max() < 3e-3 * np.abs(expected).max()
    back = expand(model.mean_field().volume(56, 4.0), 4.0, model.basis)
    assert np.linalg.norm(back - model.mean) < 0.05 * np.linalg.norm(model.mean)


@pytest.mark.parametrize("symmetry", ["T", "O", "I1", "C5", "D4"])
def test_statistics_are_symmetric_though_particles_are_not(symmetry, random_model, rng):
    model = random_model(symmetry)
    points = rng.uniform(-50, 50, (20, 3))
    values = np.tensordot(
        model.draw(8000, rng), functions_at(model.covariance_basis, points), ((1, 2),) * 2
    )
    variance = model.variance_field()
    covariance = model.covariance_field(points[0]).at(points)
    np.testing.assert_allclose(variance.at(points), values.var(axis=0), rtol=0.07)
    np.testing.assert_allclose(covariance, np.cov(values.T)[0], atol=0.06 * covariance[0])
    for turn in group_rotations(symmetry)[1:3]:
        moved = points @ turn.T
        np.testing.assert_allclose(variance.at(moved), variance.at(points), rtol=5e-3)
        turned = model.covariance_field(moved[0]).at(moved)
        np.testing.assert_allclose(turned, covariance, atol=5e-3 * covariance[0])
        assert model.covariance_field(points[0]).at(moved[:1])[0] < 0.9 * covariance[0]


def test_radial_profiles_are_spherical_averages(random_model):
    model = random_model()
    points, weights = sphere_quadrature(16)
    radii = np.array([30.0, 70.0])
    weights = weights / (4 * np.pi)
    variance = model.variance_field().at(radii[:, None, None] * points) @ weights
    np.testing.assert_allclose(model.radial_deviation(radii) ** 2, variance, rtol=2e-3)
    mean = model.mean_field().at(radii[:, None, None] * points) @ weights
    np.testing.assert_allclose(model.radial_mean(radii), mean, atol=1e-5)
    inner, outer = (functions_at(model.covariance_basis, radius * points) for radius in radii)
    along = 0
    for functions, factor in zip(model.functions, model.factors):
        a, b = (np.einsum("jch,phq->pjcq", functions, one) for one in (inner, outer))
        a, b = (one.reshape(*one.shape[:2], -1) @ factor for one in (a, b))
        along += np.einsum("pjn,pjn,p", a, b, weights)
    assert model.radial_covariance(radii)[0, 1] == pytest.approx(along, rel=1e-4)


def test_the_taper_ends_the_ringing_at_the_centre():
    radii = outside.voxel_radii(64, 4.0)
    basis = Basis("I", 120.0, 0, 14)
    shell = np.exp(-(((radii - 90) / 9) ** 2))
    model = Model(basis, expand(shell, 4.0, basis), basis)
    plain, tapered = (model.mean_field(taper).volume(64, 4.0) for taper in (False, True))
    assert np.abs(plain[radii < 30]).max() > 0.2 > 0.05 > np.abs(tapered[radii < 30]).max()
    assert tapered.sum() == pytest.approx(shell.sum(), rel=0.02)


@pytest.mark.parametrize("symmetry", ["C2", "D7", "I"])
def test_default_bases_grow_with_the_images_and_stay_within_each_other(symmetry):
    found = [
        choose_bases(symmetry, 210, 8, images=images, supported=supported)
        for images, supported in ((50, 90), (6000, 20), (10**6, 3))
    ]
    for mean, spread in found:
        assert 16 <= mean.resolution <= spread.resolution and spread.band <= mean.band
    first, second, third = ([one.resolution for one in pair] for pair in found)
    assert np.all(np.less_equal(third, second)) and second[0] < first[0]
    assert (second[1] <= 60) == (symmetry == "I")


def test_the_fsc_of_weights_is_that_of_their_maps(random_model):
    first = random_model()
    other = random_model()
    second = replace(first, mean=first.mean + 0.7 * other.mean)
    curves = analysis.shell_curves(first, second, 96 * 12.0)
    expected = outside.fsc(*(one.mean_field().volume(96, 12.0) for one in (first, second)))
    # Where the curve swings within one shell, a shell of voxels is not quite a sphere.
    assert np.median(np.abs(curves.fsc - expected[1 : len(curves.fsc) + 1])) < 0.015
    mirror = first.transformed(-np.eye(3))
    assert not np.allclose(mirror.mean, first.mean)
    np.testing.assert_allclose(analysis.aligned_to(mirror, second).mean, first.mean, atol=1e-10)


def test_the_region_of_a_gaussian_correlation_is_its_ellipsoid(random_model):
    class Known:
        def __init__(self, function):
            self.at = function

    spread = Variability(random_model())
    point = np.array([21, -30, 8.0])
    widths = [9, 25, 15]
    spread.variance = Known(lambda places: np.ones(places.shape[:-1]))
    spread.peak_deviation = 1.0
    field = Known(lambda places: np.exp(-(((places - point) / widths) ** 2).sum(axis=-1)))
    region = spread.region(point, field, np.exp(-1))
    assert region["volume"] == pytest.approx(4 / 3 * np.pi * np.prod(widths), rel=0.03)
    assert [region[f"semi_axis_{x}"] for x in "abc"] == pytest.approx([25, 15, 9], rel=0.04)
    assert [region["a_y"], region["b_z"], region["c_x"]] == pytest.approx([1, 1, 1], abs=1e-3)


def test_a_stored_model_comes_back(random_model, tmp_path):
    model = random_model("T")
    save_fit(tmp_path / "model.npz", Fit(model, {"box": 32, "pixel_size": 7.0}))
    back = load_fit(tmp_path / "model.npz")
    assert back.grid == (32, 7.0) and back.model.basis == model.basis
    points = 40 * symmetry_axes(group_rotations("T"))[3]
    assert np.array_equal(*(one.variance_field().at(points) for one in (model, back.model)))
