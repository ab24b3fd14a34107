"""People whose heads are warped copies of one phantom, some of them with a lesion.

Points are [P, 3] in mm, and the phantom's centre is at 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainloom.arrays import Array
from brainloom.dmri.connectome import labels_at
from brainloom.dmri.simulation.tissue import Anatomy, phantom

VOXEL = 2.0
_DENSITY_LOST = 0.4  # of the neurites in the lesion
_DENSITY_SPREAD = 0.015  # between people


def centred_affine(size: int, voxel: float = VOXEL) -> Array:
    affine = np.diag([voxel, voxel, voxel, 1.0])
    affine[:3, 3] = -voxel * (size - 1) / 2
    return affine


@dataclass(frozen=True)
class Head:
    """Takes a point t of the template to affine(t + bend(t))."""

    affine: Array
    rotation: Array
    waves: Array  # [3, 3]: for the bend along each axis, its radians per mm
    phases: Array
    amplitude: float

    @classmethod
    def drawn(cls, radius: float, rng: np.random.Generator) -> "Head":
        rotation = Rotation.from_rotvec(rng.normal(0, 0.12, 3)).as_matrix()
        affine = np.eye(4)
        affine[:3, :3] = rotation * rng.uniform(0.88, 1.08, 3)
        affine[:3, 3] = rng.uniform(-0.08, 0.08, 3) * radius
        waves = rng.uniform(-2, 2, (3, 3)) / radius
        return cls(affine, rotation, waves, rng.uniform(0, 2 * np.pi, 3), 0.07 * radius)

    def bend(self, points: Array) -> Array:
        return self.amplitude * np.sin(points @ self.waves + self.phases)

    def unbend(self, points: Array) -> Array:
        """The displacement that undoes `bend`."""
        displacement = np.zeros_like(points)
        for _ in range(12):
            displacement = -self.bend(points + displacement)
        return displacement

    def in_template(self, points: Array) -> Array:
        bent = (points - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T
        return bent + self.unbend(bent)


@dataclass(frozen=True)
class Template:
    """A phantom on voxels of 1 mm."""

    anatomy: Anatomy
    mask: Array
    atlas: Array  # [X, Y, Z]: the octants of the outer shell are 1 to 8, and the inner 9 to 16
    lesion: Array  # [X, Y, Z]

    @property
    def affine(self) -> Array:
        return centred_affine(len(self.mask), 1.0)

    @property
    def radius(self) -> float:
        return len(self.mask) / 2

    @classmethod
    def drawn(cls, size: int, rng: np.random.Generator) -> "Template":
        """The lesion is a ball in the inner region that has the most white matter."""
        anatomy, mask = phantom(2 * size, rng)
        points = np.argwhere(mask) - (2 * size - 1) / 2
        is_inner = np.linalg.norm(points, axis=1) < 0.65 * size
        atlas = np.zeros(mask.shape, np.int32)
        atlas[mask] = 1 + (points > 0) @ [1, 2, 4] + 8 * is_inner
        white = np.zeros(mask.shape, bool)
        white[mask] = anatomy.labels() == 3
        region = np.argmax(np.bincount(atlas[white & (atlas > 8)]))
        eligible = white & (atlas == region)
        centre = np.argmax(ndimage.gaussian_filter(eligible.astype(float), size / 8)[mask])
        lesion = eligible.copy()
        lesion[mask] &= np.linalg.norm(points - points[centre], axis=1) < 0.35 * size
        return cls(anatomy, mask, atlas, lesion)

    def person(
        self, head: Head, points: Array, is_patient: bool, rng: np.random.Generator
    ) -> tuple[Anatomy, Array]:
        """What lies at the points that are within the head, and which those are."""
        numbers = np.zeros(self.mask.shape, int)
        numbers[self.mask] = 1 + np.arange(self.mask.sum())
        rows = labels_at(head.in_template(points), numbers, self.affine) - 1
        inside = rows >= 0
        rows = rows[inside]
        anatomy = Anatomy(**{name: values[rows] for name, values in vars(self.anatomy).items()})
        density = anatomy.density + rng.normal(0, _DENSITY_SPREAD, 2)
        if is_patient:
            density[self.lesion[self.mask][rows]] *= 1 - _DENSITY_LOST
        return replace(anatomy, axes=anatomy.axes @ head.rotation.T, density=density), inside
