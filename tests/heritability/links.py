"""Two blocks of traits in families of three, for the tests and the benchmarks."""

import numpy as np
from scipy import sparse

from tests.heritability.cohorts import siblings


def linked_blocks(rng, genes=0.0, home=0.0, own=0.0, sites=0, families=134, width=10):
    """The arguments of `genetic_link`. Half of the families have identical twins.

    Heritabilities fall from 0.7 to 0.2 within a block. `genes`, `home` and `own` correlate that
    part of the two first traits; `own` does so for all ten pairs. A linked home takes a third of
    the genes' share. With `sites`, age, sex and site each move all traits.
    """
    blocks = [siblings(3, number % 2 == 0) for number in range(families)]
    related = sparse.csr_array(sparse.block_diag(blocks))
    roots = sparse.block_diag([np.linalg.cholesky(block + 1e-12 * np.eye(3)) for block in blocks])
    family = np.repeat(np.arange(families), 3)

    def correlated(rows, correlation, traits):
        parts = rng.normal(size=(2, rows, width))
        parts[1, :, :traits] *= np.sqrt(1 - correlation**2)
        parts[1, :, :traits] += correlation * parts[0, :, :traits]
        return np.hstack(parts)

    familial = np.tile(np.linspace(0.7, 0.2, width), 2)
    shared = familial / 3 if home else 0
    traits = np.sqrt(familial - shared) * (roots @ correlated(len(family), genes, 1))
    traits += np.sqrt(shared) * correlated(families, home, 1)[family]
    traits += np.sqrt(1 - familial) * correlated(len(family), own, width)
    design = np.ones((len(family), 1))
    if sites:
        site = np.eye(sites)[rng.permutation(families) % sites][family]
        age = rng.normal(size=families)[family] + np.tile([0, 0, 1], families)
        sex = rng.integers(0, 2, len(family))
        sex[1::6] = sex[::6]
        design = np.column_stack([site, age, sex])
        traits += design @ rng.normal(0.5, 0.5, (design.shape[1], 2 * width))
    return {
        "first": traits[:, :width],
        "second": traits[:, width:],
        "relatedness": related,
        "design": design,
        "households": family,
    }
