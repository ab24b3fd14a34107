import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse, stats
from scipy.sparse.csgraph import connected_components

from brainloom.stats import clusters
from brainloom.stats.features import fitted_pieces, scheme_for
from brainloom.stats.regression import Regression

NUMBER = np.arange(144).reshape(12, 12)
PAIRS = np.vstack(
    [
        np.c_[NUMBER[1:].ravel(), NUMBER[:-1].ravel()],
        np.c_[NUMBER[:, 1:].ravel(), NUMBER[:, :-1].ravel()],
    ]
)
GRID = clusters.Neighbours(PAIRS, 144)


def smooth(rng, count):
    noise = ndimage.gaussian_filter(rng.standard_normal((count, 12, 12)), (0, 1, 1))
    return noise.reshape(count, -1) / noise.std()


@given(st.integers(0, 10**6))
def test_enhancement_is_the_sum_over_thresholds_written_out(seed):
    heights = 2 * smooth(np.random.default_rng(seed), 1)[0]
    expected = np.zeros(144)
    for sign in (1, -1):
        for level in 0.1 * np.arange(1, 120):
            labels = ndimage.label((sign * heights > level).reshape(12, 12))[0].ravel()
            expected += sign * (labels > 0) * np.sqrt(np.bincount(labels))[labels] * level**2 * 0.1
    np.testing.assert_allclose(GRID.enhanced(heights), expected, atol=1e-9)


def test_enhancement_and_clusters_agree_with_mne(rng):
    from mne.stats import permutation_cluster_1samp_test as test

    values = smooth(rng, 10) + 1.5 * (NUMBER.ravel() < 30)
    design = Regression.of(None, count=10)
    adjacency = sparse.coo_matrix((np.ones(len(PAIRS)), PAIRS.T), (144, 144))
    scheme = scheme_for(values, design, 1024, rng)
    pieces = list(fitted_pieces(values, scheme))
    options = {"adjacency": adjacency, "n_permutations": "all", "verbose": "error"}
    theirs, _, p, _ = test(values, {"start": 0, "step": 0.1}, **options)
    ours = clusters.enhance(pieces, scheme, GRID)
    # MNE weighs a step by its own power, which scales the whole map.
    assert np.corrcoef(ours.values, theirs)[0, 1] > 0.9999
    np.testing.assert_allclose(ours.p_fwe, p, atol=0.01)
    _, members, p, _ = test(values, 2.3, t_power=0, **options)
    found = clusters.find_clusters(pieces, scheme, GRID, 2.3)
    assert found.sizes.tolist() == sorted((len(one[0]) for one in members), reverse=True)
    np.testing.assert_allclose(found.p_fwe, np.sort(p), atol=0.005)


@given(st.integers(0, 10**6))
def test_components_of_edges_are_scipys(seed):
    source, target = np.triu_indices(15, 1)
    passed = np.random.default_rng(seed).random(len(source)) < 0.08
    labels = clusters.Edges(source, target, 15).labels(passed)[passed]
    graph = sparse.coo_matrix((np.ones(passed.sum()), (source[passed], target[passed])), (15, 15))
    expected = connected_components(graph, directed=False)[1][source[passed]]
    assert ((labels[:, None] == labels) == (expected[:, None] == expected)).all()


def test_opposite_signs_do_not_join_and_f_takes_a_threshold_as_unlikely(rng):
    first = np.arange(30) < 15
    values = rng.standard_normal((30, 144)) + np.outer(first, np.r_[[4] * 24, [-4] * 12, [0] * 108])
    design = Regression.of(first, count=30)
    scheme = scheme_for(values, design, 99, rng)
    found = clusters.find_clusters(list(fitted_pieces(values, scheme)), scheme, GRID, 4)
    assert found.sizes.tolist() == [24, 12] and (found.p_fwe == 0.01).all()
    assert set(found.labels[:24]) == {1} and set(found.labels[24:36]) == {2}
    three = Regression.of(np.arange(30)[:, None] % 3 == [1, 2], count=30)
    assert stats.f.sf(clusters.height_of(3, three) ** 2, 2, 27) == pytest.approx(
        2 * stats.t.sf(3, 27)
    )
