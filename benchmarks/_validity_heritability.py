"""Validity of heritability's tests and intervals."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks._validity import error_row
from benchmarks.harness import Row
from brainloom.genetics import trait_heritability
from tests.heritability.cohorts import twin_study


def heritability_of_noise(folder: Path) -> Iterator[Row]:
    """Normal noise in 420 twins and siblings."""
    related, _ = twin_study(420)
    noise = np.random.default_rng(0).normal(size=(420, 4000))
    yield error_row("A trait's p, on noise", trait_heritability(noise, related).p < 0.05)


BENCHMARKS = [heritability_of_noise]
