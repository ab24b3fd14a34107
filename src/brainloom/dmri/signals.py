"""What the voxel-wise fits share: blocks of voxels, the baseline, and unusable voxels."""

from collections.abc import Callable

import numpy as np

from brainloom.arrays import Array
from brainloom.dmri.gradients import Gradients
from brainloom.errors import InputError
from brainloom.threads import map_threads

# A weighted signal this far above its baseline is noise.
_CEILING = 2.0


def baseline(signals: Array, gradients: Gradients) -> Array:
    """The mean b = 0 signal of each voxel."""
    return signals[..., ~gradients.weighted].mean(axis=-1, dtype=float)


def usable(signals: Array, gradients: Gradients) -> Array:
    """Voxels whose values are all finite and whose baseline is above zero."""
    with np.errstate(invalid="ignore"):
        return np.isfinite(signals).all(axis=-1) & (baseline(signals, gradients) > 0)


def attenuation(signals: Array, gradients: Gradients, floor: float = 0.0) -> Array:
    """Signals over their baseline, clipped. A voxel without a baseline gives `floor`."""
    level = baseline(signals, gradients).astype(signals.dtype)
    return np.clip(signals / np.where(level > 0, level, np.inf)[..., None], floor, _CEILING)


def require_volumes(signals: Array, gradients: Gradients) -> Array:
    signals = np.asarray(signals)
    if signals.shape[-1:] != (len(gradients),):
        raise InputError(
            f"The signals have the shape {list(signals.shape)}, but the gradient table has "
            f"{len(gradients)} entries. Give one per volume, with volumes on the last axis."
        )
    return signals


def voxelwise(
    fit: Callable[[Array], Array],
    signals: Array,
    gradients: Gradients,
    width: int,
    block: int = 512,
) -> Array:
    """Apply `fit` to blocks of the usable voxels of [..., N].

    The others get zeros, [..., width].
    """
    signals = require_volumes(signals, gradients)
    flat = signals.reshape(-1, len(gradients))
    result = np.zeros((len(flat), width), np.float32)

    def run(start: int) -> None:
        part = np.ascontiguousarray(flat[start : start + block], dtype=float)
        if (good := usable(part, gradients)).any():
            result[start : start + block][good] = fit(part[good])

    map_threads(run, range(0, len(flat), block))
    return result.reshape(*signals.shape[:-1], width)


def legendre(max_degree: int, cosines: Array) -> Array:
    """The even Legendre polynomials, on a new last axis."""
    return np.polynomial.legendre.legvander(cosines, max_degree)[..., ::2]


def zonal_harmonics(max_degree: int, cosines: Array) -> Array:
    """The even harmonics of order 0."""
    degrees = np.arange(0, max_degree + 1, 2)
    return legendre(max_degree, cosines) * np.sqrt((2 * degrees + 1) / (4 * np.pi))
