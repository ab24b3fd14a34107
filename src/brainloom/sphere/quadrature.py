"""Sets of directions: for exact integration, and for even coverage."""

import numpy as np

from brainloom.arrays import Array


def sphere_quadrature(degree: int, half: bool = False) -> tuple[Array, Array]:
    """Points [N, 3] and positive weights [N] that integrate harmonics up to `degree` exactly.

    The weights sum to 4 pi. A product of two functions needs the sum of their degrees. With
    `half`, one of each pair of opposite points is kept, which is exact for even functions only.
    """
    if degree < 0:
        raise ValueError(f"The degree must be 0 or more, not {degree}.")
    rings = degree // 2 + 1
    heights, ring_weights = np.polynomial.legendre.leggauss(rings)
    azimuths = np.pi * np.arange(2 * rings) / rings
    points = _on_sphere(np.repeat(heights, 2 * rings), np.tile(azimuths, rings))
    weights = np.repeat(ring_weights, 2 * rings) * np.pi / rings
    if half:
        # The rings run from south to north; an equator is cut in the middle.
        return points[rings**2 :], 2 * weights[rings**2 :]
    return points, weights


def spread_directions(count: int, half: bool = False) -> Array:
    """`count` evenly spread unit vectors (a Fibonacci spiral); with `half`, all have z > 0."""
    steps = np.arange(count) + 0.5
    heights = 1 - (1 if half else 2) * steps / count
    return _on_sphere(heights, np.pi * (3 - np.sqrt(5)) * steps)


def _on_sphere(heights: Array, azimuths: Array) -> Array:
    radii = np.sqrt(1 - heights**2)
    return np.stack([radii * np.cos(azimuths), radii * np.sin(azimuths), heights], axis=1)


def rotation_quadrature(degree: int) -> tuple[Array, Array]:
    """Rotations [N, 3, 3] and weights that sum to 1, exact for functions up to that degree."""
    cosines, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    turns = 2 * np.pi * np.arange(degree + 1) / (degree + 1)
    angles = np.stack(np.meshgrid(np.arccos(cosines), turns, turns, indexing="ij"), axis=-1)
    from scipy.spatial.transform import Rotation  # slow to import, and planning needs none

    rotations = Rotation.from_euler("ZYZ", angles.reshape(-1, 3)[:, [1, 0, 2]]).as_matrix()
    return rotations, np.repeat(weights / 2, len(turns) ** 2) / len(turns) ** 2
