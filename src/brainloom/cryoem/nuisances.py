"""Keeping each image's contrast, and small errors of its pose and defocus, out of the variance.

To first order, each of them adds a known pattern to the image: the mean's projection, or its
derivative. What the residual holds of those seven patterns is fitted, and replaced with fresh
noise. Merely removing it would leave less than noise, and so hide real variation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from brainloom.arrays import Array
from brainloom.cryoem.fields import Field
from brainloom.cryoem.optics import contrast_transfer, optics_terms

_PADDING = 2.5
_DEFOCUS_STEP = 1.0  # of the second number of a row of optics: about 16 angstroms at 300 kV


@dataclass(frozen=True)
class Views:
    """How some images show the particle."""

    rotations: Array  # [N, 3, 3]
    shifts: Array  # [N, 2]: origins that the images have not had undone
    optics: Array  # [N, 8]

    def take(self, rows: Array | slice) -> "Views":
        return Views(self.rotations[rows], self.shifts[rows], self.optics[rows])

    def phases(self, frequencies: Array) -> Array:
        """[N, P]: what the shifts do to the transforms of centred images."""
        return np.asarray(np.exp(2j * np.pi * self.shifts @ frequencies.T), np.complex64)


class MeanSlices:
    """Central slices of a map that has no detail beyond `finest`, at frequencies up to `band`."""

    def __init__(self, mean: Field, finest: float, band: float) -> None:
        voxel = 0.45 / max(finest, band)
        box = 2 * int(mean.radius / voxel) + 4
        size = fft.next_fast_len(int(_PADDING * box))
        places = np.arange(box) - box // 2
        self._width = size * voxel
        steps = np.arange(-int(band * self._width) - 3, int(band * self._width) + 4)
        # Dividing by the B-spline's transform makes it interpolate.
        waves = np.exp(-2j * np.pi * np.outer(steps, places) / size) / np.sinc(places / size) ** 4
        spectrum = mean.volume(box, voxel) * voxel**3
        for _ in range(3):
            spectrum = np.tensordot(spectrum, waves.astype(np.complex64), (0, 1))
        self._spectrum = np.ascontiguousarray(spectrum, np.complex64)

    def patterns(self, views: Views, frequencies: Array) -> Array:
        """[N, 7, P]: the mean's images, then how shifts, turns and defocus change them."""
        from brainloom.cryoem import _gridding

        rotations = views.rotations.astype(np.float32)
        points = frequencies.astype(np.float32)
        sampled = _gridding.sample_slices(
            self._spectrum, rotations, points * np.float32(self._width)
        )
        slices = sampled[..., 0]
        gradient = sampled[..., 1:] @ rotations  # along the image's own axes
        x, y = points.T
        turned = (
            gradient[..., 2] * x,
            gradient[..., 2] * y,
            gradient[..., 1] * x - gradient[..., 0] * y,
        )
        terms = optics_terms(points)
        optics = views.optics.astype(np.float32)
        ctf = contrast_transfer(optics, terms)
        optics[:, 1] += _DEFOCUS_STEP * optics[:, 1].astype(bool)
        defocused = (contrast_transfer(optics, terms) - ctf) * slices
        changes = [ctf * part for part in (slices, 1j * x * slices, 1j * y * slices, *turned)]
        return np.stack([*changes, defocused], axis=1) * views.phases(frequencies)[:, None]


def without_patterns(residuals: Array, patterns: Array, rng: np.random.Generator) -> Array:
    """Residuals [N, P] in which noise is white with a variance of 1, and patterns [N, K, P]."""
    real = np.ascontiguousarray(patterns, np.complex64).view(np.float32)
    real = real / np.maximum(np.linalg.norm(real, axis=2, keepdims=True), np.float32(1e-30))
    values, vectors = np.linalg.eigh((real @ real.mT).astype(float))
    scales = np.where(values > 1e-4, np.maximum(values, 1e-4) ** -0.5, 0)
    orthonormal = (vectors * scales[:, None]).mT.astype(np.float32) @ real

    flat = np.ascontiguousarray(residuals, np.complex64).view(np.float32)
    fitted = orthonormal @ flat[:, :, None]
    fresh = rng.standard_normal(fitted.shape, np.float32)
    return np.asarray(flat + ((fresh - fitted).mT @ orthonormal)[:, 0]).view(np.complex64)
