import numpy as np
import pytest
from scipy.linalg import logm
from scipy.spatial import procrustes
from scipy.spatial.distance import pdist

from brainloom.areas.heritability.coordinates import write_coordinates
from brainloom.errors import DataWarning, InputError
from brainloom.io.files import write_json
from brainloom.io.series import write_series
from brainloom.shape.components import combine, gram_matrix, principal_components
from brainloom.shape.procrustes import align, mean_shape, size_of
from brainloom.stats import logeuclidean
from tests.shape.surfaces import bent, blob, kernel_matrix, posed


def test_alignment_is_scipys_up_to_scale(rng):
    points = blob()[0]
    other = 1.3 * posed(bent(points, rng), rng)
    expected = procrustes(points, other)[1]
    found = align(other, points) - points.mean(axis=0)
    np.testing.assert_allclose(found / size_of(found), expected / size_of(expected), atol=1e-9)


def test_the_mean_shape_ignores_order_and_pose(rng):
    shapes = [bent(blob()[0], rng) * size for size in (0.8, 1, 1.1, 1.5)]
    mean = mean_shape(shapes)
    np.testing.assert_allclose(mean_shape(shapes[::-1]).points, mean.points, atol=1e-7)
    moved = mean_shape([posed(one, rng) for one in shapes])
    np.testing.assert_allclose(pdist(moved.points), pdist(mean.points), atol=1e-7)
    average = np.mean([align(one, mean.points) for one in shapes], axis=0)
    np.testing.assert_allclose(align(average, mean.points), mean.points, atol=1e-7)
    assert np.log(size_of(mean.points)) == pytest.approx(np.log(mean.sizes).mean())


def test_streamed_components_are_those_of_a_dense_svd(rng):
    points = blob(30)[0]
    momenta = rng.standard_normal((37, 30, 3))
    kernel = kernel_matrix(points, points, (8, 2))
    design = np.column_stack([np.ones(37), rng.standard_normal(37)])
    gram = gram_matrix(momenta.__getitem__, 37, lambda one: kernel @ one, block_bytes=5 * 720)
    found = principal_components(gram, design, 4, "shape")
    flat = (np.linalg.cholesky(kernel).T @ momenta).reshape(37, -1)
    left, values, _ = np.linalg.svd(flat - design @ np.linalg.lstsq(design, flat)[0])
    np.testing.assert_allclose(abs(found.scores), abs(left[:, :4] * values[:4]), atol=1e-8)
    assert found.total == pytest.approx((values**2).sum() / 35)
    modes = combine(momenta.__getitem__, found.weights)
    np.testing.assert_allclose(np.einsum("avx,vw,bwx", modes, kernel, modes), np.eye(4), atol=1e-9)
    backwards = principal_components(gram[::-1, ::-1], design[::-1], 4, "shape")
    np.testing.assert_allclose(backwards.scores[::-1], found.scores, atol=1e-8)
    with pytest.raises(InputError, match="more components than subjects"):
        principal_components(gram, design, 36, "shape")


def test_the_log_euclidean_mean_is_pyriemanns(rng):
    from pyriemann.geometry.mean import mean_logeuclid

    matrices = np.array([np.cov(rng.standard_normal((6, 10))) for _ in range(9)])
    vectors = np.array([logeuclidean.to_coordinates(matrix) for matrix in matrices])
    mean = logeuclidean.from_coordinates(vectors.mean(axis=0))
    np.testing.assert_allclose(mean, mean_logeuclid(matrices), atol=1e-12)
    distance = np.linalg.norm(logm(matrices[0]) - logm(matrices[1]))
    assert np.linalg.norm(vectors[0] - vectors[1]) == pytest.approx(distance)


def test_runs_are_averaged_singular_ones_shrunk_and_gaps_listed(tmp_path, rng):
    runs = {
        "a": [rng.standard_normal((40, 7)) * 5, rng.standard_normal((40, 7)) + 9],
        "b": [rng.standard_normal((5, 7))],
        "c": [rng.standard_normal((40, 7)) * (np.arange(7) != 2)],
    }
    files = {}
    for name, own in runs.items():
        files[name] = [[tmp_path / f"{name}{index}.tsv"] for index in range(len(own))]
        for (path,), values in zip(files[name], own):
            values[:, 6] = np.nan
            write_series(path, values, list("uvwxyzq"))
            fields = {
                "Excluded": False,
                "Input": name,
                "RepetitionTime": 1,
                "Regions": list("uvwxyzq"),
            }
            write_json(path.with_suffix(".json"), fields)
    with pytest.warns(DataWarning) as caught:
        found = write_coordinates(tmp_path / "x.npy", files, False, tmp_path, lambda x, _: x)
    assert "regions q" in str(caught[0].message) and "shrunk (b)" in str(caught[1].message)
    assert found.people == ["a", "b"] and found.left_out == {"c": "no signal in region w"}
    first, second = map(logeuclidean.from_coordinates, np.load(tmp_path / "x.npy"))
    expected = np.mean([np.corrcoef(run[:, :6].T) for run in runs["a"]], axis=0)
    np.testing.assert_allclose(first, expected, atol=1e-9)
    assert np.linalg.eigvalsh(second)[0] > 0.01
