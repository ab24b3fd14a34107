"""Size, component scores, and each vertex's displacement and change of area, as measures."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike
from brainloom.io.measures import Stored, write_values
from brainloom.io.records import Visit
from brainloom.io.spaces import Part, Space
from brainloom.io.surfaces import Surface, read_surface
from brainloom.io.tables import read_table
from brainloom.io.tree import entity
from brainloom.shape.meshes import outward, vertex_areas
from brainloom.stats.permutation import Progress


def _visit(name: PathLike) -> Visit:
    return str(entity(name, "sub")), entity(name, "ses")


def with_quality(stored: Stored, quality: Path) -> Stored:
    """With each scan's folds, summed over its hemispheres, and their mean roughness."""
    table = read_table(quality)
    folds = table.numbers("folded_vertices") + np.nan_to_num(table.numbers("folded_triangles"))
    roughness = table.numbers("roughness_mm")
    rows: dict[Visit, list[int]] = {}
    for row, mesh in enumerate(table.text("mesh")):
        rows.setdefault(_visit(mesh), []).append(row)
    means = [float(roughness[rows[visit]].mean()) for visit in stored.visits]
    figures: dict[str, list[float | None]] = {
        "surface_defects": [float(folds[rows[visit]].sum()) for visit in stored.visits],
        "roughness": [mean if np.isfinite(mean) else None for mean in means],
    }
    return replace(stored, quality=figures)


def from_scores(name: str, scores: Path) -> Stored:
    table = read_table(scores)
    columns = (
        ["log_size"] if name == "size" else [c for c in table.columns if c.startswith("shape_")]
    )
    if not columns:
        raise InputError("There are too few scans for components of shape.")
    values = np.column_stack([table.numbers(column) for column in columns])
    title, units = ("size", "log mm") if name == "size" else ("scores of shape's components", "")
    return Stored(
        values, Space("vector", columns), list(map(_visit, table.text("scan"))), title, units
    )


def _at_vertices(template: Surface, surface: Surface, name: str) -> Array:
    if name == "displacement":
        return outward(template.points, template.triangles, surface.points - template.points)
    if template.triangles is None:
        return np.full(len(template.points), np.nan)
    areas = (vertex_areas(one.points, template.triangles) for one in (surface, template))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.log(np.divide(*areas))
    return np.where(np.isfinite(ratio), ratio, np.nan)


def from_surfaces(
    name: str, templates: Sequence[Path], deformed: Sequence[Path], path: Path, progress: Progress
) -> Stored:
    """`deformed` goes scan by scan, and within one by hemisphere. They are all of one size."""
    meshes = list(map(read_surface, templates))
    scans = [
        deformed[start : start + len(meshes)] for start in range(0, len(deformed), len(meshes))
    ]
    rows = (
        np.concatenate(
            [_at_vertices(mesh, read_surface(one), name) for mesh, one in zip(meshes, files)]
        )
        for files in progress(scans)
    )
    parts = [
        Part(
            entity(file, "hemi") or "",
            (len(mesh.points),),
            np.arange(len(mesh.points)),
            None,
            mesh.points,
            mesh.triangles,
        )
        for mesh, file in zip(meshes, templates)
    ]
    title, units = (
        ("outward displacement", "mm")
        if name == "displacement"
        else ("change of area", "log ratio")
    )
    values = write_values(path, rows, len(scans), np.float32)
    return Stored(
        values, Space("map", parts=parts), [_visit(one[0]) for one in scans], title, units
    )
