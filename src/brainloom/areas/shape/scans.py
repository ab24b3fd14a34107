"""Reading a cohort's surfaces, and making sure that they correspond."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from brainloom.areas.shape.native import CommonMesh, default_vertices
from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, collecting, raise_all, tell, warn
from brainloom.io.records import Record
from brainloom.io.surfaces import Surface, join_hemispheres, read_surface
from brainloom.shape.procrustes import distances, size_of

SIDES = {"L": "left", "R": "right"}
# Aligned brains lie about a tenth of their size apart, and unrelated point sets about 1.4 sizes.
_FARTHEST = 0.5
_SAMPLE = 15
_RESAMPLING = (
    "Native surfaces need their registered spheres (lh.sphere.reg): keep them beside the surfaces, "
    "or list them in a sample sheet's column `sphere`."
)
# From a group's mean to a real cortex, a vertex moves up to about 6 times as far from its nearest.
_MOST_STRETCH = 20


def read_side(path: PathLike, side: str) -> Surface:
    surface = read_surface(path)
    if side and surface.hemisphere not in (None, side):
        raise InputError(
            f"is a {SIDES[surface.hemisphere or '']} hemisphere by its header or name, but is "
            f"listed as {SIDES[side]}. The hemispheres are swapped: correct the list or the file.",
            path,
        )
    return replace(surface, hemisphere=side or surface.hemisphere)


def read_template(paths: Sequence[PathLike], sides: Sequence[str]) -> list[Surface]:
    return [read_side(path, side) for path, side in zip(paths, sides, strict=True)]


def _by_side(records: Sequence[Record], sides: Sequence[str]) -> list[Record]:
    """Return a scan's one record for each side, in the order of `sides`."""
    ordered = []
    for side in sides:
        of_side = [record for record in records if record.entities.get("hemi", "") == side]
        if len(of_side) > 1:
            raise InputError(
                f"and {of_side[1].path} are the same surface. Keep one.", of_side[0].path
            )
        if not of_side:
            raise InputError(
                f"{records[0].name()} has no {SIDES[side]} hemisphere, as others do. Add it, "
                "exclude the participant, or choose one hemisphere with shape.select.",
                records[0].path,
            )
        ordered += of_side
    return ordered


def _on_mesh(records: Sequence[Record], sides: Sequence[str], mesh: CommonMesh) -> list[Surface]:
    """A scan's hemispheres. Those that come with a sphere are resampled."""
    surfaces = []
    for record, side in zip(_by_side(records, sides), sides):
        surface = read_side(record.path, side)
        sphere = record.companions.get("sphere")
        surfaces.append(mesh.carried(surface, sphere, side) if sphere else surface)
    return surfaces


def cohort_mesh(
    scans: Sequence[Sequence[Record]],
    sides: Sequence[str],
    spheres: Sequence[PathLike],
    vertices: int | None,
) -> CommonMesh:
    """The mesh that the settings name, or else one that suits the first native surfaces."""
    counts: list[int] = []
    for record in chain.from_iterable(scans):
        if "sphere" not in record.companions:
            continue
        if vertices or spheres or len(counts) == _SAMPLE // 3:
            break
        # A file that cannot be read is reported in its turn.
        with suppress(InputError):
            counts.append(len(read_surface(record.path).points))
    return CommonMesh.chosen(spheres, sides, vertices or default_vertices(max(counts, default=0)))


def _mesh(surface: Surface) -> tuple[int, bytes]:
    """What identifies a mesh, whatever the order of its triangles and their corners."""
    corners = np.zeros((0, 3), int) if surface.triangles is None else surface.triangles
    low, middle, high = np.sort(corners, axis=1).astype(np.int64).T
    vertices = len(surface.points)
    # Each triangle becomes one number, with its corners as the digits.
    codes = np.sort((low * vertices + middle) * vertices + high)
    return vertices, hashlib.sha256(codes.tobytes()).digest()


def _compare(surface: Surface, reference: Surface, path: str) -> None:
    """Raise an error unless a surface's vertices correspond with the reference's."""
    if len(surface.points) != len(reference.points):
        raise InputError(
            f"The meshes differ: it has {len(surface.points):,} vertices, where the others have "
            f"{len(reference.points):,}. {_RESAMPLING}",
            path,
        )
    plain, mirrored = distances(surface.points, reference.points)
    sides = {surface.hemisphere, reference.hemisphere}
    if sides == {"L", "R"} or (mirrored < plain / 2 and plain > 0.1):
        raise InputError(
            "is the other hemisphere, or a mirror image of the others. Check for swapped "
            "hemispheres, or a flipped axis.",
            path,
        )
    same = np.array_equal(surface.triangles, reference.triangles)  # type: ignore[arg-type]
    if not same and _mesh(surface) != _mesh(reference):
        raise InputError(
            "The meshes differ: its triangles are not those of the others, so its vertices do not "
            "correspond. Resample all to one mesh, and check for swapped hemispheres.",
            path,
        )
    if plain > _FARTHEST:
        raise InputError(
            f"lies {plain:.0%} of its size from the others after alignment, so its vertices do not "
            "correspond. Check for swapped hemispheres, or another order of vertices.",
            path,
        )
    if not 1 / 3 < size_of(surface.points) / size_of(reference.points) < 3:
        warn(f"{path} differs from the others over threefold in size. Check that all are in mm.")


def read_scan(
    records: Sequence[Record], sides: Sequence[str], reference: Sequence[Surface], mesh: CommonMesh
) -> list[Surface]:
    """One participant's hemispheres, checked against a template or a typical participant."""
    paths = [record.path for record in _by_side(records, sides)]
    surfaces = _on_mesh(records, sides, mesh)
    for surface, other, path in zip(surfaces, reference, paths):
        _compare(surface, other, path)
    if len(sides) == 2:
        reference_points = join_hemispheres(reference)
        kept, _ = distances(join_hemispheres(surfaces), reference_points)
        swapped, _ = distances(join_hemispheres(surfaces[::-1]), reference_points)
        if swapped < kept / 2:
            raise InputError(
                f"fits the other side. Check if it is swapped with {paths[1]}.", paths[0]
            )
    return surfaces


def typical_scan(
    scans: Sequence[Sequence[Record]], sides: Sequence[str], mesh: CommonMesh
) -> list[Surface]:
    """The most central of a few scans, so that an error names the odd file and not all others."""
    sample: list[list[Surface]] = []
    errors: list[InputError] = []
    for records in scans:
        with collecting(errors):
            sample.append(_on_mesh(records, sides, mesh))
        if len(sample) == _SAMPLE:
            break
    raise_all([] if sample else errors)
    meshes = [tuple(map(_mesh, scan)) for scan in sample]
    usual = Counter(meshes).most_common(1)[0][0]
    sample = [scan for scan, identity in zip(sample, meshes) if identity == usual]
    shapes = list(map(join_hemispheres, sample))
    summed_distances = []
    for shape in shapes:
        summed_distances.append(sum(distances(shape, other)[0] for other in shapes))
    return sample[int(np.argmin(summed_distances))]


def surface_faults(
    scans: Sequence[Sequence[Record]],
    sides: Sequence[str],
    template: Sequence[str],
    spheres: Sequence[str] = (),
    vertices: int | None = None,
) -> Iterator[InputError]:
    """Yield an error for each scan that cannot be read, or does not correspond with the others."""
    has_mixed_sides = "" in sides and len(sides) > 1
    is_miscounted = any(len(files) not in (0, len(sides)) for files in (template, spheres))
    if has_mixed_sides or is_miscounted:
        return  # `layout.obstacle` names these
    errors: list[InputError] = []
    with collecting(errors):
        reference = read_template(template, sides) if template else []
        mesh = cohort_mesh(
            scans, sides, spheres, len(reference[0].points) if template else vertices
        )
        reference = reference or typical_scan(scans, sides, mesh)
        if any("sphere" in record.companions for record in chain.from_iterable(scans)):
            tell(f"Native surfaces are resampled to {len(reference[0].points):,} vertices.")
        for records in scans:
            with collecting(errors):
                read_scan(records, sides, reference, mesh)
    yield from errors


def check_crossings(template: Surface, target: Array) -> None:
    """Warn if the template touches itself where the target does not.

    Folds that lie differently in a few subjects pass through each other in their mean.
    """
    from scipy.spatial import KDTree

    if len(target) < 2:
        return
    # Each vertex's nearest is itself, so take the second.
    gaps, nearest = KDTree(template.points).query(template.points, 2)
    gaps_in_target = np.linalg.norm(target - target[nearest[:, 1]], axis=1)
    if (gaps_in_target > _MOST_STRETCH * gaps[:, 1]).any():
        warn(
            "The template touches or passes through itself where a surface does not. Registration "
            "is then slow, and can fold. If this concerns one scan, check its surface; if "
            "many, name a group surface in shape.template."
        )


def check_widths(template: Surface, widths: Sequence[float]) -> None:
    """Warn if the mesh seems not to be in mm, which is the unit of the kernel's widths."""
    size = size_of(template.points)
    if not 0.05 < size / max(widths) < 100:
        warn(
            f"The template's RMS radius is {size:.3g}, the widest kernel {max(widths):g}. Check "
            "that the surfaces are in mm, or set shape.widths in their unit."
        )
