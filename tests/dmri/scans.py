"""The three real scans, read with nibabel and numpy alone, and small made-up ones."""

from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nib
import numpy as np

from brainloom import dmri
from brainloom.areas.dmri.series import open_series
from brainloom.areas.dmri.settings import DmriSettings
from brainloom.dmri.noddi import fit_noddi_in_scan
from brainloom.dmri.noise import noise_level, without_floor
from brainloom.dmri.preprocessing import without_background
from brainloom.dmri.scan import Scan
from brainloom.dmri.simulation import signal, tissue
from brainloom.io.records import Record

READING = DmriSettings()
STEMS = {
    "mdt_b1k_b2k": ("b1k_b2k_example_slices_24_38", "b1k_b2k", "b1k_b2k_example_slices_24_38_mask"),
    "mrtrix_dwi_ms": ("nifti/dwi", "nifti/dwi", "nifti/mask"),
    "mrtrix_msmt": ("nifti/dwi", "nifti/dwi", "nifti/mask"),
}


B6K = "multishell_b6k_max"
# It has no stored reference results.
ALL_STEMS = STEMS | {
    "mdt_b6k": (f"{B6K}_example_slices_24_38", B6K, f"{B6K}_example_slices_24_38_mask")
}


def voxels(path):
    return np.asarray(nib.load(path).dataobj)


@dataclass
class Real:
    data: Path
    name: str

    @property
    def folder(self):
        return self.data / "dmri" / self.name

    @property
    def record(self):
        image, table, mask = (str(self.folder / stem) for stem in ALL_STEMS[self.name])
        files = {"bval": f"{table}.bval", "bvec": f"{table}.bvec", "mask": f"{mask}.nii.gz"}
        return Record("01", "dwi", f"{image}.nii.gz", {}, files)

    @property
    def gradients(self):
        return open_series([self.record], READING).gradients

    @property
    def scan(self):
        series = open_series([self.record], READING)
        return series.load(series.given_mask())

    @property
    def unmasked(self):
        series = open_series([self.record], READING)
        return series.load(np.ones(series.grid.shape, bool))

    def path(self, name):
        return self.folder / "reference" / name

    def reference(self, name):
        return voxels(self.path(f"{name}.nii.gz"))

    @property
    def responses(self):
        return dmri.Responses(
            *(np.loadtxt(self.path(f"response_{t}.txt")) for t in ("wm", "gm", "csf"))
        )

    @property
    def subset(self):
        return np.loadtxt(self.path("subset30_0.txt"), delimiter=",", dtype=int)


def phantom_scan(size, gradients, rng, snr=25):
    anatomy, mask = tissue.phantom(size, rng)
    clean = signal.compartment_signal(anatomy, gradients)
    return Scan(signal.rician(clean, 1 / snr, rng), gradients, mask, np.eye(4)), anatomy, clean


def floor_free(scan):
    """As a run gives it to every model but the tensor."""
    noise = noise_level(scan.signals, scan.gradients)
    return replace(scan, signals=without_floor(scan.signals, scan.gradients, noise))


def noddi_as_run(scan):
    corrected = floor_free(scan)
    return fit_noddi_in_scan(corrected, noise_level(corrected.signals, scan.gradients), (1.7, 3.0))


def brain_density(scan):
    """A run's mean NDI in the brain mask."""
    noddi = noddi_as_run(without_background(scan, noise_level(scan.signals, scan.gradients)))
    return np.average(noddi.ndi, weights=1 - noddi.fwf)


def with_noise(scan, factor, rng):
    """With so many times its own noise."""
    added = noise_level(scan.signals, scan.gradients) * np.sqrt(factor**2 - 1)
    return replace(scan, signals=signal.rician(scan.signals, added, rng))


PLANTED = {(1, 2), (3, 4), (5, 6), (7, 8)}


def known_bundles(gradients, rng, snr=25, affine=None):
    """A block of grey matter with two bundles that cross, an arc and a thin slanted bundle.

    Returns the scan and its labels [X, Y, Z]: a region at both ends of each bundle.
    """
    affine = np.diag([2.0, 2, 2, 1]) if affine is None else affine
    mask = np.ones((26, 26, 14), bool)
    t = np.linspace(0, 1, 200)[:, None]
    points = np.argwhere(mask)
    turn = np.pi * t
    curves = [
        ([2, 9, 3.5] + t * [21, 0, 0], 2.8),
        ([7, 2, 3.5] + t * [10, 21, 0], 2.3),
        ([12.5, 14, 10] + np.hstack([9 * np.cos(turn), 9 * np.sin(turn), 0 * t]), 1.9),
        ([3, 3, 10] + t * [19, 4, 0.5], 1.4),
    ]
    labels = np.zeros(len(points), np.uint8)
    inside = []
    axes = []
    for number, (curve, radius) in enumerate(curves):
        distances = np.linalg.norm(points[:, None] - curve, axis=2)
        inside.append(np.clip(radius + 0.5 - distances.min(axis=1), 0, 1))
        tangents = np.gradient(curve, axis=0)[distances.argmin(axis=1)] @ affine[:3, :3].T
        axes.append(tangents / np.linalg.norm(tangents, axis=1, keepdims=True))
        for side, end in enumerate((0, -1)):
            labels[distances[:, end] < radius + 0.5] = 2 * number + side + 1
    inside = np.stack(inside, axis=1)
    ones = np.ones(len(points))
    order = np.argsort(-inside, axis=1)[:, :3]
    shares = np.take_along_axis(inside, order, 1) + [1e-9, 0, 0]
    white = inside.max(axis=1)
    fluid = (1 - white) * (points[:, 1] > 20) * (points[:, 0] < 4) * (points[:, 2] < 7)
    anatomy = tissue.Anatomy(
        np.column_stack([white, 1 - white - fluid, fluid]),
        np.take_along_axis(np.stack(axes, axis=1), order[:, :, None], 1),
        shares / shares.sum(axis=1, keepdims=True),
        0.04 * ones,
        np.outer(ones, [0.62, 0.32]),
        1.7 * ones,
    )
    values = signal.rician(signal.compartment_signal(anatomy, gradients), 1 / snr, rng)
    return Scan(1000 * values, gradients, mask, affine), labels.reshape(mask.shape)


def write_series(stem, values, bvals, scanner_vectors, affine):
    """Store a series as FSL would: vectors in voxel axes, x negated for a positive determinant."""
    stem = Path(stem)
    stem.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(np.asarray(values, np.float32), affine), f"{stem}.nii.gz")
    vectors = scanner_vectors @ (affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))
    vectors[:, 0] *= -np.sign(np.linalg.det(affine))
    np.savetxt(f"{stem}.bval", bvals[None], fmt="%g")
    np.savetxt(f"{stem}.bvec", vectors.T, fmt="%.9f")
    files = {"bval": f"{stem}.bval", "bvec": f"{stem}.bvec"}
    return Record("01", "dwi", f"{stem}.nii.gz", {}, files)
