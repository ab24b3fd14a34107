"""Rings that RELION projected: claims against the images, the fits, and the particles' scores."""

import shutil

import mrcfile
import numpy as np
import pytest
import starfile
from scipy.spatial.transform import Rotation

from benchmarks import _capsids as outside
from brainloom.areas.cryoem.examination import examine
from brainloom.areas.cryoem.samples import open_sample, prepare
from brainloom.areas.cryoem.settings import CryoemSettings
from brainloom.cryoem.analysis import mode_rows
from brainloom.cryoem.fields import weights_field
from brainloom.cryoem.reconstruction import Options, reconstruct
from brainloom.errors import InputError
from brainloom.sphere.groups import group_rotations

pytestmark = pytest.mark.filterwarnings("ignore::brainloom.errors.DataWarning")
BOX = 32
PIXEL = 9.0
COUNT = 400
RADIUS = 110
WIDTH = 16.0
BALL = outside.voxel_radii(BOX, PIXEL) < RADIUS
PLACES = {"C5": (55, 8, 10), "D3": (45, 25, 35), "I2": (20, 12, 75)}
SITE = np.array([50.0, 30, -35])


@pytest.fixture(scope="module")
def rings(data, program, tmp_path_factory):
    program("relion_project")
    folders = {name: tmp_path_factory.mktemp(name) for name in PLACES}
    for name, folder in folders.items():
        group = group_rotations(name) if name == "I2" else outside.axial_group(name)
        volume = outside.ring_map(
            data / "cryoem/capsid_models/2buk.pdb", group, PLACES[name], BOX, PIXEL
        )
        outside.finish(folder, outside.project(folder, volume, PIXEL, COUNT), PIXEL, 0.3)
    return folders


def doubts(folder, symmetry, star="given", **changes):
    settings = CryoemSettings(
        **{"symmetry": symmetry, "radius": RADIUS, "radial_terms": 6} | changes
    )
    found = examine(open_sample(folder / f"{star}.star", settings), settings, "it")
    return " ".join(found.doubts + found.remarks)


def with_angles(folder, change):
    blocks = starfile.read(folder / "given.star")
    old = Rotation.from_euler(
        "ZYZ", blocks["particles"][outside.POSES[:3]].to_numpy(), degrees=True
    )
    new = Rotation.from_matrix(change(old.as_matrix()))
    blocks["particles"][outside.POSES[:3]] = new.as_euler("ZYZ", degrees=True)
    starfile.write(blocks, folder / "changed.star")
    return "changed"


@pytest.mark.parametrize("name", PLACES)
def test_the_right_settings_raise_no_doubt(rings, name):
    def into_one_unit(matrices):
        options = group_rotations(name)[:, None] @ matrices
        return options[(options[..., 2] @ [0.3, 0.1, 1]).argmax(axis=0), np.arange(COUNT)]

    assert doubts(rings[name], name) == ""
    assert doubts(rings[name], name, with_angles(rings[name], into_one_unit)) == ""


@pytest.mark.parametrize(
    ("name", "claim"),
    [("I2", "I1"), ("I2", "I3"), ("I2", "O"), ("C5", "D5"), ("C5", "C6"), ("D3", "D6")],
)
def test_a_wrong_symmetry_is_named_with_the_right_one(rings, name, claim):
    assert f"{name} fits: set cryoem.symmetry={name}." in doubts(rings[name], claim)


def test_a_higher_symmetry_and_turned_side_axes_are_named(rings):
    assert doubts(rings["D3"], "C3").startswith("The particle also has the higher symmetry D3")
    turn = Rotation.from_euler("z", 90, degrees=True).as_matrix()
    star = with_angles(rings["D3"], lambda matrices: turn @ matrices)
    assert "symmetry=D3 and cryoem.rot_offset=90." in doubts(rings["D3"], "D3", star)
    assert doubts(rings["D3"], "D3", star, rot_offset=90) == ""
    tilt = Rotation.from_euler("x", 40, degrees=True).as_matrix()
    assert "No other group" in doubts(
        rings["C5"], "C5", with_angles(rings["C5"], lambda m: tilt @ m)
    )


@pytest.mark.parametrize(("name", "star"), [("D3", "given"), ("I2", "given"), ("I2", "withheld")])
def test_a_wrong_radius_or_contrast_is_named(rings, name, star):
    truth = mrcfile.read(rings[name] / "truth.mrc")
    extent = outside.voxel_radii(BOX, PIXEL)[truth > 0.25 * truth.max()].max()
    text = doubts(rings[name], name, star, radius=0.75 * extent, invert=True)
    assert "Set cryoem.invert=false" in text
    better = int(text.partition("cryoem.radius=")[2].partition(".")[0])
    assert (
        extent <= better <= 1.25 * extent and doubts(rings[name], name, star, radius=better) == ""
    )


def test_a_far_too_large_radius_is_named_and_noise_raises_no_doubt(rings, program, tmp_path, rng):
    sites = outside.axial_group("C5") @ [35, 0, 0]
    volume = outside.site_deviation(np.vstack([sites, [0, 0, 25]]), 12, BOX, PIXEL) ** 2
    outside.finish(tmp_path, outside.project(tmp_path, volume, PIXEL, 100), PIXEL, 0.3)
    assert "needlessly coarse" in doubts(tmp_path, "C5")
    for name in ("C5", "D3", "I2"):
        outside.write_mrc(tmp_path / "images.mrcs", rng.standard_normal((100, BOX, BOX)), PIXEL)
        assert doubts(tmp_path, name) == ""


def test_poses_are_required(rings):
    with pytest.raises(InputError, match="C5 needs them given. Refine"):
        doubts(rings["C5"], "C5", "withheld")


def fitted(source, folder, name, sites, masses, **changes):
    shutil.copytree(source, folder, dirs_exist_ok=True)
    clean = mrcfile.read(folder / "clean.mrcs")
    lumps = outside.lump_images(folder, np.tile(sites, (COUNT, 1, 1)), masses, WIDTH)
    outside.finish(folder, clean + lumps * np.sqrt(0.1 * clean.var() / lumps.var()), PIXEL, 0.5)
    sizes = {"covariance_degree": 6, "covariance_radial_terms": 4}
    settings = CryoemSettings(symmetry=name, radius=RADIUS, **sizes, **changes)
    ready = prepare(open_sample(folder / "given.star", settings), settings, folder / "samples.npy")
    bases = ready.examination.basis, ready.examination.covariance_basis
    return reconstruct(ready.particles, *bases, Options(settings.model))


@pytest.mark.parametrize("name", ["C5", "D3"])
def test_subunits_that_vary_apart_are_found(rings, name, tmp_path, rng):
    sites = outside.axial_group(name) @ SITE
    model = fitted(rings[name], tmp_path, name, sites, rng.normal(size=(COUNT, len(sites)))).model
    curve = outside.fsc(
        model.mean_field(True).volume(BOX, PIXEL), mrcfile.read(tmp_path / "truth.mrc")
    )
    assert curve[1 : int(BOX * PIXEL / model.basis.resolution) + 1].min() > 0.9
    found = np.sqrt(model.variance_field().volume(BOX, PIXEL).clip(0))
    truth = outside.site_deviation(sites, WIDTH, BOX, PIXEL)
    assert np.corrcoef(found[BALL], truth[BALL])[0, 1] > 0.85
    assert found[:, BOX // 2, BOX // 2].max() < 0.3 * found.max()


@pytest.mark.parametrize(
    ("name", "everywhere", "model"),
    [
        ("C5", False, "symmetric_statistics"),
        ("D3", False, "symmetric_statistics"),
        ("C5", True, "symmetric_individuals"),
    ],
)
def test_the_first_mode_is_a_planted_change(rings, name, everywhere, model, tmp_path, rng):
    """A change at one subunit alone spreads over all irreps, so it tests how they are turned."""
    sites = (outside.axial_group(name) @ SITE)[not everywhere :]
    amplitudes = rng.normal(size=COUNT)
    sites = sites if everywhere else sites[:1]
    masses = np.repeat(amplitudes[:, None], len(sites), axis=1)
    result = fitted(rings[name], tmp_path, name, sites, masses, model=model)
    assert np.corrcoef(result.modes.scores[:, 0], amplitudes)[0, 1] > 0.9
    np.testing.assert_allclose(np.cov(result.modes.scores[:, :2].T, ddof=0), np.eye(2), atol=1e-3)
    change = weights_field(result.model.covariance_basis, result.modes.weights[0]).volume(
        BOX, PIXEL
    )
    truth = outside.site_deviation(sites, WIDTH * 2**0.5, BOX, PIXEL) ** 2
    assert np.corrcoef(change[BALL], truth[BALL])[0, 1] > 0.8
    assert (mode_rows(result.model, result.modes)[0]["symmetric"] > 0.99) == everywhere
