import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from brainloom.errors import InputError
from brainloom.stats import features, linear_test
from brainloom.stats.regression import Regression
from brainloom.stats.shuffles import reorderings


def least_squares(values, tested, covariates):
    """The slopes, and F from the sums of squares of the two nested models."""
    reduced = np.column_stack([np.ones(len(values)), covariates])
    full = np.column_stack([tested, reduced])
    slopes, after = np.linalg.lstsq(full, values)[:2]
    before = np.linalg.lstsq(reduced, values)[1]
    width = full.shape[1] - reduced.shape[1]
    return slopes[:width], (before - after) / width / (after / (len(values) - full.shape[1]))


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 3), st.booleans())
def test_t_and_f_are_those_of_least_squares_on_those_who_have_the_feature(seed, width, more, gaps):
    rng = np.random.default_rng(seed)
    tested = rng.standard_normal((24, width))
    covariates = 1e4 * rng.standard_normal((24, more))
    values = 100 + rng.standard_normal((24, 5)) + tested[:, :1]
    values[:, 1:][rng.random((24, 4)) < 0.2 * gaps] = np.nan
    found = linear_test(values, tested, covariates, permutations=50)
    for column, own in enumerate(np.isfinite(values).T):
        slopes, f = least_squares(values[own, column], tested[own], covariates[own])
        expected = f[0] if width > 1 else np.sign(slopes[0]) * np.sqrt(f[0])
        np.testing.assert_allclose(found.statistic[column], expected, rtol=1e-6)
        np.testing.assert_allclose(found.effect[..., column], slopes.squeeze(), rtol=1e-6)
        assert found.n[column] == own.sum()
    assert not (found.p_fwe < found.p).any() and found.p_fwe[0] >= 1 / 51


@pytest.mark.parametrize("width", [1, 2])
def test_each_shuffle_of_a_small_feature_with_gaps_is_least_squares(width, rng):
    covariates = rng.standard_normal((12, 3))
    values = rng.standard_normal((12, 2))
    values[:3, 1] = np.nan
    design = Regression.of(rng.standard_normal((12, width)), covariates, count=12)
    scheme = features.scheme_for(values, design, 20, rng)
    correlations = scheme.fit(values)._correlations(np.arange(21))[:, :, 1]
    for weights, along in zip(scheme.weights.astype(float), correlations):
        f = least_squares(values[3:, 1], weights.T[3:], covariates[3:])[1][0]
        assert np.sum(along**2) == pytest.approx(f * width / (f * width + 5 - width), abs=1e-4)


def test_features_with_gaps_do_not_hide_a_large_effect_in_ten_people(rng):
    group = np.arange(10) % 2
    values = rng.standard_normal((10, 300))
    values[:, 0] += 40 * group
    values[:, 1:][rng.random((10, 299)) < 0.15] = np.nan
    assert (
        linear_test(values, group, rng.standard_normal((10, 2)), permutations=999).p_fwe[0] < 0.05
    )


def test_three_groups_match_scipys_exact_anova(rng):
    group = np.arange(9) // 3
    values = rng.standard_normal((9, 4))
    found = linear_test(values, group[:, None] == [1, 2])
    parts = [values[group == number] for number in range(3)]
    exact = stats.permutation_test(
        parts, lambda *one, axis: stats.f_oneway(*one, axis=axis).statistic, alternative="greater"
    )
    np.testing.assert_allclose(found.statistic, exact.statistic)
    np.testing.assert_allclose(found.p, exact.pvalue)


def test_the_interval_is_students_for_equal_groups_and_allows_for_a_wider_small_group(rng):
    first = np.arange(40) < 20
    values = rng.standard_normal((40, 3))
    found = linear_test(values, first, permutations=50)
    interval = stats.ttest_ind(values[first], values[~first]).confidence_interval()
    np.testing.assert_allclose([found.lower, found.upper], interval)
    few = np.arange(60) < 12
    found = linear_test(
        rng.standard_normal((60, 4000)) * (1 + 2 * few[:, None]), few, permutations=20
    )
    assert 0.925 < np.mean((found.lower < 0) & (found.upper > 0)) < 0.97


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("design", ["groups", "slope", "three", "sites"])
def test_the_error_holds_where_the_few_vary_more(design, missing, rng):
    number = np.arange(60)
    tested, covariates, wide = {
        "groups": (number < 15, None, number < 15),
        "slope": (np.exp(-number / 10), None, number < 15),
        "three": (np.column_stack([number < 12, number > 35]), None, number < 12),
        "sites": ((number < 10) | (number > 57), number < 20, number < 20),
    }[design]
    values = rng.standard_normal((60, 1200)) * (1 + wide[:, None])
    values[rng.random(values.shape) < missing] = np.nan
    found = linear_test(values, tested, covariates, permutations=199)
    width = np.ndim(tested)
    naive = stats.f.sf(found.statistic ** (3 - width), width, found.n - 3)
    assert 0.025 < np.mean(found.p <= 0.05) < 0.07 and np.mean(naive <= 0.05) > 0.1


@pytest.mark.parametrize("missing", [0, 0.1])
def test_blocks_hold_the_error_of_groups_that_go_with_sites(missing, rng):
    site = np.arange(60) // 20
    group = np.arange(60) % 20 < np.array([4, 10, 16])[site]
    values = rng.standard_normal((60, 1000)) + 2 * rng.standard_normal((3, 1000))[site]
    values[:, 0] = rng.standard_normal(60) + 4 * group
    values[rng.random(values.shape) < missing] = np.nan
    assert np.mean(linear_test(values, group, permutations=199).p <= 0.05) > 0.3
    found = linear_test(values, group, blocks=site, permutations=199)
    assert 0.025 < np.mean(found.p <= 0.05) < 0.07 and found.p_fwe[0] < 0.05


def test_nobody_leaves_their_block(rng):
    blocks = np.array([0, 0, 0, 1, 1, 1, 1])
    kind = np.array([0, 1, 1, 0, 0, 1, 1])
    listed = reorderings(kind, np.arange(7), 100, rng, blocks)
    assert listed.exhaustive and len(listed) == 3 * 6
    for found in (listed, reorderings(kind, np.arange(7), 10, rng, blocks)):
        assert (blocks[found.table] == blocks).all()


def test_pieces_and_their_order_change_nothing(rng, monkeypatch):
    values = rng.standard_normal((30, 50))
    age = rng.standard_normal(30)
    values[:3, 7] = np.nan
    whole = linear_test(values, age, permutations=199)
    monkeypatch.setattr(features, "_PIECE", 8)
    pieces = linear_test(values[:, ::-1], age, permutations=199)
    np.testing.assert_array_equal([whole.p, whole.p_fwe], [pieces.p[::-1], pieces.p_fwe[::-1]])


def test_features_that_cannot_be_tested(rng):
    first = np.arange(20) < 10
    values = rng.standard_normal((20, 4))
    values[:, 0] = 7
    values[first, 1] = np.nan
    values[:, 2] = np.nan
    found = linear_test(values, first, permutations=99)
    assert found.p[0] == 1 and np.isnan([found.p[1:3], found.p_fwe[1:3], found.p_fdr[1:3]]).all()
    assert found.n.tolist() == [20, 10, 0, 20] and np.isfinite(found.statistic[3])


def test_a_mean_against_zero_is_the_one_sample_t(rng):
    values = rng.standard_normal((12, 3)) + 1
    scheme = features.scheme_for(values, Regression.of(None, count=12), 99, rng)
    found = features.assess_features(values, scheme).test
    np.testing.assert_allclose(found.statistic, stats.ttest_1samp(values, 0).statistic)
    interval = stats.ttest_1samp(values, 0).confidence_interval()
    np.testing.assert_allclose(found.upper, interval.high)


NUMBERS = np.arange(12.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tested": np.full(12, 3)}, "same for everybody"),
        ({"tested": np.column_stack([NUMBERS, 2 * NUMBERS])}, "full rank"),
        ({"tested": NUMBERS, "covariates": 5 - NUMBERS}, "full rank"),
        ({"tested": NUMBERS > 5, "blocks": NUMBERS // 3}, "allow no permutation"),
        ({"tested": NUMBERS, "blocks": NUMBERS}, "allow no permutation"),
        ({"tested": NUMBERS[1:]}, "for 12 observations"),
        ({"tested": list("abababababab")}, "must be numbers"),
        ({"tested": NUMBERS, "covariates": NUMBERS * np.nan}, "missing"),
        ({"tested": NUMBERS, "permutations": 0}, "whole number"),
    ],
)
def test_impossible_designs(arguments, message):
    with pytest.raises(InputError, match=message):
        linear_test(np.eye(12), **arguments)
