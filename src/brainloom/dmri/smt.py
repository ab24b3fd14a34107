"""The multi-compartment spherical mean technique (Kaden et al., 2016)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from brainloom.arrays import Array
from brainloom.dmri.compartments import series_degree, stick_series
from brainloom.dmri.gradients import Gradients, require_compartments
from brainloom.dmri.signals import attenuation, legendre, voxelwise

MAX_DIFFUSIVITY = 3.05  # um^2/ms: free water at body temperature
# The kinds of fibre, and the noise relative to the baseline, that the means are weighted for.
_INTRA = np.linspace(0.1, 0.9, 5)
_DIFFUSIVITY = np.linspace(1.0, 3.0, 5)
_NOISE = 0.003


@dataclass(frozen=True)
class Smt:
    """The maps of the spherical mean technique.

    Attributes
    ----------
    intra : ndarray, shape (...)
        The intra-neurite fraction. The extra-neurite one is 1 - intra.
    diffusivity : ndarray, shape (...)
        The intrinsic diffusivity, in µm²/ms.
    """

    intra: Array
    diffusivity: Array


def _fibre_series(degree: int, b: Array, intra: float, diffusivity: float) -> Array:
    """Return the Legendre series [S, degrees] of one fibre: a stick in a tortuous cylinder."""
    stick = intra * stick_series(degree, b * diffusivity)
    extra = 1 - intra
    across = extra * np.exp(-b * diffusivity * extra)[:, None]
    along = stick_series(degree, b * diffusivity * intra)
    return stick + across * along


def _mean_weights(gradients: Gradients) -> Array:
    """Return weights [N, intra, diffusivity, S] that take a signal to its shells' spherical means.

    There is one set for each kind of fibre on a grid. It has the least expected error for fibres
    of any orientation, with a little noise. By generalised least squares it is
    C^-1 M (M'C^-1 M)^-1, where M marks each volume's shell and C is the covariance of
    the signal's anisotropic part.
    All shells see the same fibres, so each helps to fill the gaps between another's directions.
    """
    b = gradients.shells / 1000
    weighted = np.flatnonzero(gradients.weighted)
    degree = series_degree(b.max() * MAX_DIFFUSIVITY)
    shell = gradients.shell[weighted] - 1
    axes = gradients.directions[weighted]
    membership = np.eye(len(b))[shell]
    degrees = np.arange(2, degree + 1, 2)
    angular = legendre(degree, axes @ axes.T)[..., 1:] / (2 * degrees + 1)
    noise_covariance = _NOISE**2 * np.eye(len(weighted))

    weights = np.zeros((len(gradients), len(_INTRA), len(_DIFFUSIVITY), len(b)))
    for row, intra in enumerate(_INTRA):
        for column, diffusivity in enumerate(_DIFFUSIVITY):
            anisotropic = _fibre_series(degree, b, intra, diffusivity)[shell, 1:]
            covariance = np.einsum("ijl,il,jl->ij", angular, anisotropic, anisotropic)
            solved = np.linalg.solve(covariance + noise_covariance, membership)
            weights[weighted, row, column] = solved @ np.linalg.inv(membership.T @ solved)
    return weights


def _interpolation_weights(values: Array, nodes: Array) -> Array:
    """Return the weights [V, nodes] that interpolate linearly between the nodes."""
    columns = [np.interp(values, nodes, unit) for unit in np.eye(len(nodes))]
    return np.column_stack(columns)


def _stick_mean(exponent: Array) -> Array:
    """Return a stick's mean over all directions: F(x) = sqrt(pi) erf(sqrt(x)) / (2 sqrt(x))."""
    root = np.sqrt(np.maximum(exponent, 1e-12))
    return np.sqrt(np.pi) / 2 * erf(root) / root


def _model_means(points: Array, b: Array) -> Array:
    """Return the model's spherical means [V, S] at points [V, 2] of the unit square.

    With the intra-neurite fraction v, the diffusivity d and F of `_stick_mean`, they are

        v F(b d) + (1 - v) exp(-(1 - v) b d) F(v b d)

    A point is ((1 - v)², d / MAX_DIFFUSIVITY), because the slope by v itself vanishes at 1.
    """
    extra = np.sqrt(points[:, :1])
    intra = 1 - extra
    exponent = points[:, 1:] * MAX_DIFFUSIVITY * b
    extra_signal = np.exp(-extra * exponent) * _stick_mean(intra * exponent)
    return intra * _stick_mean(exponent) + extra * extra_signal


def _jacobian(points: Array, model: Array, b: Array) -> Array:
    """Return the slopes [V, 2, S] of the model's means, by differences towards the centre."""
    shifts = np.where(points > 0.5, -1e-7, 1e-7)
    changes = [_model_means(points + shifts * unit, b) - model for unit in np.eye(2)]
    return np.stack(changes, axis=1) / shifts[:, :, None]


def _levenberg_marquardt(points: Array, means: Array, b: Array, weights: Array) -> None:
    """Move points [V, 2] of the unit square, in place, to the best fit of the means [V, S]."""
    damping = np.full(len(points), 1e-4)
    moving = np.arange(len(points))
    for _ in range(40):
        current = points[moving]
        target = means[moving]
        model = _model_means(current, b)
        residuals = target - model
        jacobian = _jacobian(current, model, b)
        descent = np.einsum("vps,vs->vp", jacobian, residuals * weights)

        # A parameter that presses on a bound is held there.
        presses_down = (current <= 0) & (descent < 0)
        presses_up = (current >= 1) & (descent > 0)
        is_free = ~(presses_down | presses_up)
        jacobian = jacobian * is_free[:, :, None]
        descent = descent * is_free

        normal = (jacobian * weights) @ jacobian.mT
        normal += (damping[moving, None, None] * normal + 1e-12) * np.eye(2)
        step = np.linalg.solve(normal, descent[..., None])[..., 0]
        trial = np.clip(current + step, 0, 1)

        cost = residuals**2 @ weights
        trial_cost = (target - _model_means(trial, b)) ** 2 @ weights
        is_better = trial_cost < cost
        points[moving[is_better]] = trial[is_better]
        damping[moving] *= np.where(is_better, 0.1, 30)
        largest_move = np.abs(trial - current).max(axis=1)
        moving = moving[largest_move > 1e-6]
        if not len(moving):
            break


def _maps_at(points: Array) -> Array:
    """Return the intra-neurite fraction and the diffusivity [V, 2] at points of the unit square."""
    intra = 1 - np.sqrt(points[:, 0])
    diffusivity = points[:, 1] * MAX_DIFFUSIVITY
    return np.column_stack([intra, diffusivity])


def smt_means(maps: Array, shells: Array) -> Array:
    """Return the mean attenuation [V, S] of each shell that maps [V, 2] predict."""
    intra, diffusivity = maps.T
    points = np.column_stack([(1 - intra) ** 2, diffusivity / MAX_DIFFUSIVITY])
    return _model_means(points.astype(float), shells / 1000)


def fit_smt(signals: Array, gradients: Gradients) -> Smt:
    """Fit the shells' spherical means, each weighted by its number of directions.

    Parameters
    ----------
    signals : ndarray, shape (..., N)
        The scan. Voxels that are not finite or have no positive baseline give zeros.
    gradients : Gradients
        Its N volumes, on a shell of b = 1400 or more and a clearly lower one.

    Returns
    -------
    Smt

    Examples
    --------
    >>> import numpy as np
    >>> from brainloom.dmri import fit_smt
    >>> from brainloom.dmri.simulation.signal import protocol
    >>> table = protocol([1000, 2000], [30, 30], 2)
    >>> sticks = np.exp(-2e-3 * table.bvals * table.directions[:, 2] ** 2)
    >>> fit = fit_smt(sticks, table)
    >>> print(f"{fit.intra:.1f} {fit.diffusivity:.1f}")
    1.0 2.0
    """
    require_compartments(gradients, "SMT")
    b = gradients.shells / 1000
    weights = gradients.counts / gradients.counts.sum()
    averaging = _mean_weights(gradients)
    steps = (np.arange(16) + 0.5) / 16
    grid = np.stack(np.meshgrid(steps**2, steps), axis=-1).reshape(-1, 2)
    grid_means = _model_means(grid, b)

    def fit(block: Array) -> Array:
        attenuations = attenuation(block, gradients, floor=-1)
        means_by_fibre = np.tensordot(attenuations, averaging, 1)

        # The first fit takes the means for a middling fibre, and starts at the nearest grid point.
        rough_means = means_by_fibre[:, len(_INTRA) // 2, len(_DIFFUSIVITY) // 2]
        grid_costs = grid_means**2 @ weights - 2 * (rough_means * weights) @ grid_means.T
        points = grid[np.argmin(grid_costs, axis=1)]
        _levenberg_marquardt(points, rough_means, b, weights)

        # The second takes them for the kind of fibre that the first one found.
        intra, diffusivity = _maps_at(points).T
        intra_weights = _interpolation_weights(intra, _INTRA)
        diffusivity_weights = _interpolation_weights(diffusivity, _DIFFUSIVITY)
        means = np.einsum("vi,vd,vids->vs", intra_weights, diffusivity_weights, means_by_fibre)
        _levenberg_marquardt(points, means, b, weights)
        return _maps_at(points)

    maps = voxelwise(fit, signals, gradients, width=2, block=4096)
    return Smt(intra=maps[..., 0], diffusivity=maps[..., 1])
