"""Drawing surfaces and point sets without a display."""

from collections.abc import Collection, Sequence
from itertools import chain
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
from brainloom.shape.meshes import face_normals, outward

_SIDES = {"L": "Left, ", "R": "Right, ", None: ""}


def _draw(axes: Any, surface: Surface, values: Array, scale: ScalarMappable, towards: int) -> None:
    depth = towards * surface.points[:, 0]
    flat = surface.points[:, 1:]
    if surface.triangles is None:
        order = np.argsort(depth)
        axes.scatter(*flat[order].T, c=scale.to_rgba(values[order]), edgecolors="k", linewidths=0.5)
        return
    normals = face_normals(surface.points, surface.triangles)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
    light = 0.35 + 0.65 * np.abs(normals @ (0.92 * towards, 0.15, 0.36))
    colours = scale.to_rgba(values[surface.triangles].mean(axis=1))[:, :3] * light[:, None]
    # Far triangles are painted first.
    order = np.argsort(depth[surface.triangles].mean(axis=1))
    faces: Any = flat[surface.triangles[order]]
    axes.add_collection(PolyCollection(faces, facecolors=colours[order], lw=0, antialiased=False))


def _colour_scale(maps: Sequence[Array]) -> ScalarMappable:
    """One scale for all maps, which a few extreme vertices do not decide."""
    tops = [np.percentile(np.abs(values), 99.5) for values in maps]
    top = float(max(tops)) or 1.0
    if any(np.min(values) < 0 for values in maps):
        return ScalarMappable(Normalize(-top, top), matplotlib.colormaps["RdBu_r"])
    return ScalarMappable(Normalize(0, top), matplotlib.colormaps["Reds"])


def surface_figure(
    rows: Sequence[Sequence[tuple[Surface, Array]]],
    titles: Sequence[str],
    label: str,
    medial: Collection[str] = (),
) -> Figure:
    """Lateral views on one scale: a row per hemisphere, each surface with signed vertex values.

    The columns whose titles are in `medial` are seen from the other side.
    """
    figure, grid = panels(len(rows), len(titles), height=2.5)
    scale = _colour_scale([values for _, values in chain.from_iterable(rows)])
    for row, row_of_axes in zip(rows, grid.reshape(len(rows), -1)):
        flat = np.concatenate([surface.points[:, 1:] for surface, _ in row])
        margin = 0.04 * np.ptp(flat, axis=0).max()
        back, bottom = flat.min(axis=0) - margin
        front, top = flat.max(axis=0) + margin
        for (surface, values), title, axes in zip(row, titles, row_of_axes):
            is_seen_from_right = (surface.hemisphere == "R") != (title in medial)
            _draw(axes, surface, values, scale, towards=1 if is_seen_from_right else -1)
            axes.set(
                xlim=(back, front) if is_seen_from_right else (front, back),
                ylim=(bottom, top),
                xlabel="y (mm)",
                ylabel="z (mm)",
                aspect="equal",
                title=f"{_SIDES[surface.hemisphere]}{title}",
            )
    figure.colorbar(scale, ax=list(grid), label=label, shrink=0.8)
    return figure


def mode_figure(hemispheres: Sequence[Sequence[Surface]]) -> Figure:
    """For each hemisphere, the surfaces at -3, 0 and +3 SD."""
    rows = []
    for surfaces in hemispheres:
        mean = surfaces[1]
        row = []
        for surface in surfaces:
            displacement = surface.points - mean.points
            row.append((surface, outward(mean.points, mean.triangles, displacement)))
        rows.append(row)
    return surface_figure(rows, ("-3 SD", "mean", "+3 SD"), "Outward from the mean (mm)")
