"""The diffusion tensor, by weighted least squares on the logarithm of the signal."""

from dataclasses import dataclass

import numpy as np

from brainloom.arrays import Array, compiled
from brainloom.dmri.gradients import TENSOR_DIRECTIONS, Gradients
from brainloom.dmri.signals import attenuation, baseline, require_volumes, voxelwise

_ROWS, _COLUMNS = np.triu_indices(3)
_HIGHEST_B = 1250


@dataclass(frozen=True)
class Tensor:
    """The maps of a diffusion tensor.

    Attributes
    ----------
    fa : ndarray, shape (...)
        Fractional anisotropy, from 0 to 1.
    md, ad, rd : ndarray, shape (...)
        Mean, axial and radial diffusivity, in µm²/ms.
    direction : ndarray, shape (..., 3)
        The main axis: a unit vector in the frame of the gradients, whose z is not negative.
    """

    fa: Array
    md: Array
    ad: Array
    rd: Array
    direction: Array


def tensor_design(gradients: Gradients) -> Array:
    g = gradients.directions
    terms = g[:, _ROWS] * g[:, _COLUMNS] * np.where(_ROWS == _COLUMNS, 1, 2)
    return np.column_stack([-1e-3 * gradients.bvals[:, None] * terms, np.ones(len(g))])


def bent_design(gradients: Gradients, bends: int) -> Array:
    """With further powers of b, which take up decay that is not exponential.

    Uneven directions would otherwise turn it into anisotropy, and tilt a weak axis.
    """
    powers = (gradients.bvals[:, None] / gradients.bvals.max()) ** np.arange(2, 2 + bends)
    return np.column_stack([tensor_design(gradients), powers])


@compiled(error_model="numpy")
def _solve(normal: Array, right: Array) -> None:
    """Gauss's elimination in place, on the upper triangles [K, K, V] of all voxels side by side."""
    size, voxels = right.shape
    for k in range(size):
        for i in range(k + 1, size):
            factors = normal[k, i] / normal[k, k]
            for j in range(i, size):
                for v in range(voxels):
                    normal[i, j, v] -= factors[v] * normal[k, j, v]
            for v in range(voxels):
                right[i, v] -= factors[v] * right[k, v]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            for v in range(voxels):
                right[k, v] -= normal[k, j, v] * right[j, v]
        for v in range(voxels):
            right[k, v] /= normal[k, k, v]


def _eigen(entries: Array) -> tuple[Array, Array]:
    """Rising eigenvalues and the main axis of tensors [6, V], in closed form (Smith, 1961)."""
    mean = entries[[0, 3, 5]].mean(axis=0)
    xx, xy, xz, yy, yz, zz = entries - np.outer(_ROWS == _COLUMNS, mean)
    size = np.sqrt((xx**2 + yy**2 + zz**2 + 2 * (xy**2 + xz**2 + yz**2)) / 6) + 1e-30
    volume = xx * (yy * zz - yz**2) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    angle = np.arccos(np.clip(volume / (2 * size**3), -1, 1)) / 3
    top, low = 2 * size * np.cos(angle), 2 * size * np.cos(angle + 2 * np.pi / 3)
    xx, yy, zz = xx - top, yy - top, zz - top
    # Each column of the adjugate lies along the axis. The longest is the most exact.
    a, b, c = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
    columns = np.array([[yy * zz - yz**2, a, b], [a, xx * zz - xz**2, c], [b, c, xx * yy - xy**2]])
    axis = columns[np.abs(columns.diagonal()).argmax(axis=1), :, np.arange(len(mean))]
    axis[:, 2] += 1e-100
    axis /= np.copysign(np.linalg.norm(axis, axis=1), axis[:, 2])[:, None]
    return (np.array([low, -top - low, top]) + mean).T, axis


def tensor_eigen(
    signals: Array, gradients: Gradients, bends: int = 0, clipped: bool = True
) -> tuple[Array, Array]:
    """Rising eigenvalues and the main axis of usable voxels [V, N]. See `bent_design`.

    Unless it is `clipped`, a signal of zero counts as almost none, as in DIPY, and can sway a fit.
    """
    design, size = bent_design(gradients, bends), 7 + bends
    values = signals.astype(np.float32)
    if clipped:
        logs = np.log(attenuation(values, gradients, 1e-3))
    else:
        logs = np.log(np.maximum(values / baseline(values, gradients).astype("f4")[:, None], 1e-7))
    plain = logs @ np.linalg.pinv(design).T.astype(np.float32) @ design.T.astype(np.float32)
    weights = np.exp(2 * (np.clip(plain, -4, 0) if clipped else plain - plain.max(axis=1)[:, None]))
    weights = weights.astype(float)
    normal = (design[:, :, None] * design[:, None]).reshape(len(design), -1).T @ weights.T
    normal[:: size + 1] += 1e-10 if clipped else 1e-14
    fitted = design.T @ (weights * logs).T
    _solve(normal.reshape(size, size, -1), fitted)
    return _eigen(fitted[:6])


def tensor_volumes(gradients: Gradients) -> Array:
    """The volumes up to b = 1250, and higher shells only as far as a tensor needs them."""
    for top in np.unique(np.maximum(gradients.bvals, _HIGHEST_B)):
        volumes = np.flatnonzero(gradients.shell <= gradients.shell[gradients.bvals <= top].max())
        volumes = volumes if gradients.has_shells else np.flatnonzero(gradients.bvals <= top)
        low = gradients.take(volumes[gradients.bvals[volumes] >= 250])
        if len(low) >= TENSOR_DIRECTIONS and np.linalg.cond(tensor_design(low)[:, :6]) < 20:
            break
    return volumes


def whole_tensor(signals: Array, gradients: Gradients, clipped: bool = True) -> Tensor:
    """The tensor of all volumes, whatever their b-values."""

    def fit(block: Array) -> Array:
        values, axis = tensor_eigen(block, gradients, clipped=clipped)
        low, middle, top = np.maximum(values.T, 1e-9)
        spread = (top - middle) ** 2 + (middle - low) ** 2 + (top - low) ** 2
        fa = np.sqrt(spread / (2 * (low**2 + middle**2 + top**2)))
        return np.column_stack([fa, (low + middle + top) / 3, top, (low + middle) / 2, axis])

    result = voxelwise(fit, signals, gradients, 7, block=2048)
    return Tensor(result[..., 0], result[..., 1], result[..., 2], result[..., 3], result[..., 4:])


def fit_tensor(signals: Array, gradients: Gradients) -> Tensor:
    """Fit the diffusion tensor by weighted least squares.

    It uses the volumes up to b = 1250 s/mm², and higher shells only where those are too few.
    Negative eigenvalues count as zero.

    Parameters
    ----------
    signals : ndarray, shape (..., N)
        The scan. Voxels that are not finite or have no positive baseline give zeros.
    gradients : Gradients
        Its N volumes, with a baseline and at least six directions.

    Returns
    -------
    Tensor
        FA, the diffusivities in µm²/ms, and the main direction.

    Examples
    --------
    >>> import numpy as np
    >>> from brainloom.dmri import fit_tensor
    >>> from brainloom.dmri.simulation.signal import protocol
    >>> table = protocol([1000], [6], 1)
    >>> signal = np.exp(-table.bvals * (0.3e-3 + 1.4e-3 * table.directions[:, 2] ** 2))
    >>> tensor = fit_tensor(signal, table)
    >>> print(f"{tensor.fa:.2f} {tensor.ad:.2f} {tensor.rd:.2f}")
    0.80 1.70 0.30
    """
    gradients.require("a tensor", shelled=False, fewest=TENSOR_DIRECTIONS)
    volumes = tensor_volumes(gradients)
    return whole_tensor(
        require_volumes(signals, gradients).take(volumes, -1),
        gradients.take(volumes),
        clipped=False,
    )
