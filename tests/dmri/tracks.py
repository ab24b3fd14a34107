"""Streamlines from brainloom and from MRtrix, for comparing them."""

import os
import resource
import subprocess

import nibabel as nib
import numpy as np

from brainloom.arrays import seeded
from brainloom.dmri.peaks import find_peaks
from brainloom.dmri.tracking import Tracker


def our_tracks(scan, fod, seeds, seed=0, **options):
    tracker = Tracker(fod, scan.mask, scan.affine, 0.1)
    return list(tracker.streamlines(seeds, seeded(seed), **options))


def ends_of(lines):
    return np.array([one[[0, -1]] for one in lines])


def _run(folder, *words):
    command = [*map(str, words), "-quiet", "-force", "-nthreads", "0"]
    subprocess.run(command, cwd=folder, check=True, env=os.environ | {"MRTRIX_RNG_SEED": "1"})


def mrtrix_tracks(folder, scan, fod, seeds):
    """tckgen's streamlines, and its CPU seconds."""
    seeded_voxels = np.linalg.norm(find_peaks(fod, 1)[:, 0], axis=1) > 0.1
    for name, values in (("fod", fod), ("seeds", seeded_voxels)):
        image = nib.Nifti1Image(scan.volume(values.astype(np.float32)), scan.affine)
        nib.save(image, folder / f"{name}.nii")
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    options = f"-seed_image seeds.nii -seeds {seeds} -select 0 -minlength 10 -cutoff 0.1"
    _run(folder, "tckgen", "fod.nii", "peer.tck", *options.split())
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return list(nib.streamlines.load(folder / "peer.tck").streamlines), seconds


def mrtrix_connectome(folder, scan, labels, tracks="peer.tck"):
    nib.save(nib.Nifti1Image(labels, scan.affine), folder / "labels.nii")
    _run(folder, "tck2connectome", tracks, "labels.nii", "peer.csv", "-symmetric")
    return np.loadtxt(folder / "peer.csv", delimiter=",")


def density(lines, scan):
    """The number of points in each voxel of the mask."""
    voxels = nib.affines.apply_affine(np.linalg.inv(scan.affine), np.concatenate(lines))
    rows = scan.rows_at(np.rint(voxels).astype(int))
    return np.bincount(rows[rows >= 0], minlength=len(scan.signals))


def angles_between(first, second, scan):
    """The degrees between two tractograms' main directions, in the voxels that both fill well."""
    axes = []
    filled = True
    for lines in (first, second):
        points = np.concatenate([one[1:] for one in lines])
        steps = np.concatenate([np.diff(one, axis=0) for one in lines])
        voxels = nib.affines.apply_affine(np.linalg.inv(scan.affine), points)
        rows = scan.rows_at(np.rint(voxels).astype(int))
        scatter = np.zeros((len(scan.signals) + 1, 3, 3))
        np.add.at(scatter, rows, steps[:, :, None] * steps[:, None])
        axes.append(np.linalg.eigh(scatter[:-1])[1][:, :, 2])
        filled = filled & (density(lines, scan) >= 20)
    return np.degrees(np.arccos(np.abs((axes[0] * axes[1]).sum(axis=1)).clip(0, 1)))[filled]
