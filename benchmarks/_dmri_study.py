"""What a patient study needs: maps that noise does not move, the template, and a whole brain."""

import json
from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks._peers import peer
from benchmarks.harness import DATA, Row, named
from brainloom import dmri
from brainloom.areas.dmri.anatomy import open_labels, place_regions
from brainloom.areas.dmri.images import open_volumes, read_map
from brainloom.areas.dmri.template_maps import places_in_scan, sample
from brainloom.areas.dmri.transforms import read_transform
from brainloom.dmri.simulation import signal
from brainloom.dmri.simulation.cohort import Head, centred_affine
from tests.dmri.scans import (
    ALL_STEMS,
    Real,
    brain_density,
    noddi_as_run,
    phantom_scan,
    with_noise,
    write_series,
)
from tests.support import brainloom


def noise_floor(folder: Path) -> Iterator[Row]:
    """Does noise move the mean neurite density (NDI)? Rician noise is added to each real scan until
    it has 1.5 times its own. Means are taken in the clean scan's white matter, as deconvolution
    finds it. Where the whole image is the mask, they are the means that a run gives for
    `brain_mask`. The phantom has 45 directions on each of b = 1000 and 2000. Its tissue has no free
    water, which is the hardest case, because noise can then only raise the fitted free water."""
    rng = np.random.default_rng(0)
    ours = []
    plain = []
    for name in ALL_STEMS:
        scan = Real(DATA, name).scan
        table = scan.gradients
        tissues = dmri.fit_csd(scan.signals, table, dmri.estimate_responses(scan.signals, table))
        white = tissues.fod[:, 0] > np.maximum(0.1, tissues.gm + tissues.csf)
        noisy = with_noise(scan, 1.5, rng)
        ours.append((noddi_as_run(noisy).ndi - noddi_as_run(scan).ndi)[white].mean())
        before, after = (dmri.fit_noddi(s.signals[white], table).ndi for s in (scan, noisy))
        plain.append((after - before).mean())
    yield Row(
        "Half as much noise again: change of NDI",
        named(ALL_STEMS, ours, "+.3f"),
        f"uncorrected: {named(ALL_STEMS, plain, '+.3f')}",
        "0.02",
        bool(np.abs(ours).max() <= 0.02),
    )
    loose = [Real(DATA, name).unmasked for name in ALL_STEMS]
    changes = [brain_density(with_noise(scan, 1.5, rng)) - brain_density(scan) for scan in loose]
    yield Row(
        "The same with the whole image as the mask",
        named(ALL_STEMS, changes, "+.3f"),
        "",
        "0.02",
        bool(np.abs(changes).max() <= 0.02),
    )
    scan, anatomy, _ = phantom_scan(20, signal.protocol([1000, 2000], [45, 45], 6), rng, snr=10)
    truth = signal.planted_maps(anatomy)["ndi"]
    bias, plain_bias = (
        [np.nanmean((fit.ndi - truth)[anatomy.labels() == label]) for label in (3, 2)]
        for fit in (noddi_as_run(scan), dmri.fit_noddi(scan.signals, scan.gradients))
    )
    yield Row(
        "Phantom at a signal-to-noise ratio of 10: bias of NDI",
        named(("white", "grey"), bias, "+.3f"),
        f"uncorrected: {named(('white', 'grey'), plain_bias, '+.3f')}",
        "0.02",
        bool(np.abs(bias).max() <= 0.02),
    )


def _write_heads(folder: Path) -> None:
    """A template whose x runs to the left, and a warped head on a tilted grid."""
    rng = np.random.default_rng(0)
    radii = np.linalg.norm(np.indices((56, 56, 56)) - 27.5, axis=0)
    texture = ndimage.gaussian_filter(rng.standard_normal(radii.shape), 2.5)
    template = (radii < 20) * (1 + 0.3 * texture / texture.std())
    affine = np.diag([-1, 1, 1, 1]) @ centred_affine(56, 1.0)
    atlas = (radii < 20) * (1 + np.tensordot([1, 7, 49], np.indices(radii.shape) // 8, 1))
    tilted = centred_affine(40, 1.5)
    tilted[:3] = Rotation.from_rotvec([0.1, -0.2, 0.15]).as_matrix() @ tilted[:3]
    points = nib.affines.apply_affine(tilted, np.argwhere(np.ones((40, 40, 40))))
    places = Head.drawn(20, rng).in_template(points)
    voxels = nib.affines.apply_affine(np.linalg.inv(affine), places)
    images = {
        "template": (template, affine),
        "atlas": (atlas, affine),
        "scan": (ndimage.map_coordinates(template, voxels.T, order=1).reshape(40, 40, 40), tilted),
        "grid": (
            np.zeros((28, 28, 28)),
            np.diag([2, 2, 2, 1.0]) + np.pad([[-27.5]] * 3, ((0, 1), (3, 0))),
        ),
    }
    for name, (values, placed) in images.items():
        image = nib.Nifti1Image(values.astype(np.float32), placed)
        image.set_qform(placed, code=1)
        nib.save(image, folder / f"{name}.nii.gz")


def warps(folder: Path) -> Iterator[Row]:
    """ANTs (antspyx) registers a made-up head on a tilted grid to a template by SyN, and writes
    both composite transforms. We and `antsApplyTransforms` then resample with those files."""
    _write_heads(folder)
    with peer("ants", folder) as process:
        process.stdout.read()
    transforms = {
        "to_template": str(folder / "from-ACPC_to-Ball_xfm.h5"),
        "from_template": str(folder / "from-Ball_to-ACPC_xfm.h5"),
    }
    grid = open_volumes(folder / "scan.nii.gz").grid
    mask = np.ones(grid.shape, bool)
    atlas = open_labels(str(folder / "atlas.nii.gz"))
    codes = np.unique(atlas.codes)[1:].tolist()
    ours = place_regions(atlas, codes, "Ball", "scan.nii.gz", transforms, mask, grid).labels.codes
    theirs = read_map(folder / "ants_atlas.nii.gz", grid, mask)
    same = np.mean((ours.ravel() == theirs)[(ours.ravel() > 0) | (theirs > 0)])
    yield Row("Warped atlas: voxels with ANTs' label", f"{same:.2%}", "", "99%", bool(same >= 0.99))
    transform = read_transform(transforms["to_template"])
    template = transform.template_grid("Ball")
    values = read_map(folder / "scan.nii.gz", grid, mask)
    places = places_in_scan(transform, template, grid, mask)
    warped = sample(values, np.ones(len(values)), grid, mask, places)
    theirs = read_map(folder / "ants_map.nii.gz", template, np.ones(template.shape, bool))
    gap = np.abs(np.nan_to_num(warped) - theirs).max() / theirs.max()
    what = "Warped map: largest difference from ANTs, over the largest value"
    yield Row(what, f"{gap:.1e}", "", "0.01", bool(gap <= 0.01))


def whole_brain(folder: Path) -> Iterator[Row]:
    """`brainloom run` for all classical maps of 200,000 simulated voxels and 100 volumes, on one
    core. The time is the sum over its jobs, and the memory that of the largest."""
    rng = np.random.default_rng(0)
    table = signal.protocol([1000, 2000], [32, 62], 6)
    scan = phantom_scan(25, table, rng)[0]
    signals = scan.volume(1000 * scan.signals)
    stem = folder / "in/sub-01/dwi/sub-01_desc-preproc_dwi"
    write_series(stem, np.tile(signals, (3, 3, 3, 1)), table.bvals, table.directions, np.eye(4))
    mask = np.tile(scan.mask, (3, 3, 3)).astype(np.uint8)
    nib.save(nib.Nifti1Image(mask, np.eye(4)), stem.with_name("sub-01_desc-brain_mask.nii.gz"))
    brainloom("run", folder / "in", folder / "out", "--analysis", "dmri_reference", "--cores", 1)
    jobs = [json.loads(path.read_text()) for path in (folder / "out/logs").glob("dmri_*/*.json")]
    minutes = sum(job["cpu_seconds"] for job in jobs) / 60
    gigabytes = max(job["peak_mb"] for job in jobs) / 1024
    yield Row(
        f"Classical maps of {mask.sum():,} voxels",
        f"{minutes:.1f} CPU-minutes, {gigabytes:.1f} GB",
        "",
        "3 CPU-minutes, 3 GB",
        minutes <= 3 and gigabytes <= 3,
    )
