import numpy as np
import pytest

from brainloom.sphere.harmonics import real_harmonics
from brainloom.sphere.inversion import inverse_basis
from brainloom.sphere.quadrature import spread_directions
from brainloom.sphere.rotations import random_rotations, wigner_matrices
from brainloom.sphere.schemes import incremental_scheme
from tests.dmri.clebsch import clebsch_gordan, rotation_product, sphere_product


@pytest.mark.parametrize("degrees", [(1, 1, 1), (2, 2, 0), (2, 4, 4), (3, 2, 4), (8, 8, 4)])
def test_couplings_are_orthonormal_and_commute_with_rotations(degrees, rng):
    coupling = clebsch_gordan(*degrees).reshape(-1, 2 * degrees[2] + 1)
    turn = random_rotations(1, rng)[0]
    a, b, c = (wigner_matrices(n, turn) for n in degrees)
    np.testing.assert_allclose(coupling.T @ coupling, np.eye(len(c)), atol=1e-10)
    np.testing.assert_allclose(np.kron(a, b) @ coupling, coupling @ c, atol=1e-10)


def test_products_of_coefficients_are_products_of_values(rng):
    points = rng.standard_normal((7, 3))
    turns = random_rotations(7, rng)

    def on_sphere(f):
        return sum(real_harmonics(n, points)[:, n * n :] @ c for n, c in f.items())

    def on_group(f):
        return sum((wigner_matrices(n, turns) * c).sum(axis=(1, 2)) for n, c in f.items())

    for product, values, rank in ((sphere_product, on_sphere, 1), (rotation_product, on_group, 2)):
        f, g = ({n: rng.standard_normal((2 * n + 1,) * rank) for n in range(3)} for _ in "fg")
        both = {n: product(f, g, n) for n in range(5)}
        np.testing.assert_allclose(values(both), values(f) * values(g), atol=1e-10)


def test_every_prefix_of_a_scheme_is_even_and_in_proportion():
    directions, shells = incremental_scheme([20, 40])
    for length in (15, 30, 60):
        assert np.bincount(shells[:length]).tolist() == [length // 3, 2 * length // 3]
        closest = np.arccos(np.abs(np.triu(directions[:length] @ directions[:length].T, 1)).max())
        assert closest > 0.4 * np.sqrt(2 * np.pi / length)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ("pseudo_inverse", 1e-10),
        ("tikhonov", 0.02),
        ("laplace_beltrami", 0.04),
        ("gram_schmidt", 0.03),
    ],
)
def test_inversions_recover_coefficients_and_survive_too_few_points(method, tolerance):
    points = spread_directions(150, half=True)
    recovered = inverse_basis(4, points, method) @ real_harmonics(4, points, even=True)
    np.testing.assert_allclose(recovered, np.eye(15), atol=tolerance)
    few = incremental_scheme([10])[0]
    assert np.abs(inverse_basis(8, few, method)).max() < 1.5


def test_laplace_beltrami_is_dipys_smoothing(rng):
    from dipy.core.sphere import Sphere
    from dipy.reconst.shm import sf_to_sh

    points = incremental_scheme([30])[0]
    values = rng.random(30)
    theirs = sf_to_sh(
        values,
        Sphere(xyz=points),
        sh_order_max=6,
        basis_type="tournier07",
        legacy=False,
        smooth=1e-3,
    )
    np.testing.assert_allclose(inverse_basis(6, points) @ values, theirs, atol=1e-8)
