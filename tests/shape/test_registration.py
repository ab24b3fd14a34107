import nibabel as nib
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from brainloom import shape
from brainloom.areas.shape.scans import check_crossings
from brainloom.errors import DataWarning, InputError
from brainloom.io.momenta import Momenta, mode_surface
from brainloom.io.surfaces import Surface, read_surface, write_surface, write_vertex_maps
from brainloom.shape.kernel import WIDTHS, Kernel
from brainloom.shape.procrustes import align
from brainloom.shape.registration import rms
from brainloom.shape.shooting import best_shot, folded_triangles, geodesic
from tests.shape.surfaces import INDIVIDUALS, bent, blob, group_surface, individual, kernel_matrix


@pytest.mark.parametrize("count", [60, 500, 2500])
def test_the_kernel_sum_is_the_dense_one(rng, count):
    points = blob(count)[0]
    momenta = rng.standard_normal((count, 3))
    moved = bent(points, rng)
    probes = rng.standard_normal((count, 3))
    velocity, slope = Kernel(points).field(moved, momenta, probes)

    def field(places):
        return kernel_matrix(places[:200], moved, WIDTHS) @ momenta

    rises = [(field(moved + step) - field(moved - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    expected = np.column_stack([(rise * probes[:200]).sum(axis=1) for rise in rises])
    assert rms(velocity[:200] - field(moved)) < 1e-3 * rms(velocity)
    assert rms(slope[:200] - expected) < 5e-3 * rms(expected)


def test_the_kernel_sum_on_a_real_cortex_whatever_the_threads(data, rng, monkeypatch):
    points = group_surface(data, "L")[0]
    momenta = rng.standard_normal(points.shape)
    kernel = Kernel(points)
    expected = kernel_matrix(points[::300], points, WIDTHS) @ momenta
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone = kernel.velocity(momenta)
    assert rms(alone[::300] - expected) < 1e-3 * rms(expected)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    np.testing.assert_allclose(kernel.velocity(momenta), alone, atol=1e-4)


def test_shooting_follows_hamiltons_equations(rng):
    points = rng.normal(0, 4, (6, 3))
    momenta = rng.normal(0, 1, (6, 3))
    widths = (6, 3)

    def hamiltonian(state):
        q, p = state.reshape(2, -1, 3)
        return np.vdot(p, kernel_matrix(q, q, widths) @ p) / 2

    def rate(_, state):
        steps = 1e-5 * np.eye(36)
        slope = np.array([hamiltonian(state + h) - hamiltonian(state - h) for h in steps]) / 2e-5
        return np.concatenate([slope[18:], -slope[:18]])

    end = solve_ivp(rate, (0, 1), np.ravel([points, momenta]), rtol=1e-8, atol=1e-8).y[:18, -1]
    found = shape.shoot(points, momenta, widths=widths, steps=16)
    np.testing.assert_allclose(found.ravel(), end, atol=1e-5)


@pytest.mark.parametrize(("count", "error"), [(40, 1e-5), (2500, 2e-2)])
def test_the_adjoint_is_the_derivative_of_shooting(rng, count, error):
    points = blob(count)[0]
    kernel = Kernel(points)
    weights = bent(points, rng) - points
    momenta, change = (kernel.inverse(3)(bent(points, rng) - points) for _ in range(2))
    ends = [geodesic(kernel, momenta + h * change).end[0] for h in (-0.003, 0.003)]
    expected = np.vdot(weights, ends[1] - ends[0]) / 0.006
    found = np.vdot(geodesic(kernel, momenta).pull_back(weights), change)
    assert found == pytest.approx(expected, rel=error)


def test_the_jacobian_is_how_nearby_points_move(rng):
    points = rng.normal(0, 4, (8, 3))
    momenta = rng.normal(0, 1, (8, 3))
    riders = np.vstack([points, points[0] + 1e-6 * np.eye(3)])
    path = geodesic(Kernel(riders, (6, 3)), np.vstack([momenta, np.zeros((3, 3))]))
    expected = (path.end[0, 8:] - path.end[0, 0]).T / 1e-6
    np.testing.assert_allclose(path.jacobians()[0], expected, atol=1e-4)


def test_a_flipped_triangle_is_found():
    points = np.eye(3)
    still = np.tile(np.eye(3), (3, 1, 1))
    triangle = np.array([[0, 1, 2]])
    assert folded_triangles(points, points[[1, 0, 2]], triangle, still).all()
    assert not folded_triangles(points, 2 * points, triangle, still).any()


def test_a_lone_point_has_the_closed_form():
    found = shape.register([[0, 0, 0]], [[3, 0, 4]], widths=(5, 1), penalty=0.5)
    # It moves by 2p, and |2p - d|^2 + 0.5 * 2 p^2 is least at p = d / 2.5.
    np.testing.assert_allclose(found.momenta, [[1.2, 0, 1.6]], atol=1e-5)
    assert found.converged


def test_planted_momenta_are_recovered(rng):
    points, triangles = blob()
    momenta = 0.3 * (bent(points, rng) - points)
    target = shape.shoot(points, momenta)
    found = shape.register(points, target, penalty=0, tolerance=1e-5, triangles=triangles)
    assert rms(found.momenta - momenta) < 0.01 * rms(momenta)
    assert found.converged and found.folded_triangles == 0 and found.jacobian.min() > 0


def test_the_template_itself_needs_no_momenta():
    found = shape.register(blob()[0], blob()[0])
    assert not found.momenta.any() and found.converged and found.residual == 0


def test_a_real_patch_registers_in_any_pose_without_folds(data, rng):
    points = group_surface(data, "L")[0]
    target = align(nib.load(individual(data, INDIVIDUALS[0], "L")).agg_data()[0], points)
    near = np.argsort(np.linalg.norm(points - points[9000], axis=1))[:2000]
    points = points[near]
    target = target[near]
    turn = Rotation.random(rng=rng)
    found = shape.register(points, target)
    assert found.residual <= 0.02 * rms(target - points) and found.jacobian.min() > 0
    assert found.drift < 0.01
    np.testing.assert_allclose(shape.shoot(points, found.momenta), found.deformed, atol=1e-3)
    turned = shape.register(turn.apply(points) + 40, turn.apply(target) + 40)
    assert rms(turned.momenta - turn.apply(found.momenta)) < 0.01 * rms(found.momenta)


def test_steps_double_until_the_hamiltonian_holds(rng):
    points = blob(60)[0]
    found = shape.register(points, bent(points, rng, 7), steps=1, tolerance=0.01)
    assert found.steps > 1 and found.drift <= 0.01 and found.jacobian.min() > 0


def test_a_mode_takes_more_steps_and_agrees_with_a_fine_shot(rng):
    points = blob(60)[0]
    kernel = Kernel(points)
    momenta = bent(points, rng, 6) - points
    coarse = geodesic(kernel, momenta)
    assert coarse is None or coarse.drift() > 0.01
    shot = best_shot(kernel, momenta)
    fine = geodesic(kernel, momenta, 256).end[0]
    assert shot.drift <= 0.01 and not shot.folds
    assert rms(shot.points - fine) < 0.01 * rms(fine - points)


def test_a_mode_that_cannot_be_shot_is_written_with_a_warning(tmp_path, rng):
    points, triangles = blob(60)
    momenta = rng.normal(0, 300, (60, 3))
    write_surface(tmp_path / "t.surf.gii", Surface(points, triangles, "L"))
    write_vertex_maps(tmp_path / "m.func.gii", dict(zip("xyz", momenta.T)), "L")
    cohort = Momenta([tmp_path / "t.surf.gii"], [tmp_path / "m.func.gii"], WIDTHS)
    with pytest.warns(DataWarning, match=r"pc1_hemi-L .* \+3 SD .* straight lines"):
        cohort.write_modes(tmp_path, np.zeros(1), {"pc1": np.ones(1)}, lambda items, _: items)
    middle, far = (read_surface(mode_surface(tmp_path, "pc1", "L", sd)).points for sd in (0, 3))
    np.testing.assert_allclose(middle, points, atol=1e-5)
    velocity = kernel_matrix(points, points, WIDTHS) @ momenta
    np.testing.assert_allclose(far, points + 3 * velocity, atol=0.01)


def test_points_that_fly_apart_get_no_grid():
    points = blob(2500, radius=50)[0]
    kernel = Kernel(points)
    flown = points.copy()
    flown[:2] += [[400] * 3, [-400] * 3]
    assert kernel.holds(2 * points) and not kernel.holds(flown)


@pytest.mark.filterwarnings("error")
def test_the_mean_of_two_cortices_crosses_itself_but_a_groups_does_not(data):
    group = Surface(*group_surface(data, "L"), "L")
    first, second = (
        align(nib.load(individual(data, name, "L")).agg_data()[0], group.points)
        for name in INDIVIDUALS
    )
    check_crossings(group, first)
    with pytest.warns(DataWarning, match="passes through itself"):
        check_crossings(Surface((first + second) / 2, group.triangles, "L"), first)


def test_an_unfinished_registration_says_so(rng):
    points = blob()[0]
    with pytest.warns(DataWarning, match="did not converge"):
        assert not shape.register(points, bent(points, rng), max_iterations=1).converged


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (blob(100)[0], {}, "meshes differ"),
        (blob()[0].T, {}, "vertices x 3"),
        (blob()[0] * np.nan, {}, "missing"),
        (blob()[0], {"widths": [0]}, "positive"),
    ],
)
def test_bad_input(target, options, message):
    with pytest.raises(InputError, match=message):
        shape.register(blob()[0], target, **options)
