"""Whether the families can tell a shared home from genes."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.genetics import structure

# Halfway, on a logarithmic scale, between the relatedness of half and of full siblings.
_FIRST_DEGREE = 2**-1.5
# Three identical and three fraternal pairs give 0.375.
_LEAST_CONTRAST = 1 / 3


def first_degree_families(related: structure.Matrix) -> Array:
    """A number for each group that parents, children and full siblings link."""
    close = sparse.csr_array(related > _FIRST_DEGREE * related.diagonal().mean())
    return connected_components(close, directed=False)[1]


def share_a_home(households: Sequence[Hashable]) -> bool:
    return structure.household_matrix(households).nnz > len(households)


def relatives_share_a_home(related: structure.Matrix, households: Sequence[Hashable]) -> bool:
    together = sparse.triu(structure.household_matrix(households) * related, 1)
    return bool(together.max() > _FIRST_DEGREE / 2 * related.diagonal().mean())


def tells_home_from_genes(
    related: structure.Matrix, households: Sequence[Hashable], design: Array
) -> bool:
    """Relatedness must vary between pairs by more than living together explains."""
    if not share_a_home(households):
        return False
    homes = structure.household_matrix(households)
    scaled = related / related.diagonal().mean()
    diagonal = scaled.diagonal()
    pairs = (homes.nnz - len(diagonal)) / 2
    at_home = ((homes * scaled).sum() - diagonal.sum()) / 2
    squares = ((scaled * scaled).sum() - diagonal @ diagonal) / 2
    if squares - at_home**2 / pairs < _LEAST_CONTRAST:
        return False
    try:
        structure.require_separable([scaled, homes], np.linalg.qr(design)[0])
    except InputError:
        return False
    return True
