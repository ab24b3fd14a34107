"""A scan as its brain's voxels, and their neighbourhoods."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from brainloom.arrays import Array
from brainloom.dmri.gradients import Gradients

OFFSETS = np.array(sorted(product((-1, 0, 1), repeat=3), key=any))  # the centre first


@dataclass(frozen=True)
class Scan:
    """The grid's axes run as near to right, anterior, superior as they can, however
    it was stored."""

    signals: Array  # [V, N], the mask's voxels in C order
    gradients: Gradients  # in scanner axes
    mask: Array  # [X, Y, Z]
    affine: Array

    @cached_property
    def places(self) -> Array:
        """The position of each voxel on the grid, [V, 3]."""
        return np.argwhere(self.mask).astype(np.int16)

    @cached_property
    def lookup(self) -> Array:
        """The row of `signals` at each position, or -1."""
        rows = np.full(self.mask.shape, -1, np.int32)
        rows[self.mask] = np.arange(len(self.signals))
        return rows

    @property
    def is_slab(self) -> bool:
        return min(self.mask.shape) < 3

    def take(self, volumes: Array) -> "Scan":
        return replace(
            self, signals=self.signals[:, volumes], gradients=self.gradients.take(volumes)
        )

    def volume(self, values: Array) -> Array:
        """Values [V, ...] on the grid, with zeros outside the mask."""
        result = np.zeros(self.mask.shape + values.shape[1:], values.dtype)
        result[self.mask] = values
        return result

    def rows_at(self, places: Array) -> Array:
        inside = ((places >= 0) & (places < self.mask.shape)).all(axis=-1)
        clipped = np.clip(places, 0, np.array(self.mask.shape) - 1)
        return np.where(inside, self.lookup[tuple(np.moveaxis(clipped, -1, 0))], -1)

    @cached_property
    def steps(self) -> Array:
        """From a voxel to itself and to each neighbour. A slab's slices need not be adjacent."""
        return OFFSETS[~OFFSETS[:, np.array(self.mask.shape) < 3].any(axis=1)]

    def around(self, centres: Array) -> Array:
        """The rows [M, steps] at those steps from some voxels, or -1."""
        return self.rows_at(self.places[centres][:, None] + self.steps)

    def smoothed(self, values: Array, centres: Array, deviation: float) -> Array:
        """Values [V, K] at some voxels, under a Gaussian of that many voxels within the mask."""
        rows = self.around(centres)
        weights = np.exp(-(self.steps**2).sum(axis=1) / (2 * deviation**2)) * (rows >= 0)
        total = np.zeros((len(centres), values.shape[1]))
        for row, weight in zip(rows.T, weights.T):
            total += weight[:, None] * values[row]
        return total / weights.sum(axis=1, keepdims=True)

    def neighbourhoods(self, centres: Array, patch: bool) -> Array:
        """Rows [M, 27] of the 3x3x3 patches, or [M, 1] of the voxels alone.

        The centre stands in for a neighbour outside the mask, and for all of them along an axis
        of fewer than three voxels, whose slices need not be adjacent.
        """
        if not patch:
            return centres[:, None]
        offsets = OFFSETS * (np.array(self.mask.shape) > 2)
        rows = self.rows_at(self.places[centres][:, None] + offsets)
        return np.where(rows < 0, centres[:, None], rows)
