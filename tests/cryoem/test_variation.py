"""The direct inversion, the nuisances and the tests of variation, on images that RELION made."""

import mrcfile
import numpy as np
import pytest
import starfile
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import _betagal as betagal
from benchmarks import _capsids as outside
from brainloom.areas.cryoem.samples import open_sample, prepare
from brainloom.areas.cryoem.settings import CryoemSettings
from brainloom.cryoem.analysis import scale_between
from brainloom.cryoem.comparison import compare_samples
from brainloom.cryoem.nuisances import without_patterns
from brainloom.cryoem.reconstruction import Options, reconstruct
from brainloom.cryoem.sites import peak_sites

BOX = 32
PIXEL = 9.0
COUNT = 500
RADIUS = 110
SITE = np.array([30.0, 40, -45])


def prepared(folder, star="given", **settings):
    settings = CryoemSettings(**settings)
    return prepare(open_sample(folder / f"{star}.star", settings), settings, folder / "samples.npy")


def fitted(folder, star="given", modes=False):
    sizes = {"radial_terms": 8, "covariance_degree": 6}
    ready = prepared(folder, star, symmetry="D3", radius=RADIUS, **sizes)
    bases = ready.examination.basis, ready.examination.covariance_basis
    return reconstruct(ready.particles, *bases, Options(modes=modes))


@pytest.fixture(scope="module")
def ring(data, program, tmp_path_factory):
    """A folder with the poses of a D3 ring, and its clean images."""
    program("relion_project")
    folder = tmp_path_factory.mktemp("ring")
    model = data / "cryoem/capsid_models/2buk.pdb"
    volume = outside.ring_map(model, outside.axial_group("D3"), np.array([45, 5, 25]), BOX, PIXEL)
    return folder, outside.project(folder, volume, PIXEL, COUNT)


def with_lump(ring, masses, snr=0.3, seed=0):
    folder, clean = ring
    lump = outside.lump_images(folder, np.tile(SITE, (COUNT, 1, 1)), np.ones((COUNT, 1)), 14)
    lump *= clean.std() / lump.std()
    outside.finish(folder, clean + masses[:, None, None] * lump, PIXEL, snr, seed)
    return folder


def test_the_mean_of_real_particles_is_as_fine_as_relions(data, program, tmp_path):
    program("relion_reconstruct")
    source = data / "cryoem/betagal"
    if not source.is_dir():
        pytest.skip("`make data` does not fetch these images")
    betagal.copy(source, tmp_path)
    inverted = prepared(tmp_path, **betagal.SETTINGS).inverted
    assert outside.fsc(inverted.mean, mrcfile.read(source / "relion_map.mrc"))[1:24].min() > 0.9
    ours = outside.fsc(*inverted.halves)
    theirs = outside.fsc(*betagal.relion_halves(tmp_path))
    assert betagal.last_shell_above(ours, 0.5) >= betagal.last_shell_above(theirs, 0.5) - 1


def test_symmetry_expansion_changes_nothing(ring):
    folder = with_lump(ring, np.zeros(COUNT))
    words = ["--i", "given.star", "--o", "expanded.star", "--sym", "D3"]
    outside.relion(folder, "particle_symmetry_expand", *words)
    plain = prepared(folder, symmetry="D3", radius=RADIUS)
    with pytest.warns(UserWarning, match="2,500 rows are left out"):
        expanded = prepared(folder, "expanded", symmetry="D3", radius=RADIUS)
    assert expanded.examination == plain.examination
    np.testing.assert_allclose(
        expanded.inverted.mean, plain.inverted.mean, atol=1e-3 * plain.inverted.mean.max()
    )


def test_contrast_and_small_errors_are_no_variation(ring, rng):
    folder, clean = ring
    contrasts = 1 + 0.2 * rng.standard_normal(COUNT)
    outside.finish(folder, clean * contrasts[:, None, None], PIXEL, 0.5)
    blocks = starfile.read(folder / "given.star")
    rows = blocks["particles"]
    rows[outside.POSES] += rng.normal(0, [1, 1, 1, 1.5, 1.5], (COUNT, 5))
    rows[["rlnDefocusU", "rlnDefocusV"]] += rng.normal(0, 500, (COUNT, 1))
    starfile.write(blocks, folder / "faulty.star")
    result = fitted(folder, "faulty")
    assert not result.evidence.varies
    assert np.corrcoef(result.evidence.contrasts, contrasts)[0, 1] > 0.9
    variance = result.model.variance_field().volume(BOX, PIXEL)
    assert np.sqrt(variance.max()) < 0.05 * result.model.mean_field().volume(BOX, PIXEL).max()


def test_a_lump_in_half_of_the_particles_is_found_sorted_and_told_from_a_weaker_one(ring, rng):
    has_lump = rng.random(COUNT) < 0.5
    result = fitted(with_lump(ring, 0.5 * (has_lump - 0.5)), modes=True)
    evidence = result.evidence
    mates = outside.axial_group("D3") @ SITE
    assert evidence.p == 0.001
    peak = evidence.sites[peak_sites(evidence, result.model.basis)[0]]
    assert np.linalg.norm(mates - peak, axis=1).min() < 15
    assert max(abs(np.corrcoef(scores, has_lump)[0, 1]) for scores in result.modes.scores.T) > 0.6

    def compared(other):
        scale = scale_between(other.model, result.model)
        return compare_samples(other.evidence, evidence, scale, RADIUS, rng)

    noisier = fitted(with_lump(ring, 0.5 * (rng.permutation(has_lump) - 0.5), snr=0.15, seed=1))
    assert compared(noisier).p > 0.05
    stronger = compared(fitted(with_lump(ring, 1.2 * (has_lump - 0.5), seed=2)))
    shell = np.abs(stronger.radii - np.linalg.norm(SITE)).argmin()
    assert stronger.p < 0.01 and stronger.lower[shell] > 0


@given(st.integers(0, 2**32), st.floats(1, 1e3))
def test_what_is_left_does_not_depend_on_the_size_of_a_nuisance(seed, size):
    rng = np.random.default_rng(seed)
    residuals = rng.standard_normal((3, 80)).view(complex)
    patterns = rng.standard_normal((3, 4, 80)).view(complex)
    added = size * np.einsum("nk,nkp->np", rng.standard_normal((3, 4)), patterns)
    plain = without_patterns(residuals, patterns, np.random.default_rng(0))
    disturbed = without_patterns(residuals + added, patterns, np.random.default_rng(0))
    np.testing.assert_allclose(disturbed, plain, atol=1e-5 * size)
