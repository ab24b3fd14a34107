"""The signals of overlapping maps, by least squares, from a stream of frames."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from brainloom.arrays import Array


def weighted_sums(
    blocks: Callable[[], Iterable[Array]], weights: Any, mask: Array | None = None
) -> tuple[Array, Array, Array]:
    """The frames times sparse [columns, regions], the columns used, and those of them that vary.

    A column that is ever NaN or infinite is left out of every frame; only then are the blocks read
    a second time.
    """
    used = np.diff(weights.tocsr().indptr) > 0
    if mask is not None:
        used &= mask
    columns = np.flatnonzero(used)
    by_region = weights.tocsr()[columns].T.tocsr()
    varying = np.zeros(len(used), dtype=bool)
    finite = used.copy()
    first = None
    sums = []
    for block in blocks():
        values = np.take(block, columns, axis=1)
        first = values[0].copy() if first is None else first
        varying[columns] |= (values != first).any(axis=0)
        finite[columns] &= np.isfinite(values).all(axis=0)
        sums.append((by_region @ values.T).T)
    if (finite != used).any():
        return weighted_sums(blocks, weights, finite)
    return np.concatenate(sums), used, varying


def least_squares_signals(sums: Array, maps: Any) -> Array:
    """[frames, maps]: `inv(M'M) M'y`, given the sums `M'y` and sparse [columns, maps]."""
    gram = (maps.T @ maps).toarray()
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1
    inverse = np.linalg.pinv(gram / np.outer(norms, norms), 1e-12, hermitian=True)
    return np.asarray((sums / norms) @ inverse / norms)
