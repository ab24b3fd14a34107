"""The multi-compartment spherical mean technique (Kaden et al., 2016)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from brainloom.arrays import Array
from brainloom.dmri.compartments import series_degree, stick_series
from brainloom.dmri.gradients import Gradients
from brainloom.dmri.signals import attenuation, legendre, voxelwise

MAX_DIFFUSIVITY = 3.05  # um^2/ms: free water at body temperature
_USUAL_DIFFUSIVITY, _NOISE = 2.2, 0.005


@dataclass(frozen=True)
class Smt:
    intra: Array  # the intra-neurite fraction; the extra-neurite one is 1 - intra
    diffusivity: Array  # intrinsic, in um^2/ms


def mean_weights(gradients: Gradients) -> Array:
    """[N, S]: each shell's spherical mean, corrected for the unevenness of its directions.

    The weights have the least expected error for a stick of any orientation, with a little noise.
    """
    weights = np.zeros((len(gradients), len(gradients.shells)))
    for shell, b in enumerate(gradients.shells / 1000):
        inside, degree = gradients.shell == shell + 1, series_degree(b * _USUAL_DIFFUSIVITY)
        power = stick_series(degree, b * _USUAL_DIFFUSIVITY) ** 2 / (
            2 * np.arange(0, degree + 1, 2) + 1
        )
        axes = gradients.directions[inside]
        covariance = legendre(degree, axes @ axes.T)[..., 1:] @ power[1:] + _NOISE**2 * np.eye(
            len(axes)
        )
        row = np.linalg.solve(covariance, np.ones(len(axes)))
        weights[inside, shell] = row / row.sum()
    return weights


def _stick_mean(exponent: Array) -> Array:
    root = np.sqrt(np.maximum(exponent, 1e-12))
    return np.sqrt(np.pi) / 2 * erf(root) / root


def _means(at: Array, b: Array) -> Array:
    """`at` [V, 2] is ((1 - intra)^2, diffusivity / maximum), in which the slope never vanishes."""
    extra, exponent = np.sqrt(at[:, :1]), at[:, 1:] * MAX_DIFFUSIVITY * b
    outside = np.exp(-extra * exponent) * _stick_mean((1 - extra) * exponent)
    return (1 - extra) * _stick_mean(exponent) + extra * outside


def _refine(at: Array, means: Array, b: Array, weights: Array) -> Array:
    """Levenberg-Marquardt inside the unit square, for all voxels that still move."""
    damping, moving = np.full(len(at), 1e-4), np.arange(len(at))
    for _ in range(40):
        here, target = at[moving], means[moving]
        model = _means(here, b)
        shifts = np.where(here > 0.5, -1e-7, 1e-7)
        slopes = np.stack([_means(here + shifts * unit, b) - model for unit in np.eye(2)], axis=1)
        slopes /= shifts[:, :, None]
        pull = np.einsum("vps,vs->vp", slopes, (target - model) * weights)
        free = ~(((here <= 0) & (pull < 0)) | ((here >= 1) & (pull > 0)))
        slopes, pull = slopes * free[:, :, None], pull * free
        normal = (slopes * weights) @ slopes.mT
        normal += (damping[moving, None, None] * normal + 1e-12) * np.eye(2)
        trial = np.clip(here + np.linalg.solve(normal, pull[..., None])[..., 0], 0, 1)
        better = (target - _means(trial, b)) ** 2 @ weights < (target - model) ** 2 @ weights
        at[moving[better]] = trial[better]
        damping[moving] *= np.where(better, 0.1, 30)
        moving = moving[np.abs(trial - here).max(axis=1) > 1e-6]
        if not len(moving):
            break
    return at


def fit_smt(signals: Array, gradients: Gradients) -> Smt:
    """Fit the shells' spherical means of signals [..., N], each weighted by its directions.

    Voxels that are not finite or have no positive baseline give zeros.
    """
    gradients.require("SMT", shells=2)
    b, weights = gradients.shells / 1000, gradients.counts / gradients.counts.sum()
    averaging, steps = mean_weights(gradients), (np.arange(16) + 0.5) / 16
    grid = np.stack(np.meshgrid(steps**2, steps), axis=-1).reshape(-1, 2)
    atoms = _means(grid, b)

    def fit(block: Array) -> Array:
        means = attenuation(block, gradients, floor=-1) @ averaging
        nearest = np.argmin(atoms**2 @ weights - 2 * (means * weights) @ atoms.T, axis=1)
        at = _refine(grid[nearest], means, b, weights)
        return np.column_stack([1 - np.sqrt(at[:, 0]), at[:, 1] * MAX_DIFFUSIVITY])

    return Smt(*np.moveaxis(voxelwise(fit, signals, gradients, 2, block=4096), -1, 0))
