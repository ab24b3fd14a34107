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
    z, turn = np.linspace(-1, 1, count + 2)[1:-1], np.arange(count) * np.pi * (3 - 5**0.5)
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
