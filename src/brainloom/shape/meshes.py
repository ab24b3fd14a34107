"""Normals and areas of a triangle mesh."""

import numpy as np

from brainloom.arrays import Array


def face_normals(points: Array, triangles: Array) -> Array:
    """Twice the area long, and pointing outwards whichever way the triangles wind."""
    corners = (points - points.mean(axis=0))[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return normals * (-1 if np.vdot(normals, corners[:, 0]) < 0 else 1)


def outward(points: Array, triangles: Array | None, displacement: Array) -> Array:
    """How far each vertex moves along its normal; each point of a point set, from the centroid."""
    normals = points - points.mean(axis=0)
    if triangles is not None:
        normals = np.zeros_like(normals)
        np.add.at(normals, triangles, face_normals(points, triangles)[:, None])
    return np.vecdot(displacement, normals) / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)


def vertex_areas(points: Array, triangles: Array) -> Array:
    """A third of the area of each triangle that a vertex belongs to."""
    thirds = np.linalg.norm(face_normals(points, triangles), axis=1) / 6
    return np.bincount(triangles.ravel(), np.repeat(thirds, 3), len(points))
