"""Counting the streamlines between regions."""

import numpy as np

from brainloom.arrays import Array


def labels_at(points: Array, codes: Array, affine: Array) -> Array:
    """The label of the voxel at each point [P, 3] in mm; 0 outside the image."""
    inverse = np.linalg.inv(affine)
    voxels = np.rint(points @ inverse[:3, :3].T + inverse[:3, 3]).astype(int)
    inside = ((voxels >= 0) & (voxels < codes.shape)).all(axis=1)
    labels = np.zeros(len(voxels), int)
    labels[inside] = codes[tuple(voxels[inside].T)]
    return labels


def count_connections(
    ends: Array, codes: Array, affine: Array, radius: float
) -> tuple[Array, Array]:
    """The labels [R] of an image, and the symmetric counts [R, R] of the ends [S, 2, 3] in mm.

    An end outside all regions goes to the nearest labelled voxel within `radius` mm. The diagonal
    counts the streamlines that return to their region.
    """
    from scipy.spatial import KDTree

    points, labelled = ends.reshape(-1, 3), np.argwhere(codes > 0)
    found, values = labels_at(points, codes, affine), np.append(codes[codes > 0], 0)
    tree = KDTree(labelled @ affine[:3, :3].T + affine[:3, 3])
    found[found == 0] = values[tree.query(points[found == 0], distance_upper_bound=radius)[1]]
    regions, pairs = np.unique(values[:-1]), found.reshape(-1, 2)
    first, second = np.searchsorted(regions, pairs[pairs.all(axis=1)]).T
    counts = np.zeros((len(regions),) * 2, int)
    np.add.at(counts, (first, second), 1)
    return regions, counts + counts.T - np.diag(counts.diagonal())
