"""Regions that may overlap: the maps of a 4D atlas, and spheres around coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np

from brainloom.areas.fmri.atlas import Atlas, read_atlas
from brainloom.areas.fmri.bold import Bold, Part
from brainloom.areas.fmri.discovery import VOLUMES
from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike
from brainloom.io import images
from brainloom.io.cells import read_cells
from brainloom.io.files import extension
from brainloom.io.labels import names_in_order
from brainloom.io.limits import check_regions
from brainloom.io.places import centres, read_positions
from brainloom.io.tables import numbered_names, require_unique

_TABLES = (".txt", ".csv", ".tsv", ".1d", ".xlsx")


@dataclass(frozen=True)
class Weights:
    """Regions on the columns of one BOLD file."""

    matrix: Any  # sparse [columns, regions]
    sizes: Array  # each region's summed absolute weight, with what lies outside the field of view


@dataclass(frozen=True)
class Spheres:
    path: PathLike
    names: list[str]
    centres: Array  # [spheres, 3], in mm
    radius: float

    def positions(self) -> Array:
        return self.centres

    def place(self, bold: Bold) -> Weights:
        """A sphere holds the voxels whose centres lie in it, and always the nearest one."""
        part, affine = _grid(bold, self.path)
        to_voxels = np.linalg.inv(affine)
        voxels_per_mm = np.linalg.norm(to_voxels[:3, :3], axis=1)
        reach = np.ceil(self.radius * voxels_per_mm).astype(int) + 1
        offsets = np.indices(2 * reach + 1).reshape(3, -1).T - reach
        is_nearest = ~offsets.any(axis=1)
        members = []
        sizes = []
        for centre in self.centres:
            voxels = np.round(nib.affines.apply_affine(to_voxels, centre)).astype(int) + offsets
            distances = np.linalg.norm(nib.affines.apply_affine(affine, voxels) - centre, axis=1)
            voxels = voxels[(distances <= self.radius + 1e-9) | is_nearest]
            sizes.append(len(voxels))
            is_in_view = ((voxels >= 0) & (voxels < part.shape)).all(axis=1)
            in_view = voxels[is_in_view]
            index = np.ravel_multi_index(tuple(in_view.T), part.shape, order="F")
            members.append((np.asarray(index), np.ones(len(in_view))))
        return _weights(members, np.array(sizes, dtype=float), part, bold, self.path)


@dataclass(frozen=True)
class Maps:
    path: PathLike
    names: list[str]
    image: Any
    affine: Array

    def _volumes(self) -> Any:
        for block in images.stream_volumes(self.image, self.path):
            for flat in block:
                finite = np.nan_to_num(flat.astype(float), nan=0, posinf=0, neginf=0)
                yield finite.reshape(self.image.shape[:3], order="F")

    def positions(self) -> Array:
        """Each map's peak, as its centre of mass can lie between the hemispheres."""
        peaks = [np.unravel_index(volume.argmax(), volume.shape) for volume in self._volumes()]
        return np.asarray(nib.affines.apply_affine(self.affine, peaks))

    def place(self, bold: Bold) -> Weights:
        """The maps are resampled linearly."""
        from scipy.ndimage import affine_transform

        part, affine = _grid(bold, self.path)
        # Rounding keeps a shared grid's edge voxels from falling just outside the atlas.
        to_atlas = np.round(np.linalg.inv(self.affine) @ affine, 6)
        same_grid = self.image.shape[:3] == part.shape and np.array_equal(to_atlas, np.eye(4))
        voxels = np.indices(self.image.shape[:3]).reshape(3, -1).T
        image_voxels = nib.affines.apply_affine(np.linalg.inv(to_atlas), voxels)
        is_in_view = ((image_voxels > -0.5) & (image_voxels < np.array(part.shape) - 0.5)).all(
            axis=1
        )
        members = []
        sizes = []
        for volume in self._volumes():
            weight = np.abs(volume).ravel()
            share_in_view = (
                weight[is_in_view].sum() / weight.sum() if weight[is_in_view].any() else 1.0
            )
            if not same_grid:
                volume = affine_transform(volume, to_atlas, output_shape=part.shape, order=1)
            flat = volume.ravel(order="F")
            index = np.flatnonzero(flat)
            members.append((index, flat[index]))
            sizes.append(np.abs(flat).sum() / share_in_view)
        return _weights(members, np.array(sizes), part, bold, self.path)


Regions = Atlas | Maps | Spheres


def _grid(bold: Bold, path: PathLike) -> tuple[Part, Array]:
    part = bold.parts[0]
    if len(bold.parts) > 1 or part.structure != "volume" or part.affine is None:
        raise InputError(
            f"is no volume with a position in space, which the maps or spheres of {path} need. "
            "Give volumes, or an atlas of labels.",
            bold.path,
        )
    return part, part.affine


def _weights(
    members: Sequence[tuple[Array, Array]], sizes: Array, part: Part, bold: Bold, path: PathLike
) -> Weights:
    """Build the sparse weights of a file's columns from each region's voxels and their weights."""
    from scipy import sparse

    starts = np.cumsum([0, *(len(index) for index, _ in members)])
    if not starts[-1]:
        raise InputError(f"no region of {path} falls on it. Give both in one space.", bold.path)
    index, weights = (np.concatenate(column) for column in zip(*members))
    matrix = sparse.csc_array((weights, index, starts), (math.prod(part.shape), len(members)))
    return Weights(matrix.tocsr()[part.index], sizes)


def read_regions(paths: Sequence[PathLike], labels: PathLike | None, radius: float) -> Regions:
    """`fmri.atlas`, of whichever kind its content shows it to be."""
    path = paths[0]
    if lists_coordinates(paths):
        return _read_spheres(path, labels, radius)
    if len(paths) == 1 and extension(path) in VOLUMES and not images.is_cifti(path):
        image = images.open_image(path)
        if math.prod(image.shape[3:]) > 1:
            return _read_maps(path, image, labels)
    return read_atlas(paths, labels)


def lists_coordinates(paths: Sequence[PathLike]) -> bool:
    """Tell a table of spheres' coordinates from vertices' labels, which are one row or column."""
    if len(paths) != 1 or extension(paths[0]) not in _TABLES:
        return False
    rows = read_cells(paths[0]).rows
    return len(rows) > 1 and len(rows[0]) > 2


def _read_spheres(path: PathLike, labels: PathLike | None, radius: float) -> Spheres:
    names, coordinates = read_positions(str(path), None)
    if not np.isfinite(coordinates).all() or not all(names):
        raise InputError("a sphere lacks its name or a coordinate. Fill it in.", path)
    check_regions(len(names), "List fewer spheres.", path)
    if labels:
        names = _named(labels, len(names), path)
    require_unique(names, labels or path)
    return Spheres(path, names, coordinates, radius)


def _read_maps(path: PathLike, image: Any, labels: PathLike | None) -> Maps:
    count = math.prod(image.shape[3:])
    check_regions(count, "Give an atlas, not a time series.", path)
    affine = images.world_affine(image)
    if affine is None:
        raise InputError("its header gives no position in space. Mend the header.", path)
    names = _named(labels, count, path) if labels else numbered_names(count)
    require_unique(names, labels or path)
    return Maps(path, names, image, affine)


def _named(labels: PathLike, count: int, path: PathLike) -> list[str]:
    names = names_in_order(labels, count)
    if len(names) != count:
        raise InputError(
            f"names {len(names)} regions, but {path} has {count}. Give a name for each.", labels
        )
    return names


def positions_of(regions: Regions) -> Array | None:
    """[regions, 3] in mm, or None for an atlas on a surface."""
    if not isinstance(regions, Atlas):
        return regions.positions()
    if set(regions.regions) != {"volume"} or regions.affine is None:
        return None
    return centres(regions.regions["volume"], len(regions.names), regions.affine)
