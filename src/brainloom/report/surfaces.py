"""Drawing surfaces and point sets without a display."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from brainloom.arrays import Array
from brainloom.io.surfaces import Surface
from brainloom.report.figures import panels

_SIDES = {"L": "Left, ", "R": "Right, ", None: ""}


def _face_normals(surface: Surface) -> Array:
    """Twice the area long, and pointing outwards whichever way the triangles wind."""
    corners = (surface.points - surface.points.mean(axis=0))[surface.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return normals * (-1 if np.vdot(normals, corners[:, 0]) < 0 else 1)


def outward(surface: Surface, displacement: Array) -> Array:
    """How far each vertex moves along its normal; each point of a point set, from the centroid."""
    normals = surface.points - surface.points.mean(axis=0)
    if surface.triangles is not None:
        normals = np.zeros_like(normals)
        np.add.at(normals, surface.triangles, _face_normals(surface)[:, None])
    return np.vecdot(displacement, normals) / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)


def _draw(axes: Any, surface: Surface, values: Array, scale: ScalarMappable) -> None:
    towards = 1 if surface.hemisphere == "R" else -1
    depth, flat = towards * surface.points[:, 0], surface.points[:, 1:]
    if surface.triangles is None:
        order = np.argsort(depth)
        axes.scatter(*flat[order].T, c=scale.to_rgba(values[order]), edgecolors="k", linewidths=0.5)
        return
    normals = _face_normals(surface)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
    light = 0.35 + 0.65 * np.abs(normals @ (0.92 * towards, 0.15, 0.36))
    colours = scale.to_rgba(values[surface.triangles].mean(axis=1))[:, :3] * light[:, None]
    # Far triangles are painted first.
    order = np.argsort(depth[surface.triangles].mean(axis=1))
    faces: Any = flat[surface.triangles[order]]
    axes.add_collection(PolyCollection(faces, facecolors=colours[order], lw=0, antialiased=False))


def surface_figure(
    rows: Sequence[Sequence[tuple[Surface, Array]]], titles: Sequence[str], label: str
) -> Figure:
    """Lateral views on one scale: a row per hemisphere, each surface with signed vertex values."""
    figure, grid = panels(len(rows), len(titles), height=2.5)
    top = max(float(np.percentile(np.abs(v), 99.5)) for row in rows for _, v in row) or 1.0
    scale = ScalarMappable(Normalize(-top, top), matplotlib.colormaps["RdBu_r"])
    for row, line in zip(rows, grid.reshape(len(rows), -1)):
        flat = np.concatenate([surface.points[:, 1:] for surface, _ in row])
        margin = 0.04 * np.ptp(flat, axis=0).max()
        low, high = flat.min(axis=0) - margin, flat.max(axis=0) + margin
        for (surface, values), title, axes in zip(row, titles, line):
            _draw(axes, surface, values, scale)
            across = (low[0], high[0]) if surface.hemisphere == "R" else (high[0], low[0])
            axes.set(xlim=across, ylim=(low[1], high[1]), xlabel="y (mm)", ylabel="z (mm)")
            axes.set(aspect="equal", title=f"{_SIDES[surface.hemisphere]}{title}")
    figure.colorbar(scale, ax=list(grid), label=label, shrink=0.8)
    return figure


def mode_figure(hemispheres: Sequence[Sequence[Surface]]) -> Figure:
    """For each hemisphere, the surfaces at -3, 0 and +3 SD."""
    rows = [
        [(one, outward(series[1], one.points - series[1].points)) for one in series]
        for series in hemispheres
    ]
    return surface_figure(rows, ("-3 SD", "mean", "+3 SD"), "Outward from the mean (mm)")
