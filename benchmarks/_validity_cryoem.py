"""The test of variation in cryo-EM, where nothing but noise differs between images."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks._confounding_cryoem import Imaging, Microscope
from benchmarks._validity import error_row
from benchmarks.harness import Row


def variation_of_particles(folder: Path) -> Iterator[Row]:
    """200 images as in `confounding.identical_particles`, with the real noise spectrum, but with
    one contrast, even views, and the true poses and defoci."""
    microscope, rng = Microscope(folder), np.random.default_rng(3)

    def verdicts(variation: float, draws: int) -> list[bool]:
        imaging = Imaging(200, faulty=False, variation=variation)
        return [microscope.examine(imaging, rng)[1].varies for _ in range(draws)]

    yield error_row("Cryo-EM: particles vary", verdicts(0, 80), verdicts(0.1, 10))


BENCHMARKS = [variation_of_particles]
