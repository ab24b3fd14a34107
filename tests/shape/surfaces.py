"""Made-up and real surfaces, for the tests and the benchmarks."""

import nibabel as nib
import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

INDIVIDUALS = ("sub-50005.{}.midthickness", "sample.native.{}.white")


def blob(count=120, radius=15.0):
    """A closed, lopsided surface with evenly spread vertices."""
    z = np.linspace(-1, 1, count + 2)[1:-1]
    turn = np.arange(count) * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - z**2)
    unit = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), z])
    triangles = ConvexHull(unit).simplices
    inward = np.linalg.det(unit[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    swelling = 1 + 0.2 * unit[:, 0] * unit[:, 1] + 0.1 * unit[:, 2] ** 3
    return radius * unit * swelling[:, None] * (0.7, 1.3, 1), triangles


def bent(points, rng, amount=1.5):
    return points + amount * np.sin(points @ rng.normal(0, 0.1, (3, 3)) + rng.uniform(0, 6, 3))


def posed(points, rng):
    return Rotation.random(rng=rng).apply(points) + rng.normal(0, 50, 3)


def kernel_matrix(first, second, widths):
    squares = cdist(first, second, "sqeuclidean")
    return sum(np.exp(-squares / (2 * width**2)) for width in widths)


def group_surface(data, side):
    name = f"surfaces/fslr32k_group/S1200.{side}.midthickness_MSMAll.32k_fs_LR.surf.gii"
    points, triangles = nib.load(data / name).agg_data()
    return points.astype(float), triangles


def individual(data, name, side):
    return data / f"surfaces/fslr32k_individuals/{name.format(side)}.32k_fs_LR.surf.gii"


def landmarks(data):
    """The table of 58 people, and their [58, 24, 3] landmarks."""
    table = pd.read_csv(data / "surfaces/brain_landmarks/brains.csv")
    return table.iloc[:, :4], table.iloc[:, 4:].to_numpy().reshape(58, 24, 3)


def remeshed(points, sphere, triangles, count, rng):
    """A native mesh of a surface: its coordinates, sphere and triangles.

    Its vertices are drawn within the old triangles, as evenly by area as FreeSurfer's lie, and
    with the same weights on the surface and the sphere. So making it needs no resampling.
    """
    corners = points[triangles]
    areas = np.linalg.norm(np.cross(*np.diff(corners, axis=1).transpose(1, 0, 2)), axis=1)
    # Small triangles keep some vertices too, or the sphere would have wide gaps.
    shares = np.cumsum(areas + areas.mean())
    chosen = triangles[np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1])]
    weights = rng.dirichlet(np.ones(3), count)
    surface, ball = (np.einsum("nc,ncx->nx", weights, one[chosen]) for one in (points, sphere))
    ball *= 100 / np.linalg.norm(ball, axis=1, keepdims=True)
    faces = ConvexHull(ball).simplices
    inward = np.linalg.det(ball[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return surface, ball, faces


def fslr_sphere(data):
    return data / "surfaces/fslr32k_group/L.sphere.32k_fs_LR.surf.gii"


def write_freesurfer(folder, surface, sphere, triangles, side="l", name="white"):
    (folder / "surf").mkdir(parents=True, exist_ok=True)
    for ending, points in ((name, surface), ("sphere.reg", sphere)):
        path = folder / f"surf/{side}h.{ending}"
        nib.freesurfer.write_geometry(path, points, triangles, create_stamp="made")
