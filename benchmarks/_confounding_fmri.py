"""Censoring, the length of the scan and noise, as nuisances in fMRI."""

from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks._confounding import Cohort, confounding_rows
from benchmarks._fmri_measures import censored, mean_dvars, measures_of
from benchmarks._validity import children, quietly
from benchmarks.harness import Row
from brainloom.areas.fmri.figures import pooled_figures
from brainloom.areas.fmri.seeds.correlation import correlate_run
from brainloom.areas.fmri.seeds.settings import SeedJob
from brainloom.fmri.direct_links import lagged_covariance, link_weights
from brainloom.fmri.directed import MIN_WEIGHT, estimate_network
from brainloom.fmri.frames import usable_frames
from brainloom.io.measures import fisher_z
from brainloom.io.records import Record

TR = 2.5


def _children() -> list[np.ndarray]:
    """Left and right of every sixth pair of regions."""
    return [child[:, np.arange(116) % 12 < 2] for child in children()]


def _cohort(series: list[np.ndarray]) -> Cohort:
    network = estimate_network(lambda: map(usable_frames, _children()), 60, MIN_WEIGHT, 0.05)
    measures = []
    figures = []
    for person in series:
        frames = usable_frames(person)
        weights = link_weights(lagged_covariance(frames)[:, :, None], network.links.variables)
        with quietly():
            measures.append(measures_of(person, TR) | {"directed": weights[:, 0]})
        figures.append({"mean_dvars": mean_dvars(person), "frames_kept": len(frames.values)})
    return Cohort.of(measures, figures)


def censoring(folder: Path) -> Iterator[Row]:
    """60 children (CNI-TLC 2019) and 20 regions. One half has 0 to 20% of its frames censored, and
    the other 10 to 30%, in blocks of 4 at random. For power, five edges of each measure are raised
    by 2 SD beside it. 99 permutations."""
    rng = np.random.default_rng(0)
    little, much = (
        _cohort([censored(child, least + 0.2 * rng.random(), 4, rng) for child in _children()])
        for least in (0, 0.1)
    )
    yield from confounding_rows("More censoring", little, much)


def scan_length(folder: Path) -> Iterator[Row]:
    """The same children. One half keeps its first 88 to 128 frames, and the other 68 to 108."""
    rng = np.random.default_rng(1)
    long, short = (
        _cohort([child[: least + rng.integers(41)] for child in _children()]) for least in (88, 68)
    )
    yield from confounding_rows("Shorter scans", long, short)


def _with_noise(child: np.ndarray, least: float, rng: np.random.Generator) -> np.ndarray:
    share = least + 0.4 * rng.random()
    return child + share * child.std(axis=0) * rng.standard_normal(child.shape)


def noisier_scans(folder: Path) -> Iterator[Row]:
    """The same children, with white noise added to each region. Its SD is 0 to 40% of the region's
    in one half, and 30 to 70% in the other."""
    rng = np.random.default_rng(2)
    quiet = _cohort([_with_noise(child, 0, rng) for child in _children()])
    noisy = _cohort([_with_noise(child, 0.3, rng) for child in _children()])
    yield from confounding_rows("Noisier scans", quiet, noisy)


def _seed_cohort(series: list[np.ndarray], folder: Path) -> Cohort:
    """Save each child as an image with a voxel for each region, and make its seed map."""
    settings = SeedJob(spheres={"first": (0, 0, 0)}, radius=1, tr=TR)
    path = folder / "bold.nii"
    measures = []
    figures = []
    for child in series:
        voxels = 1000 + child.T.reshape(29, 2, 2, -1)
        nib.save(nib.Nifti1Image(voxels.astype(np.float32), np.diag([3, 3, 3, 1])), path)
        with quietly():
            run = correlate_run([Record("01", "bold", str(path), {}, {})], settings)
        measures.append({"seed": fisher_z(run.correlations["first"][1:])})
        figures.append(pooled_figures([run.cleaned.quality()]))
    return Cohort.of(measures, figures)


def noisier_seed_maps(folder: Path) -> Iterator[Row]:
    """The same noise, in the analysis `seeds`. Each of the children's 116 regions stands in for a
    voxel, and the left precentral gyrus is the seed."""
    rng = np.random.default_rng(3)
    quiet = _seed_cohort([_with_noise(child, 0, rng) for child in children()], folder)
    noisy = _seed_cohort([_with_noise(child, 0.3, rng) for child in children()], folder)
    yield from confounding_rows("Noisier scans", quiet, noisy)


BENCHMARKS = [censoring, scan_length, noisier_scans, noisier_seed_maps]
