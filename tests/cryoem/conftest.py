import numpy as np
import pytest

from brainloom.cryoem.basis import Basis
from brainloom.cryoem.blocks import covariance_blocks
from brainloom.cryoem.model import Model


@pytest.fixture
def random_model(rng):
    """A model with a random mean and random full blocks."""

    def make(symmetry="I", degree=16, invariant_only=False):
        basis = Basis(symmetry, 100.0, degree, 6)
        spread = Basis(symmetry, 100.0, 6, 3)
        mean = basis.invariant_rows.T @ rng.standard_normal(basis.active.shape)
        blocks = covariance_blocks(spread, invariant_only)
        factors = []
        for block in blocks:
            a, b = rng.standard_normal((2, *[3 * len(block.degrees) // (1 + block.paired)] * 2))
            factors.append(np.block([[a, -b], [b, a]]) if block.paired else a)
        return Model(basis, mean, spread, tuple(b.functions for b in blocks), tuple(factors))

    return make
