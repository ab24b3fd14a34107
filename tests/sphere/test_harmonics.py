import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y

from brainloom.sphere.harmonics import harmonic_degrees, real_harmonics
from brainloom.sphere.quadrature import sphere_quadrature, spread_directions
from brainloom.sphere.rotations import random_rotations, wigner_matrices

POINTS = np.vstack([np.random.default_rng(0).standard_normal((40, 3)), np.eye(3), -np.eye(3)])
POLAR = np.arctan2(np.hypot(POINTS[:, 0], POINTS[:, 1]), POINTS[:, 2])
AZIMUTH = np.arctan2(POINTS[:, 1], POINTS[:, 0])


@pytest.mark.parametrize("even", [True, False])
def test_harmonics_follow_the_convention_of_mrtrix(even):
    from dipy.reconst.shm import real_sh_tournier

    expected, _, degrees = real_sh_tournier(12, POLAR, AZIMUTH, full_basis=not even, legacy=False)
    np.testing.assert_allclose(real_harmonics(12, POINTS, even), expected, atol=1e-12)
    np.testing.assert_array_equal(harmonic_degrees(12, even), degrees)


def test_harmonics_stay_accurate_at_degree_150():
    orders = np.arange(1, 151)
    expected = np.sqrt(2) * sph_harm_y(150, orders, POLAR[:, None], AZIMUTH[:, None]).real
    np.testing.assert_allclose(real_harmonics(150, POINTS)[:, -150:], expected, atol=1e-11)


def test_a_zero_vector_has_no_direction():
    with pytest.raises(ValueError, match="other than zero"):
        real_harmonics(2, np.zeros((1, 3)))


@pytest.mark.parametrize("half", [True, False])
@pytest.mark.parametrize("degree", [0, 1, 2, 7, 16, 65])
def test_quadrature_integrates_every_harmonic(degree, half):
    points, weights = sphere_quadrature(degree, half)
    integrals = weights @ real_harmonics(degree, points, even=half)
    np.testing.assert_allclose(
        integrals, np.sqrt(4 * np.pi) * np.eye(1, len(integrals))[0], 0, 1e-12
    )


@pytest.mark.parametrize("half", [True, False])
def test_spread_directions_leave_no_gap(half):
    nearness = spread_directions(5000) @ spread_directions(200, half).T
    gap = np.arccos((abs(nearness) if half else nearness).max(axis=1).min())
    assert gap < np.sqrt((2 if half else 4) * np.pi / 200)


@pytest.mark.parametrize("degree", [0, 1, 2, 9, 55])
def test_wigner_matrices_turn_the_harmonics(degree):
    poles = [[0, 0, 0], [0.3, 1e-9, 0.2], [0.3, np.pi, 1], [2, np.pi - 1e-8, 1]]
    rotations = np.vstack(
        [
            random_rotations(6, np.random.default_rng(1)),
            Rotation.from_euler("ZYZ", poles).as_matrix(),
        ]
    )
    matrices = wigner_matrices(degree, rotations)
    points = spread_directions(150)
    before = real_harmonics(degree, points)[:, degree**2 :]
    after = real_harmonics(degree, points @ rotations.mT)[..., degree**2 :]
    assert abs(after - before @ matrices.mT).max() < 1e-12
    assert abs(matrices @ matrices.mT - np.eye(2 * degree + 1)).max() < 1e-12


def test_a_mirror_is_not_a_rotation():
    with pytest.raises(ValueError, match="determinant 1"):
        wigner_matrices(2, -np.eye(3))
