"""The tests of cryo-EM, where nothing but noise differs between images."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks._confounding_cryoem import RADIUS, Imaging, Microscope
from benchmarks._validity import error_row
from benchmarks.harness import Row
from brainloom.cryoem.analysis import scale_between
from brainloom.cryoem.comparison import Difference, compare_samples
from brainloom.cryoem.evidence import Evidence
from brainloom.cryoem.model import Model


def variation_of_particles(folder: Path) -> Iterator[Row]:
    """200 images as in `confounding.identical_particles`, with the real noise spectrum, but with
    one contrast, even views, and the true poses and defoci."""
    microscope = Microscope(folder)
    rng = np.random.default_rng(3)

    def verdicts(variation: float, draws: int) -> list[bool]:
        imaging = Imaging(200, faulty=False, variation=variation)
        return [microscope.examine(imaging, rng)[1].varies for _ in range(draws)]

    yield error_row("Cryo-EM: particles vary", verdicts(0, 80), verdicts(0.1, 10))


def difference_of_samples(folder: Path) -> Iterator[Row]:
    """Samples of 300 such images, whose lumps have 0.3 of the capsid's variance. Each of 15 is
    compared with each of 15 others, so the comparisons are not independent. The true difference
    is 0 at each radius. For power, the lumps of 3 further samples have four times the variance."""
    microscope = Microscope(folder)
    rng = np.random.default_rng(4)

    def samples(variation: float, count: int) -> list[tuple[Model, Evidence]]:
        imaging = Imaging(300, faulty=False, variation=variation)
        return [microscope.examine(imaging, rng) for _ in range(count)]

    references = samples(0.3, 15)

    def differences(others: list[tuple[Model, Evidence]]) -> list[Difference]:
        results = []
        for (model, evidence), (reference, known) in product(others, references):
            scale = scale_between(model, reference)
            results.append(compare_samples(evidence, known, scale, RADIUS, rng))
        return results

    null = differences(samples(0.3, 15))
    planted = differences(samples(1.2, 3))
    yield error_row(
        "Cryo-EM: two samples differ",
        [difference.p <= 0.05 for difference in null],
        [difference.p <= 0.05 for difference in planted],
    )
    lower = np.concatenate([difference.lower for difference in null])
    upper = np.concatenate([difference.upper for difference in null])
    given = np.isfinite(lower)
    misses = (lower[given] > 0) | (upper[given] < 0)
    yield error_row("Cryo-EM: the 95% interval of a difference leaves out the truth", misses)


BENCHMARKS = [variation_of_particles, difference_of_samples]
