from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from brainloom.errors import DataWarning, InputError
from brainloom.stats.linear import Design, LinearModel, compare_columns
from brainloom.stats.permutation import adjust_fdr, adjust_holm
from brainloom.stats.shuffles import reorderings, sign_flips


def effects(values, first, count=999, seed=0, **design):
    design = Design(first, **design)
    return compare_columns(values, design, count, np.random.default_rng(seed))[0]


def regression_t(values, design):
    """The t statistic of the design's first column."""
    fit, squares, rank, _ = np.linalg.lstsq(design, values)
    return fit[0] / np.sqrt(squares / (len(values) - rank) * np.linalg.inv(design.T @ design)[0, 0])


def test_two_groups_match_scipys_exact_test_with_ties(rng):
    values = rng.integers(0, 5, (9, 6)) / 3
    first = np.arange(9) < 4
    found = effects(values, first)
    exact = stats.permutation_test(
        (values[first], values[~first]),
        lambda a, b, axis: np.round(np.abs(a.mean(axis) - b.mean(axis)), 10),
        alternative="greater",
    )
    np.testing.assert_allclose(found.p, exact.pvalue)
    t = stats.ttest_ind(values[first], values[~first]).statistic
    np.testing.assert_allclose(found.t, t, atol=1e-12)
    np.testing.assert_allclose(found.cohens_d, t * np.sqrt(1 / 4 + 1 / 5), atol=1e-12)
    np.testing.assert_allclose(found.first, values[first].mean(axis=0))
    np.testing.assert_allclose(found.second, values[~first].mean(axis=0))


def test_pairs_match_scipys_exact_test_in_any_order(rng):
    one, other = rng.standard_normal((2, 8, 4)) + [[[0.8]], [[0]]]
    order = rng.permutation(16)
    first = (np.arange(16) < 8)[order]
    pairs = np.tile(list("abcdefgh"), 2)[order]
    found = effects(np.vstack([one, other])[order], first, pairs=pairs)
    exact = stats.permutation_test(
        (one, other), lambda a, b, axis: (a - b).mean(axis), permutation_type="samples"
    )
    np.testing.assert_allclose(found.p, exact.pvalue)
    np.testing.assert_allclose(found.t, stats.ttest_rel(one, other).statistic)
    np.testing.assert_allclose(found.first, one.mean(axis=0))


def test_covariates_match_smiths_procedure_written_out(rng):
    first = np.arange(6) < 3
    age = rng.standard_normal((6, 1))
    values = rng.standard_normal((6, 5)) + 3 * age
    nuisance = np.column_stack([np.ones(6), age])
    left = first - nuisance @ np.linalg.lstsq(nuisance, first)[0]
    null = np.array(
        [
            regression_t(values, np.column_stack([left[list(order)], nuisance]))
            for order in permutations(range(6))
        ]
    )
    found = effects(values, first, covariates=age * 1e6)
    bar = np.abs(null[0]) - 1e-5
    np.testing.assert_allclose(found.t, null[0])
    np.testing.assert_allclose(found.p, (np.abs(null) >= bar).mean(axis=0))
    np.testing.assert_allclose(found.p_fwe, (np.abs(null).max(1)[:, None] >= bar).mean(axis=0))


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), min_size=2, max_size=6))
def test_enumeration_lists_each_arrangement_that_keeps_families_together_once(people):
    kind, family = np.array(people).T
    together = family[:, None] == family
    allowed = {
        tuple(kind[list(order)])
        for order in permutations(range(len(kind)))
        if (together[np.ix_(order, order)] == together).all()
    }
    found = reorderings(kind, family, 1000, np.random.default_rng(0))
    listed = [tuple(row) for row in found.apply(kind, np.arange(len(found)))]
    assert found.exhaustive and listed[0] == tuple(kind)
    assert sorted(listed) == sorted(allowed)


def test_random_shuffles_keep_families_together(rng):
    family = rng.integers(0, 15, 30)
    together = family[:, None] == family
    found = reorderings(np.arange(30), family, 200, rng)
    assert not found.exhaustive and len({row.tobytes() for row in found.table}) == 201
    for order in found.table:
        assert (together[np.ix_(order, order)] == together).all()
    signs = sign_flips(family, 200, rng).table
    assert all((np.outer(row, row)[together] == 1).all() for row in signs)


def test_families_restore_the_error_rate_of_relatives(rng):
    family = np.repeat(np.arange(16), 3)
    values = rng.standard_normal((16, 3000))[family] + 0.5 * rng.standard_normal((48, 3000))
    assert np.mean(effects(values, family < 8, 199).p <= 0.05) > 0.15
    assert 0.03 < np.mean(effects(values, family < 8, 199, families=family).p <= 0.05) < 0.07


def test_a_covariate_removes_a_confound(rng):
    first = np.arange(30) < 15
    age = rng.standard_normal((30, 1)) + 1.5 * first[:, None]
    values = age + rng.standard_normal((30, 3000))
    assert np.mean(effects(values, first, 199).p <= 0.05) > 0.3
    assert 0.03 < np.mean(effects(values, first, 199, covariates=age).p <= 0.05) < 0.07


def test_constant_and_perfectly_separated_columns():
    first = np.arange(12) < 6
    found = effects(np.column_stack([np.full(12, 0.1), first * 0.3]), first)
    assert found.p.tolist() == [1, 2 / 924] and np.isnan(found.t[0]) and found.t[1] > 1e6


@given(st.lists(st.sampled_from([0.001, 0.01, 0.04, 0.2, 0.5, 1.0]), min_size=1, max_size=30))
def test_fdr_is_the_least_level_at_which_the_step_up_rule_rejects(p):
    ranks = {value: sum(other <= value for other in p) for value in p}
    expected = [min(1, *(q * len(p) / ranks[q] for q in p if q >= value)) for value in p]
    np.testing.assert_allclose(adjust_fdr(np.array(p)), expected)


def test_threads_change_nothing(rng, monkeypatch):
    values = rng.standard_normal((20, 5000))
    results = []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        results.append(effects(values, np.arange(20) < 9, 499))
    np.testing.assert_array_equal(results[0].p, results[1].p)
    np.testing.assert_array_equal(results[0].p_fwe, results[1].p_fwe)


@pytest.mark.parametrize(
    ("first", "design", "message"),
    [
        ([1, 0, 0, 0], {}, "at least two"),
        ([1, 1, 0, 0], {"covariates": [[2], [2], [5], [5]]}, "fix the groups"),
        ([1, 1, 0, 0], {"covariates": [[1], [2], [np.nan], [5]]}, "missing"),
        ([1, 1, 0, 0], {"covariates": np.eye(4)[:, ::2]}, "too many"),
        ([1, 1, 0, 0], {"pairs": [0, 0, 1, 1]}, "one member in each"),
    ],
)
def test_impossible_designs(first, design, message):
    with pytest.raises(InputError, match=message):
        effects(np.eye(4), first, **design)


def test_whole_families_must_be_able_to_change_places(rng):
    with pytest.raises(InputError, match="nothing to permute"):
        Design([1, 1, 0, 0], families=[0, 0, 1, 2]).shuffles(99, rng)


def test_a_tiny_design_warns():
    with pytest.warns(DataWarning, match="only 20 distinct"):
        effects(np.eye(6), np.arange(6) < 3)


def test_a_group_that_scatters_more_is_named(rng, recwarn):
    design = Design(np.arange(30) < 10)
    values = rng.standard_normal((30, 200))
    shuffles = design.shuffles(99, rng)
    LinearModel(values + 3 * design.first[:, None], design, shuffles).warn_of_spread()
    assert not recwarn.list
    with pytest.warns(DataWarning, match="scatter 2 times as widely"):
        LinearModel(values * (1 + design.first[:, None]), design, shuffles).warn_of_spread()


def test_holms_adjustment_by_hand():
    """In order, the factors are 5, 4, 3, 2 and 1, and no value falls below the one before."""
    found = adjust_holm(np.array([0.04, np.nan, 0.01, 0.6, 0.011, 0.7]))
    np.testing.assert_allclose(found, [0.12, np.nan, 0.05, 1, 0.05, 1])
