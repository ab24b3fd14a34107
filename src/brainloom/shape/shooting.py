"""Geodesic shooting: Hamilton's equations for points and their momenta, and their adjoint.

With points q, momenta p and the kernel K, the Hamiltonian is `H = p'K(q)p / 2`, and

    dq/dt = dH/dp = K(q) p,    dp/dt = -dH/dq.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.shape.kernel import WIDTHS, Kernel
from brainloom.shape.procrustes import as_points, own_axes

STEPS = 4
# The relative change of the Hamiltonian up to which a shot counts as accurate.
MOST_DRIFT = 0.01
# Classical Runge-Kutta: each stage starts this far along the previous one, and has this weight.
_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))


@dataclass(frozen=True)
class Geodesic:
    """A shot with all its Runge-Kutta stages. A state is [2, V, 3]: points, then momenta."""

    kernel: Kernel
    states: list[Array]  # at each stage of each step
    rates: list[Array]  # their time derivatives
    end: Array

    @property
    def steps(self) -> int:
        return len(self.states) // len(_STAGES)

    @property
    def step(self) -> float:
        """The length of one time step."""
        return 1 / self.steps

    @property
    def initial_momenta(self) -> Array:
        return self.states[0][1]

    @property
    def initial_velocity(self) -> Array:
        return self.rates[0][0]

    @property
    def end_points(self) -> Array:
        return self.end[0]

    @property
    def energy(self) -> float:
        """p'Kp at the start: the squared length of the geodesic, and twice its Hamiltonian."""
        return float((self.initial_momenta * self.initial_velocity).sum())

    def drift(self) -> float:
        """Return the largest relative change of the Hamiltonian, which exact shooting conserves."""
        states = [*self.states[:: len(_STAGES)], self.end]
        rates = [*self.rates[:: len(_STAGES)], _rate(self.kernel, self.end)]
        energies = np.empty(len(states))
        for time, ((_, momenta), (velocity, _)) in enumerate(zip(states, rates)):
            energies[time] = (momenta * velocity).sum()
        if not energies[0] > 0:
            return 0.0
        changes = energies / energies[0] - 1
        return float(np.abs(changes).max())

    def pull_back(self, gradient: Array) -> Array:
        """Turn a gradient [V, 3] with respect to the end points into one for the initial momenta.

        This is the chain rule through the Runge-Kutta stages, from last to first. The *adjoint* is
        the gradient with respect to the state at the time that has been reached.
        """
        adjoint = np.stack([gradient, np.zeros_like(gradient)])
        for first in reversed(range(0, len(self.states), len(_STAGES))):
            total = adjoint.copy()
            carried = np.zeros_like(adjoint)
            for stage in reversed(range(len(_STAGES))):
                lead, weight = _STAGES[stage]
                # A stage's rate enters the step's result, and the start of the next stage.
                of_rate = self.step * (weight * adjoint + carried)
                change = self._transposed(first + stage, of_rate)
                total += change
                carried = lead * change
            adjoint = total
        return adjoint[1]

    def _transposed(self, stage: int, adjoint: Array) -> Array:
        """Multiply `adjoint` by the transposed Jacobian of Hamilton's equations at one stage.

        The equations are a rotated gradient of H, so this is a product with H's Hessian. One more
        kernel sum gives it as a finite difference.
        """
        state = self.states[stage]
        direction = np.stack([-adjoint[1], adjoint[0]])
        # The difference must be small beside both the kernel's width and the momenta.
        point_scale = self.kernel.widths[0] / 8
        momentum_scale = max(np.abs(state[1]).max(), 1e-3)
        size = max(
            np.abs(direction[0]).max() / point_scale, np.abs(direction[1]).max() / momentum_scale
        )
        if size == 0:
            return direction
        # The fast sum is in single precision, so it needs the longer step.
        step = (1e-7 if self.kernel.exact else 1e-2) / size
        change = (_rate(self.kernel, state + step * direction) - self.rates[stage]) / step
        return np.stack([-change[1], change[0]])

    def jacobians(self) -> Array:
        """Return the derivative J [V, 3, 3] of the map of space at each vertex.

        It starts as the identity and follows ``dJ/dt = (the velocity's derivative) J``, through the
        same Runge-Kutta stages as the points.
        """
        total = np.tile(np.eye(3), (self.end.shape[1], 1, 1))
        for first in range(0, len(self.states), len(_STAGES)):
            start = total
            rate = np.zeros_like(total)
            for (points, momenta), (lead, weight) in zip(self.states[first:], _STAGES):
                at_stage = start + lead * self.step * rate
                rate = _slopes(self.kernel, points, momenta) @ at_stage
                total = total + weight * self.step * rate
        return total


def _slopes(kernel: Kernel, points: Array, momenta: Array) -> Array:
    """Return the velocity's derivative at each point, [V, component, direction]."""
    rows = []
    for axis in np.eye(3):
        probes = np.broadcast_to(axis, points.shape)
        _, gradient = kernel.field(points, momenta, probes)
        rows.append(gradient)
    return np.stack(rows, axis=1)


def _rate(kernel: Kernel, state: Array) -> Array:
    """Return the time derivative of a state, by Hamilton's equations."""
    points, momenta = state
    velocity, slope = kernel.field(points, momenta, momenta)
    return np.stack([velocity, -slope])


def geodesic(kernel: Kernel, momenta: Array, steps: int = STEPS) -> Geodesic | None:
    """Shoot from the kernel's template for unit time. None if the steps blow up."""
    state = np.stack([kernel.template, momenta])
    states = []
    rates = list[Array]()
    for _ in range(steps):
        start = state
        for lead, weight in _STAGES:
            stage = start + lead / steps * rates[-1] if lead else start
            if not kernel.holds(stage[0]):
                return None
            states.append(stage)
            rates.append(_rate(kernel, stage))
            state = state + weight / steps * rates[-1]
    return Geodesic(kernel, states, rates, state) if kernel.holds(state[0]) else None


def accurate_geodesic(kernel: Kernel, momenta: Array, steps: int = STEPS) -> Geodesic:
    """Shoot with at least `steps` steps, and double them until the Hamiltonian holds to 1%."""
    for factor in (1, 2, 4, 8, 16):
        path = geodesic(kernel, momenta, steps * factor)
        if path and path.drift() <= MOST_DRIFT:
            return path
    raise InputError(f"The momenta are too large to shoot in {16 * steps} steps. Scale them down.")


@dataclass(frozen=True)
class Shot:
    """The end of a geodesic, without its stages, and how far it can be trusted."""

    points: Array
    jacobian: Array  # [V]: determinants
    drift: float  # infinite for a straight line

    @property
    def folds(self) -> int:
        return int((self.jacobian <= 0).sum())


def best_shot(kernel: Kernel, momenta: Array) -> Shot:
    """Return the first shot of 4 to 32 steps that is accurate and has no fold, or else the best.

    Vertices that meet head-on gain momenta without bound, which no number of steps can follow.
    Where every attempt blows up, the vertices move straight along their initial velocities.
    """
    shots: list[Shot] = []
    for steps in (STEPS, 2 * STEPS, 4 * STEPS, 8 * STEPS):
        path = geodesic(kernel, momenta, steps)
        if path:
            shots.append(Shot(path.end_points, np.linalg.det(path.jacobians()), path.drift()))
            if shots[-1].drift <= MOST_DRIFT and not shots[-1].folds:
                break
        # Its stages would stay in memory beside those of the next.
        del path
    if shots:
        # All accurate shots tie on their drift, so among them the fewest folds win.
        return min(shots, key=lambda shot: (max(shot.drift, MOST_DRIFT), shot.folds))
    jacobians = np.eye(3) + _slopes(kernel, kernel.template, momenta)
    return Shot(kernel.template + kernel.velocity(momenta), np.linalg.det(jacobians), np.inf)


def kernel_in_own_axes(template: Array, widths: Sequence[float]) -> tuple[Kernel, Array]:
    """Return a kernel on the template in its principal axes, and the rotation into them.

    The kernel's grid then turns with the template, so that no result depends on its pose.
    """
    axes = own_axes(template)
    return Kernel((template - template.mean(axis=0)) @ axes, widths), axes


def shoot(
    template: ArrayLike, momenta: ArrayLike, *, widths: Sequence[float] = WIDTHS, steps: int = STEPS
) -> Array:
    """Return the template [V, 3] after unit time along the geodesic with these initial momenta.

    It solves `dq/dt = K(q) p` and `dp/dt = -grad_q p'K(q)p / 2` with classical Runge-Kutta steps,
    more than `steps` of them if the Hamiltonian would otherwise drift by over 1%.

    Parameters
    ----------
    template : array_like, shape (V, 3)
        In mm.
    momenta : array_like, shape (V, 3)
        At the template's vertices, as `register` finds them.
    widths : sequence of float
        The SDs, in mm, of the Gaussians that sum to the kernel K.
    steps : int
        The fewest time steps.

    Returns
    -------
    ndarray, shape (V, 3)
        The deformed template, in mm.

    Examples
    --------
    Points far apart each move by their momentum times the number of Gaussians.

    >>> import numpy as np
    >>> from brainloom.shape import shoot
    >>> corners = 100 * np.eye(4, 3)
    >>> bool(np.allclose(shoot(corners, np.ones((4, 3)), widths=[2, 1]), corners + 2))
    True
    """
    points = as_points(template, "template")
    kernel, axes = kernel_in_own_axes(points, widths)
    path = accurate_geodesic(kernel, as_points(momenta, "momenta", len(points)) @ axes, steps)
    return points + (path.end_points - kernel.template) @ axes.T


def folded_triangles(template: Array, deformed: Array, triangles: Array, jacobians: Array) -> Array:
    """Return which triangles [T] were turned over.

    At each corner, the Jacobian says which way the triangle should now face. It is folded if its
    true normal points against all three.
    """
    edges_before = np.diff(template[triangles], axis=1)
    edges_after = np.diff(deformed[triangles], axis=1)
    normals = np.cross(edges_after[:, 0], edges_after[:, 1])
    folded = np.ones(len(triangles), bool)
    for corner in triangles.T:
        carried = edges_before @ jacobians[corner].mT
        folded &= np.vecdot(np.cross(carried[:, 0], carried[:, 1]), normals) < 0
    return folded
