import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brainloom import dmri
from brainloom.areas.dmri.streamlines import read_streamlines, write_tck
from brainloom.arrays import seeded
from brainloom.dmri.connectome import count_connections
from brainloom.dmri.simulation import signal
from brainloom.dmri.tracking import Tracker
from brainloom.errors import InputError
from brainloom.sphere.harmonics import real_harmonics
from tests.dmri.scans import PLANTED, Real, known_bundles
from tests.dmri.tracks import (
    angles_between,
    density,
    ends_of,
    mrtrix_connectome,
    mrtrix_tracks,
    our_tracks,
)


@pytest.fixture(scope="module")
def phantom():
    """On a tilted grid of oblong voxels."""
    affine = np.diag([2, 2, 2.4, 1])
    affine[:3] = Rotation.from_rotvec([0.3, -0.2, 0.4]).as_matrix() @ affine[:3]
    affine[:3, 3] = [-30, 12, 5]
    scan, labels = known_bundles(
        signal.protocol([1000, 2000], [30, 30], 4), seeded(0), affine=affine
    )
    responses = dmri.estimate_responses(scan.signals, scan.gradients)
    return scan, dmri.fit_csd(scan.signals, scan.gradients, responses).fod, labels


@pytest.mark.parametrize("algorithm", ["probabilistic", "deterministic"])
def test_the_planted_connections_lead(phantom, algorithm):
    scan, fod, labels = phantom
    lines = our_tracks(scan, fod, 800, algorithm=algorithm, lengths=(12, 80))
    counts = np.triu(count_connections(ends_of(lines), labels, scan.affine, 4)[1], 1)
    assert {(a + 1, b + 1) for a, b in np.argwhere(counts >= np.sort(counts, None)[-4])} == PLANTED
    lengths = [np.linalg.norm(np.diff(one, axis=0), axis=1).sum() for one in lines]
    assert min(lengths) > 11.99 and max(lengths) < 80.01


def test_tissues_end_streamlines_and_drop_those_that_run_into_fluid(rng):
    mask = np.ones((30, 6, 3), bool)
    x, y, _ = np.argwhere(mask).T
    fod = np.tile(0.1 * real_harmonics(8, np.array([[1.0, 0, 0]]), even=True), (mask.size, 1))
    tissues = np.where((x >= 5) & (x < 25), 3, np.where(y < 3, 2, 1))
    tracker = Tracker(fod, mask, np.eye(4), 0.1, tissues)
    ends = ends_of(tracker.streamlines(100, rng, algorithm="deterministic", lengths=(18, 99)))
    assert len(ends) > 15 and ends[..., 1].max() < 2.6
    assert np.abs(np.sort(ends[..., 0]) - [4.5, 24.5]).max() < 1


def test_a_seed_decides_the_streamlines(phantom):
    first, again, other = (np.concatenate(our_tracks(*phantom[:2], 30, seed)) for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    with pytest.raises(InputError, match="no fODF above the cutoff"):
        Tracker(0.01 * phantom[1][:1], np.ones((1, 1, 1), bool), np.eye(4), 0.1)


def test_mrtrix_reads_our_file_and_counts_as_we_do(phantom, program, tmp_path):
    program("tck2connectome")
    scan, fod, labels = phantom
    write_tck(tmp_path / "ours.tck", our_tracks(scan, fod, 2000))
    ours = count_connections(
        ends_of(read_streamlines(tmp_path / "ours.tck")), labels, scan.affine, 4
    )[1]
    assert (
        np.abs(ours - mrtrix_connectome(tmp_path, scan, labels, "ours.tck")).sum()
        < 0.01 * ours.sum()
    )
    mrtrix_tracks(tmp_path, scan, fod, 2000)
    edges = np.triu_indices(8, 1)
    assert np.corrcoef(ours[edges], mrtrix_connectome(tmp_path, scan, labels)[edges])[0, 1] > 0.9


def test_streamlines_of_a_real_oblique_scan_overlay_mrtrixs(data, program, tmp_path):
    program("tckgen")
    real = Real(data, "mrtrix_msmt")
    scan = real.scan
    fod = real.reference("wm_fod")[scan.mask]
    ours = our_tracks(scan, fod, 1500)
    theirs = mrtrix_tracks(tmp_path, scan, fod, 1500)[0]
    assert np.corrcoef(density(ours, scan), density(theirs, scan))[0, 1] > 0.7
    # The grid is tilted by 20 degrees, which a mistake of frames would show.
    assert np.median(angles_between(ours, theirs, scan)) < 10
