"""Censoring and the length of the scan, as nuisances in fMRI."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks._confounding import Cohort, confounding_rows
from benchmarks._fmri_measures import censored, mean_dvars, measures_of
from benchmarks._validity import children, quietly
from benchmarks.harness import Row
from brainloom.fmri.direct_links import lagged_covariance, link_weights
from brainloom.fmri.directed import MIN_WEIGHT, estimate_network
from brainloom.fmri.frames import usable_frames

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


BENCHMARKS = [censoring, scan_length]
