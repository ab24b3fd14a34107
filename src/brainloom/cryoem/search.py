"""Exhaustive EM over a grid of poses at a low degree: the way from a sphere to a first map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from brainloom.arrays import Array
from brainloom.cryoem.preparation import Particles
from brainloom.cryoem.slices import Batch, NormalEquations, Slicer, as_complex, as_pairs
from brainloom.sphere.groups import group_rotations
from brainloom.sphere.quadrature import spread_directions

SEARCH_DEGREE = 32
# Random starts grow at these degrees in turn, as capsids differ in the scale of their features.
_START_DEGREES = (18, 24, 32)
_SHORT_RUN = 24  # the most iterations of each random start
_LONG_RUN = 40  # and of the best of them


def view_angles(symmetry: str, spacing: float, both_sides: bool = True) -> Array:
    """Return (rot, tilt, 0) of views about `spacing` radians apart, in one asymmetric unit.

    Without `both_sides`, a view and its opposite count as one.
    """
    group = group_rotations(symmetry)
    count = max(int(4 * np.pi / spacing**2), 4 * len(group))
    directions = spread_directions(count)
    # The unit holds the directions that are nearer to one off-axis point than to its mates.
    cosines = directions @ (group @ np.array([0.11, 0.07, 0.99])).T
    if not both_sides:
        cosines = np.hstack([cosines, -cosines])
    x, y, z = directions[cosines.argmax(axis=1) == 0].T
    return np.column_stack([np.arctan2(y, x), np.arccos(z), np.zeros(len(z))])


class Centring:
    """The shifts of images against the particle's spherical average, which needs no orientation."""

    def __init__(self, slicer: Slicer, max_shift: float) -> None:
        self.slicer = Slicer(replace(slicer.basis, degree=0), slicer.rings, slicer.device)
        self.max_shift = max_shift
        self.step = slicer.basis.radius / 40
        steps = min(int(max_shift / self.step), 12)  # to either side of the centre
        line = np.linspace(-max_shift, max_shift, 2 * steps + 1) if steps else np.zeros(1)
        self.grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
        phases = slicer.tensor(self.grid) @ slicer.points
        self._waves = torch.cat([phases.cos(), phases.sin()], dim=1)

    def _template(self, weights: Array) -> Tensor:
        """Return the spectrum [rings, 1] of the spherical particle with the weights [1, terms]."""
        return self.slicer.profiles(weights)[0] / np.sqrt(4 * np.pi)

    def _scores(self, batch: Batch, weights: Array) -> Tensor:
        """Return each image's product with the sphere at each shift of the grid, [B, shifts].

        This is the log likelihood, apart from a term that no shift changes.
        """
        return (batch.filtered * self._template(weights)).flatten(1) @ self._waves.T

    def fit(self, batch: Batch) -> Array:
        """Return the weights [1, terms] of the best spherical particle, by EM over the shifts."""
        weights = np.zeros((1, self.slicer.basis.terms))
        circles = self.slicer.circles(np.zeros((len(batch.power), 3)))
        iterations = 6 if len(self.grid) > 1 else 1
        for _ in range(iterations):
            # Each image's real part once centred, averaged over the shifts by their probability.
            probabilities = self._scores(batch, weights).softmax(dim=1)
            waves = probabilities @ self._waves
            centred = (batch.filtered * waves.view_as(batch.filtered)).sum(dim=1, keepdim=True)
            residuals = centred - batch.power[:, None] * self._template(weights)
            equations = NormalEquations(self.slicer)
            ones = torch.ones_like(batch.power[:, 0, 0])
            equations.add(circles[:1], residuals, batch.power, ones)
            weights = weights + equations.step()
        return weights

    def shifts(self, batch: Batch, weights: Array) -> Array:
        """Return each image's best shift [B, 2]: found on the grid, refined by Newton's method."""
        best = self._scores(batch, weights).argmax(dim=1)
        shifts = self.grid[best.cpu().numpy()]
        template = self._template(weights)
        points = self.slicer.points
        curvature = (batch.power * template**2).flatten(1) @ (points**2).mean(dim=0)
        newton_steps = 2 if self.max_shift else 0
        for _ in range(newton_steps):
            # A centred sphere has a real spectrum, so the imaginary part shows the remaining shift.
            imaginary = self.slicer.centred(batch.filtered, shifts)[:, 1]
            gradient = (imaginary * template).flatten(1) @ points.T
            damped_curvature = curvature[:, None] + self.step**-2
            move = (gradient / damped_curvature).cpu().numpy()
            shifts = shifts + move.clip(-self.step, self.step)
        return shifts.clip(-self.max_shift, self.max_shift)


@dataclass(frozen=True)
class Harmonics:
    """Centred images as Fourier series along each ring."""

    series: Tensor  # [orders, B, rings], complex
    power: Tensor  # [B, rings]


class Search:
    """All views of the asymmetric unit times all in-plane turns, as a few matrix products."""

    def __init__(self, slicer: Slicer, degree: int = SEARCH_DEGREE) -> None:
        basis = replace(slicer.basis, degree=min(degree, slicer.basis.degree))
        self.slicer = Slicer(basis, slicer.rings, slicer.device)
        self.functions = len(basis.invariant_degrees)
        self.spacing = 1.8 / max(basis.degree, 16)
        self.views = view_angles(basis.symmetry, self.spacing)
        self.turns = np.linspace(0, 2 * np.pi, int(np.pi / self.spacing) * 2, endpoint=False)
        phases = np.concatenate(self.slicer.orders)[:, None] * self.turns
        waves = np.stack([np.cos(phases), -np.sin(phases)], axis=1)
        # From a Fourier series, as pairs of real numbers, to its value at each turn.
        self._turning = slicer.tensor(waves.reshape(-1, len(self.turns)))
        # By parity: the invariants along each view's circle, and their inner products there.
        self._series = self.slicer.series(self.views)
        self._grams = [circle @ circle.mT for circle in self.slicer.circles(self.views)]

    def harmonics(self, batch: Batch, shifts: Array) -> Harmonics:
        """Undo the images' `shifts` [B, 2], and expand each ring in the even, then odd orders."""
        centred = self.slicer.centred(batch.filtered, shifts)
        parts = [centred[:, part] @ waves.T for part, waves in enumerate(self.slicer.waves)]
        series = as_complex(torch.cat(parts, dim=2)).conj().permute(2, 0, 1)
        return Harmonics(series.resolve_conj().contiguous(), batch.power.mean(dim=2))

    def scores(self, images: Harmonics, weights: Array) -> Tensor:
        """Return the log likelihood ratio of every pose, [B, views, turns].

        It is the image's product with the slice, less half the slice's energy. A turn in the plane
        is a phase on each order, so one matrix gives the products at all turns.
        """
        profiles = self.slicer.profiles(weights[: self.functions])
        slices = []
        energies = []
        for profile, series, gram in zip(profiles, self._series, self._grams):
            slices.append((profile + 0j) @ series)  # [views, rings, orders]
            energies.append(((profile @ gram) * profile).sum(2))
        by_order = torch.cat(slices, dim=2).permute(2, 1, 0).contiguous()
        products = (images.series @ by_order).permute(1, 2, 0)  # [B, views, orders]
        scores = as_pairs(products.contiguous()) @ self._turning
        half_energy = images.power @ torch.stack(energies).sum(dim=0).T / 2
        return scores.sub_(half_energy[..., None])

    def maximise(self, images: Harmonics, weights: Array, posterior: Tensor) -> Array:
        """Return the weights after an M-step, given each pose's probability [B, views, turns].

        The images are turned back and summed into one for each view, so that the normal equations
        need only a term per view.
        """
        phases = as_complex(posterior @ self._turning.T)  # expected ones, [B, views, orders]
        turning_back = phases.conj().permute(2, 1, 0).resolve_conj().contiguous()
        sums = (turning_back @ images.series).chunk(2)  # by parity: [orders, views, rings]
        power = images.power.T @ posterior.sum(dim=2)  # [rings, views]
        equations = NormalEquations(self.slicer)
        for parity, profile in enumerate(self.slicer.profiles(weights)):
            curvature = torch.tensordot(power, self._grams[parity], 1)
            # v: view, a: invariant, m: order, k: ring
            of_images = torch.einsum("vam,mvk->ak", self._series[parity], sums[parity]).real
            of_map = (curvature @ profile[..., None])[..., 0].T
            equations.curvature[parity] += curvature
            equations.gradient[parity] += of_images - of_map
        return weights + equations.step()

    def run_em(self, images: Harmonics, weights: Array, max_iterations: int) -> tuple[float, Array]:
        """Run EM from `weights` of any degree. Return the log likelihood per image, and the map."""
        weights = padded(weights, self.functions)
        previous = -np.inf
        for _ in range(max_iterations):
            scores = self.scores(images, weights)
            best = scores.amax(dim=(1, 2), keepdim=True)
            # The floor keeps denormal numbers, which are very slow, out of the products.
            posterior = scores.sub_(best).clamp_(min=-30).exp_()
            total = posterior.sum(dim=(1, 2), keepdim=True)
            log_prior = -np.log(scores[0].numel())
            log_sums = best + total.log()  # over each image's poses
            log_likelihood = float(log_sums.double().mean()) + log_prior
            weights = self.maximise(images, weights, posterior.div_(total))
            if log_likelihood - previous < 2e-3:
                break
            previous = log_likelihood
        return log_likelihood, weights

    def random_start(self, images: Harmonics, rng: np.random.Generator) -> Array:
        """Return the map that poses drawn at random give: a sphere with a faint random pattern."""
        count = len(images.power)
        poses = len(self.views) * len(self.turns)
        posterior = np.zeros((count, poses), dtype=np.float32)
        posterior[np.arange(count), rng.integers(poses, size=count)] = 1
        chosen = self.slicer.tensor(posterior.reshape(count, len(self.views), -1))
        return self.maximise(images, np.zeros((self.functions, self.slicer.basis.terms)), chosen)

    def peaks(self, images: Harmonics, weights: Array, most: int) -> tuple[Array, Rotation]:
        """Return up to `most` separate, nearly best orientations per image, with their images."""
        scores = self.scores(images, weights).flatten(1)
        leading = scores.topk(16 * most, dim=1)
        leading_scores = leading.values.cpu().numpy()
        views, turns = np.divmod(leading.indices.cpu().numpy(), len(self.turns))
        angles = self.views[views]
        angles[..., 2] = self.turns[turns]
        quaternions = Rotation.from_euler("ZYZ", angles.reshape(-1, 3)).as_quat()
        quaternions = quaternions.reshape(*views.shape, 4)

        # A coarse grid misses a sharp peak's top by a share of its height.
        best = leading_scores[:, :1]
        height = best - scores.mean(dim=1, keepdim=True).cpu().numpy()
        is_candidate = leading_scores > best - (8 + 0.1 * height)
        owners = []
        peaks = []
        for _ in range(most):
            # Each image's best remaining candidate is a peak, which rules out its neighbours.
            rows = np.flatnonzero(is_candidate.any(axis=1))
            peak = quaternions[rows, is_candidate[rows].argmax(axis=1)]
            cosines = np.abs(np.einsum("bnq,bq->bn", quaternions[rows], peak))
            is_candidate[rows] &= cosines < np.cos(1.25 * self.spacing)
            owners.append(rows)
            peaks.append(peak)
        return np.concatenate(owners), Rotation.from_quat(np.concatenate(peaks))


def padded(weights: Array, functions: int) -> Array:
    """Cut or pad a map's weights [A, terms] to so many angular functions."""
    missing = max(functions - len(weights), 0)
    return np.pad(weights[:functions], ((0, missing), (0, 0)))


def first_map(
    slicer: Slicer,
    particles: Particles,
    centring: Centring,
    starts: Sequence[Array],
    tries: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the best map that EM reaches on a sample of the images, and their spherical average.

    It begins at `starts`, whatever their scale, or else at `tries` slightly roughened spheres.
    """
    # Each image shows as many asymmetric units as the group has rotations.
    sample_size = min(15_000 // len(group_rotations(slicer.basis.symmetry)), 600)
    rows = np.sort(rng.permutation(len(particles))[:sample_size])
    batch = slicer.batch(particles.subset(rows), slice(None))
    sphere = centring.fit(batch)
    shifts = centring.shifts(batch, sphere)
    searches = [Search(slicer, degree) for degree in _START_DEGREES]
    harmonics = [search.harmonics(batch, shifts) for search in searches]

    candidates = []
    for start in starts:
        # Scale it so that its spherical average, which is row 0, matches the images'.
        candidates.append(start * np.vdot(start[0], sphere) / np.vdot(start[0], start[0]))
    if not starts:
        for attempt in range(tries):
            search = searches[attempt % len(searches)]
            images = harmonics[attempt % len(searches)]
            _, weights = search.run_em(images, search.random_start(images, rng), _SHORT_RUN)
            candidates.append(weights)

    # Likelihoods compare only at one degree, so every candidate gets a few steps at the finest.
    finest = searches[-1]
    refined = [finest.run_em(harmonics[-1], weights, 3) for weights in candidates]
    _, best = max(refined, key=lambda result: result[0])
    _, best = finest.run_em(harmonics[-1], best, _LONG_RUN)
    return padded(best, len(slicer.basis.invariant_degrees)), sphere
