"""Products of functions on the sphere and on the rotation group, from their coefficients.

A function on the rotation group is f(R) = sum over l of <F_l, D_l(R)>, with D the real Wigner
matrices of `rotations` and F_l a [2l + 1, 2l + 1] matrix.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from brainloom.arrays import Array
from brainloom.sphere.harmonics import real_harmonics
from brainloom.sphere.quadrature import rotation_quadrature
from brainloom.sphere.rotations import random_rotations, wigner_matrices


@cache
def clebsch_gordan(first: int, second: int, degree: int) -> Array:
    """The real coupling C [2 first + 1, 2 second + 1, 2 degree + 1]; zero outside the triangle.

    As a matrix of 2 degree + 1 orthonormal columns, it obeys kron(D_first, D_second) C = C
    D_degree.
    That fixes it up to a sign, which cancels in every product.
    """
    shape = (2 * first + 1, 2 * second + 1, 2 * degree + 1)
    if not abs(first - second) <= degree <= first + second:
        return np.zeros(shape)
    # Averaging over the group projects any array onto the one solution.
    rotations, weights = rotation_quadrature(first + second + degree)
    a, b, c = (wigner_matrices(n, rotations) for n in (first, second, degree))
    seeds = [wigner_matrices(n, random_rotations(1, np.random.default_rng(k)))[0, 0]
             for k, n in enumerate((first, second, degree))]  # fmt: skip
    pairs = (weights[:, None] * (a @ seeds[0]))[:, :, None] * (b @ seeds[1])[:, None, :]
    coupling = np.tensordot(pairs, c @ seeds[2], axes=(0, 0))
    coupling *= np.sqrt(shape[2]) / np.linalg.norm(coupling)
    return coupling * np.sign(coupling.flat[np.argmax(np.abs(coupling) > 1e-6)])


def sphere_product(first: Mapping[int, Array], second: Mapping[int, Array], degree: int) -> Array:
    """One degree of the product of two functions, each given as {l: coefficients [..., 2l + 1]}."""
    pole = np.array([0.0, 0.0, 1.0])
    total = np.zeros(2 * degree + 1)
    for a, left in first.items():
        for b, right in second.items():
            coupling = clebsch_gordan(a, b, degree)
            at_pole = [real_harmonics(n, pole)[n * n + n] for n in (a, b, degree)]
            scale = at_pole[0] * at_pole[1] / at_pole[2] * coupling[a, b, degree]
            total = total + scale * np.einsum("...i,...j,ijk->...k", left, right, coupling)
    return total


def rotation_product(first: Mapping[int, Array], second: Mapping[int, Array], degree: int) -> Array:
    """The same on the rotation group, with {l: coefficients [..., 2l + 1, 2l + 1]}."""
    total = np.zeros((2 * degree + 1, 2 * degree + 1))
    for a, left in first.items():
        for b, right in second.items():
            coupling = clebsch_gordan(a, b, degree)
            rows = np.einsum("...im,ijk->...mjk", left, coupling)
            columns = np.einsum("...jn,mnq->...mjq", right, coupling)
            total = total + np.einsum("...mjk,...mjq->...kq", rows, columns)
    return total
