"""Confounding in a real cohort's fMRI."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks._confounding import ALPHA, Cohort, confounding_rows, corrected
from benchmarks._fmri_measures import mean_dvars, measures_of
from benchmarks._validity import children, error_row, quietly
from benchmarks.harness import Row

TR = 2.5
REGIONS = slice(None, None, 4)


def _cohort(series: list[np.ndarray], **figures: np.ndarray) -> Cohort:
    with quietly():
        measures = [measures_of(person, TR) for person in series]
    dvars = [{"mean_dvars": mean_dvars(person)} for person in series]
    cohort = Cohort.of(measures, dvars)
    return Cohort(cohort.measures, {**cohort.figures, **figures})


def random_columns(folder: Path) -> Iterator[Row]:
    """60 children (CNI-TLC 2019), every fourth region, and the five default measures, against
    columns of random numbers; 99 permutations. Half of the columns are two groups."""
    rng = np.random.default_rng(0)
    cohort = _cohort([child[:, REGIONS] for child in children()])
    least = []
    for seed in range(400):
        column = rng.standard_normal(60)
        p, p_quality = corrected(cohort, column > 0 if seed % 2 else column, 99, seed)
        least.append((p.min(), np.maximum(p, p_quality).min()))
    passed = np.array(least) <= ALPHA
    yield error_row("Random columns: any measure's corrected p", passed[:, 0])
    yield error_row("Random columns: a finding", passed[:, 1])


def _moved(
    series: list[np.ndarray], amounts: np.ndarray, pattern: np.ndarray, rng: np.random.Generator
) -> Cohort:
    """Each frame's jerk of the head adds a signal that the regions share, each by its weight."""
    spoilt = []
    displacement = []
    for child, amount in zip(series, amounts):
        jerks = amount * rng.lognormal(-0.5, 1, len(child))
        spoilt.append(child + 2 * np.outer(jerks * rng.choice([-1, 1], len(child)), pattern))
        displacement.append(jerks)
    figures = {"mean_fd": np.mean(displacement, axis=1), "max_fd": np.max(displacement, axis=1)}
    return _cohort(spoilt, **figures)


def head_motion(folder: Path) -> Iterator[Row]:
    """The same children and measures. Everybody moves, by 0.1 mm a frame on average, and one half
    two or four times as much. A movement adds a signal that regions share. For power, five edges
    of each measure are raised by 2 SD beside it. 99 permutations."""
    rng = np.random.default_rng(1)
    series = [child[:, REGIONS] for child in children()]
    pattern = rng.normal(0.7, 0.5, series[0].shape[1])
    amounts = 0.1 * rng.lognormal(-0.08, 0.4, len(series))
    still = _moved(series, amounts, pattern, rng)
    for factor in (2, 4):
        restless = _moved(series, factor * amounts, pattern, rng)
        yield from confounding_rows(f"{factor} times the head motion", still, restless)


BENCHMARKS = [random_columns, head_motion]
