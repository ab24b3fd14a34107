"""A fitted distribution of particles, and the maps and profiles that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from brainloom.arrays import Array
from brainloom.cryoem.basis import Basis
from brainloom.cryoem.fields import Field, weights_field
from brainloom.sphere.harmonics import harmonic_degrees, real_harmonics
from brainloom.sphere.quadrature import sphere_quadrature
from brainloom.sphere.rotations import wigner_matrices


@dataclass(frozen=True)
class Model:
    """Gaussian weights. Angular functions are given in harmonics, so no convention is implied."""

    basis: Basis
    mean: Array  # [harmonics, terms]
    covariance_basis: Basis
    functions: tuple[Array, ...] = ()  # for each block, [components, copies, harmonics]
    factors: tuple[Array, ...] = ()  # for each block, L with V = L L^T over (copy, term)

    def mean_field(self) -> Field:
        return weights_field(self.basis, self.mean)

    @cached_property
    def _covariance(self) -> Array:
        """Of all weights, [harmonics, terms, harmonics, terms]."""
        basis = self.covariance_basis
        total = np.zeros(((basis.degree + 1) ** 2, basis.terms) * 2, dtype=np.float32)
        for functions, factor in zip(self.functions, self.factors):
            parts = factor.reshape(functions.shape[1], basis.terms, -1)
            root = np.einsum("jch,cqn->hqjn", functions, parts, optimize=True).astype(np.float32)
            root = root.reshape(len(total) * basis.terms, -1)
            total += (root @ root.T).reshape(total.shape)
        return total

    def _radial(self, radii: Array) -> Array:
        basis = self.covariance_basis
        return basis.radial(radii)[harmonic_degrees(basis.degree)]

    def variance_field(self) -> Field:
        """Eq. 7.2 of Xu (2017). Interpolation may leave it slightly below 0 where it vanishes."""
        basis = self.covariance_basis
        points, weights = sphere_quadrature(4 * basis.degree)
        low, high = (real_harmonics(n * basis.degree, points) for n in (1, 2))

        def profiles(radii: Array) -> Array:
            radial = self._radial(radii)
            rows = [
                np.einsum("rbs,bsr->rb", np.tensordot(own.T, block, 1), radial)
                for own, block in zip(radial, self._covariance)
            ]
            shells = np.stack(rows, axis=1)
            return (
                np.array([((low @ shell) * low).sum(axis=1) * weights for shell in shells]) @ high
            )

        return Field(profiles, basis.radius, 2 * basis.degree, 4 * basis.band * basis.radius)

    def covariance_field(self, point: Array) -> Field:
        """The covariance of the density everywhere with that at `point` (eq. 7.1)."""
        basis, radius = self.covariance_basis, np.linalg.norm(point)
        angular = real_harmonics(basis.degree, point if radius else np.ones(3))
        at_point = angular[:, None] * self._radial(np.array([radius]))[..., 0]
        return weights_field(basis, np.tensordot(self._covariance, at_point, 2))

    def radial_covariance(self, radii: Array) -> Array:
        """The covariance between two radii on one ray, averaged over all rays (eq. 7.4)."""
        radial = self._radial(radii) * (radii < self.basis.radius)
        blocks = np.einsum("hqhr->hqr", self._covariance)
        return np.tensordot(radial, blocks @ radial, ((0, 1), (0, 1))) / (4 * np.pi)

    def radial_deviation(self, radii: Array) -> Array:
        """The root of the variance's spherical average (eq. 7.5)."""
        return np.sqrt(np.maximum(np.diag(self.radial_covariance(radii)), 0))

    def radial_mean(self, radii: Array) -> Array:
        radial = replace(self.basis, degree=0).radial(radii)[0] * (radii < self.basis.radius)
        return self.mean[0] @ radial / np.sqrt(4 * np.pi)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Particles' departures from the mean, [count, harmonics, terms] of `covariance_basis`."""
        basis = self.covariance_basis
        total = np.zeros((count, (basis.degree + 1) ** 2, basis.terms))
        for functions, factor in zip(self.functions, self.factors):
            weights = rng.standard_normal((count, len(functions), factor.shape[1])) @ factor.T
            flat = functions.reshape(-1, functions.shape[2])
            total += flat.T @ weights.reshape(count, -1, basis.terms)
        return total

    def transformed(self, matrix: Array) -> "Model":
        """The model after its particles were turned, or mirrored, by an orthogonal matrix."""
        sign = np.sign(np.linalg.det(matrix))
        turns = [sign**n * wigner_matrices(n, sign * matrix) for n in range(self.basis.degree + 1)]
        low = block_diag(*turns[: self.covariance_basis.degree + 1])
        return replace(
            self,
            mean=np.vstack([d @ self.mean[n**2 : (n + 1) ** 2] for n, d in enumerate(turns)]),
            functions=tuple(functions @ low.T for functions in self.functions),
        )
