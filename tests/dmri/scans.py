"""The three real scans, read with nibabel and numpy alone, and small made-up ones."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from brainloom import dmri
from brainloom.areas.dmri.series import open_series
from brainloom.areas.dmri.settings import DmriSettings
from brainloom.dmri.scan import Scan
from brainloom.dmri.simulation import signal, tissue
from brainloom.io.records import Record

READING = DmriSettings()
STEMS = {
    "mdt_b1k_b2k": ("b1k_b2k_example_slices_24_38", "b1k_b2k", "b1k_b2k_example_slices_24_38_mask"),
    "mrtrix_dwi_ms": ("nifti/dwi", "nifti/dwi", "nifti/mask"),
    "mrtrix_msmt": ("nifti/dwi", "nifti/dwi", "nifti/mask"),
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
        image, table, mask = (str(self.folder / stem) for stem in STEMS[self.name])
        files = {"bval": f"{table}.bval", "bvec": f"{table}.bvec", "mask": f"{mask}.nii.gz"}
        return Record("01", "dwi", f"{image}.nii.gz", {}, files)

    @property
    def gradients(self):
        return open_series([self.record], READING).gradients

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
