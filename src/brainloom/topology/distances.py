"""Distances between networks on the same regions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from brainloom.arrays import Array
from brainloom.errors import InputError, suggestion
from brainloom.stats.edges import region_count
from brainloom.topology import _kernels
from brainloom.topology.filtration import edges_of, linkage, steps


def _squares(first: Array, second: Array) -> Array:
    gap = first - second
    return np.einsum("ij,ij->i", gap, gap)


def _largest(first: Array, second: Array) -> Array:
    return np.abs(first - second).max(axis=1, initial=0)


def _modularity(edges: Array) -> Array:
    return _kernels.modularity(np.ascontiguousarray(edges), region_count(edges.shape[1]))


# Each persistence diagram of a graph lies on one line, so the best matching pairs sorted weights.
OF_CURVES = {"wasserstein": _squares, "ks": _kernels.largest_gaps, "bottleneck": _largest}
_OF_NETWORKS = {
    "gromov_hausdorff": lambda a, b: _largest(linkage(a), linkage(b)) / 2,
    "l1": lambda a, b: np.abs(a - b).sum(axis=1),
    "l2": lambda a, b: np.sqrt(_squares(a, b)),
    "linf": _largest,
    "modularity": lambda a, b: np.abs(_modularity(a) - _modularity(b)),
}
DISTANCES = (*OF_CURVES, *_OF_NETWORKS)


def features(names: Sequence[str]) -> list[tuple[str, str]]:
    """Each distance with what it compares: the columns of `measure`."""
    for name in names:
        if name not in DISTANCES:
            raise InputError(f"'{name}' is not a distance. {suggestion(name, DISTANCES)}")
    return [
        (name, feature)
        for name in names
        for feature in (("betti0", "betti1") if name in OF_CURVES else ("network",))
    ]


def measure(first: Array, second: Array, names: Sequence[str]) -> Array:
    """[networks, features] for two arrays of [networks, edges]."""
    sorted_weights = list(zip(steps(first), steps(second))) if set(names) & set(OF_CURVES) else []
    columns = []
    for name in names:
        if name in OF_CURVES:
            columns += [OF_CURVES[name](*both) for both in sorted_weights]
        else:
            columns.append(_OF_NETWORKS[name](first, second))
    return np.column_stack(columns)


def network_distance(a: ArrayLike, b: ArrayLike, distance: str = "wasserstein") -> dict[str, float]:
    """Measure how far two networks lie apart.

    Between the sorted weights at which a Betti curve steps, `wasserstein` is the sum of squared
    differences and `bottleneck` the largest difference. `ks` is the largest gap between the
    curves. `gromov_hausdorff` is half the largest difference in single linkage. `l1`, `l2` and
    `linf` count each edge once. `modularity` is the difference in Newman's Q.

    Parameters
    ----------
    a, b : array [regions, regions]
        Symmetric weights.
    distance : str
        One of the names above.

    Returns
    -------
    dict
        The distance under "betti0" and "betti1" if it compares curves, and else under "network".

    Examples
    --------
    >>> import numpy as np
    >>> from brainloom import topology
    >>> triangle = np.array([[1, 0.9, 0.2], [0.9, 1, 0.5], [0.2, 0.5, 1]])
    >>> print(round(topology.network_distance(triangle, triangle / 2, "bottleneck")["betti0"], 2))
    0.45
    """
    keys = [feature for _, feature in features([distance])]
    edges = edges_of(np.asarray(a)[None], np.asarray(b)[None])[0]
    return dict(zip(keys, map(float, measure(edges[:1], edges[1:], [distance])[0])))
