import math
from itertools import combinations, permutations

import gudhi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial.distance import squareform

from brainloom import topology
from brainloom.errors import DataWarning, InputError
from brainloom.topology.distances import DISTANCES
from brainloom.topology.inference import betti_plot
from tests.connectomes.cohorts import modular_subjects, symmetric

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(1, 12), st.sampled_from([1, 2, 4, 1000]))
def test_betti_curves_equal_a_brute_force_count_with_ties(seed, regions, levels):
    rng = np.random.default_rng(seed)
    network = symmetric(rng.integers(-levels, levels, (regions, regions)) / levels)
    thresholds = rng.permutation([*np.unique(network), -2, 0.123, 2])
    np.fill_diagonal(network, rng.choice([np.nan, 1, np.inf]))
    for threshold, betti0, betti1 in zip(thresholds, *topology.betti_curves(network, thresholds)):
        edges = np.triu(network > threshold, 1)
        components = connected_components(edges, directed=False)[0]
        assert (betti0, betti1) == (components, components - regions + edges.sum())


def test_betti_curves_equal_gudhis(rng):
    network = symmetric(np.round(modular_subjects(rng, 1, 30)[0], 2))
    tree = gudhi.SimplexTree.create_from_array(np.where(np.eye(30), -9, -network))
    tree.compute_persistence(persistence_dim_max=True)
    thresholds = np.unique(network)
    for dimension, curve in enumerate(topology.betti_curves(network, thresholds)):
        born, dies = tree.persistence_intervals_in_dimension(dimension).T
        assert curve.tolist() == [np.sum((born < -t) & (dies >= -t)) for t in thresholds]


def test_absent_edges_are_minus_infinity():
    network = np.where(np.kron(np.eye(2), np.ones((3, 3))), 1, -np.inf)
    assert topology.betti_curves(network, 0) == (2, 2)


@given(seeds, st.integers(2, 15))
def test_single_linkage_equals_scipys(seed, regions):
    network = symmetric(np.random.default_rng(seed).integers(0, 20, (regions, regions)) / 20)
    expected = 1 - cophenet(linkage(1 - squareform(network), "single"))
    found = squareform(topology.single_linkage(network), checks=False)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def tree_and_rest(network):
    tree = minimum_spanning_tree(np.triu(2 - network, 1)).toarray() > 0
    return network[tree], network[np.triu(~tree, 1)]


def test_distances_equal_their_definitions(rng):
    a, b = (symmetric(rng.random((5, 5))) for _ in range(2))
    found = {name: topology.network_distance(a, b, name) for name in DISTANCES}
    for feature, x, y in zip(("betti0", "betti1"), tree_and_rest(a), tree_and_rest(b)):
        gaps = np.abs(x - np.array(list(permutations(y))))
        assert found["wasserstein"][feature] == pytest.approx((gaps**2).sum(axis=1).min())
        assert found["bottleneck"][feature] == pytest.approx(gaps.max(axis=1).min())
        assert found["ks"][feature] == pytest.approx(stats.ks_2samp(x, y).statistic * len(x))
    for name, order in (("l1", 1), ("l2", 2), ("linf", np.inf)):
        assert found[name]["network"] == pytest.approx(np.linalg.norm(squareform(a - b), order))
    trees = [cophenet(linkage(1 - squareform(one), "single")) for one in (a, b)]
    assert found["gromov_hausdorff"]["network"] == pytest.approx(
        np.abs(np.subtract(*trees)).max() / 2
    )


@given(seeds)
def test_the_ks_distance_is_the_gap_between_the_curves_with_ties(seed):
    a, b = symmetric(np.random.default_rng(seed).integers(0, 5, (2, 7, 7)) / 10)
    curves = [topology.betti_curves(one, np.arange(5) / 10) for one in (a, b)]
    expected = np.abs(np.subtract(*curves)).max(axis=1).tolist()
    assert list(topology.network_distance(a * 3 / 3, b, "ks").values()) == expected


def test_modularity_of_cliques_has_its_closed_form(rng):
    order = rng.permutation(20)
    four, five = (np.kron(np.eye(k), np.ones((20 // k,) * 2))[np.ix_(order, order)] for k in (4, 5))
    assert topology.network_distance(four, five, "modularity")["network"] == pytest.approx(0.05)
    # A ring of 30 triangles is best divided into larger pieces: the second pass must find that.
    ring = np.kron(np.eye(30), np.ones((3, 3))) + np.diag(np.ones(89), 1) + np.eye(90, k=89)
    score = topology.network_distance(symmetric(ring > 0), np.zeros((90, 90)), "modularity")
    assert 0.79 < score["network"] <= 1 - 1 / 11 - 11 / 120


def test_the_papers_example():
    assert math.exp(topology.log_p_combinatorial(2, 3)) == pytest.approx(0.6)


@given(st.integers(1, 300), st.floats(0, 1))
def test_the_combinatorial_p_equals_scipys_exact_test(steps, share):
    gap = max(1, round(share * steps))
    samples = np.arange(steps), np.arange(steps) + gap - 0.5
    # A gap of 1 is certain. There SciPy's sum can round past 1, and it turns to an approximation.
    exact = 1 if gap == 1 else stats.ks_2samp(*samples, method="exact").pvalue
    assert math.exp(topology.log_p_combinatorial(gap, steps)) == pytest.approx(exact, 1e-8, 0)
    limit = special.kolmogorov(gap / math.sqrt(2 * steps))
    assert math.exp(topology.log_p_asymptotic(gap, steps)) == pytest.approx(limit, 1e-8, 0)


def test_log_p_survives_beyond_the_smallest_float():
    steps = 6555
    expected = math.log(2) - math.log(math.comb(2 * steps, steps))
    assert topology.log_p_combinatorial(steps, steps) == pytest.approx(expected)
    assert topology.log_p_asymptotic(3647, steps) == pytest.approx(math.log(2) - 3647**2 / steps)


def test_small_groups_are_enumerated(rng):
    networks = modular_subjects(rng, 9, 8, 2)
    found = topology.compare_groups(networks[:4], networks[4:], 200, 0, distances=DISTANCES)
    assert found.exhaustive and found.shuffles == 126
    for name in DISTANCES:
        null = [
            topology.network_distance(
                networks[list(own)].mean(axis=0), np.delete(networks, own, 0).mean(axis=0), name
            )
            for own in combinations(range(9), 4)
        ]
        for feature, value in null[0].items():
            expected = np.mean([one[feature] >= value - 1e-12 for one in null])
            assert found.p_values[name, feature] == pytest.approx(expected)


def test_four_modules_are_told_from_five_and_the_null_holds(rng):
    def rejections(modules, draws):
        cohorts = ([modular_subjects(rng, 12, 40, k) for k in (4, modules)] for _ in range(draws))
        found = [topology.compare_groups(*both, 99, seed) for seed, both in enumerate(cohorts)]
        return np.mean([[one.p_betti0 <= 0.05, one.p_betti1 <= 0.05] for one in found], axis=0)

    assert (rejections(5, 20) >= 0.9).all() and (rejections(4, 400) <= 0.075).all()


def test_pairing_finds_a_change_that_subjects_differences_hide(rng):
    before = modular_subjects(rng, 10, 12) + rng.normal(0, 0.3, (10, 1, 1))
    assert topology.compare_groups(before, before + 0.02, 999).p_betti1 > 0.5
    assert topology.compare_groups(before, before + 0.02, 1024, paired=True).p_betti1 == 2 / 1024


def test_the_band_holds_the_middle_of_the_shuffles():
    shifts = np.linspace(-1, 1, 401)[np.roll(np.arange(401), -200), None]
    weights = np.linspace(0, 1, 45)
    plot = betti_plot(lambda rows: (weights + shifts[rows], weights + 0 * shifts[rows]), 401)
    network = squareform(weights)
    base, raised = (topology.betti_curves(network + s, plot.thresholds)[1] for s in (0, 0.95))
    np.testing.assert_allclose(plot.upper[1], raised - base, atol=1e-6)


def test_a_missing_region_is_left_out_for_everybody(rng):
    a = modular_subjects(rng, 6, 10)
    b = modular_subjects(rng, 6, 10)
    expected = topology.compare_groups(a[:, 1:, 1:], b[:, 1:, 1:], 99)
    b[2, 0] = b[2, :, 0] = np.nan
    with pytest.warns(DataWarning, match="left out: 0"):
        assert topology.compare_groups(a, b, 99) == expected


def test_bad_networks_are_refused(rng):
    a = modular_subjects(rng, 4, 6)
    holed = a.copy()
    holed[0, 1, 2] = np.nan
    for other, message in [
        (a[:1], "at least two"),
        (a[:, 1:, 1:], "6 and 5 regions"),
        (np.triu(a), "not symmetric"),
        (holed, "single edges"),
        (a[0], "square"),
    ]:
        with pytest.raises(InputError, match=message):
            topology.compare_groups(a, other, 99, 0)
