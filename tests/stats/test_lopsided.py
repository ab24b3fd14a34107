"""The linear test where a few people carry the design, where people are related, and its FDR."""

import numpy as np
import pytest

from brainloom.stats import linear_test
from brainloom.stats.findings import corrected_together

pytestmark = pytest.mark.filterwarnings("error")
FAMILIES = np.r_[np.repeat(np.arange(20), 2), np.arange(20, 50)]


def tiny_noisy_group(rng):
    first = np.arange(44) < 4
    return rng.standard_normal((44, 100)) * (1 + 0.5 * first[:, None]), first, {}


def skewed_slope(rng):
    motion = rng.lognormal(-2.3, 1, 60)
    return rng.standard_normal((60, 100)) * np.sqrt(1 + motion / 0.2)[:, None], motion, {}


def siblings(rng):
    values = rng.standard_normal((50, 100))[FAMILIES] + rng.standard_normal((70, 100))
    return values / np.sqrt(2), FAMILIES < 21, {"families": FAMILIES}


@pytest.mark.parametrize("draw", [tiny_noisy_group, skewed_slope, siblings])
def test_the_error_holds(draw, rng):
    tests = []
    for seed in range(150):
        values, tested, more = draw(rng)
        tests.append(linear_test(values, tested, permutations=59, seed=seed, **more))
    assert 0.02 < np.mean([test.p <= 0.05 for test in tests]) < 0.07
    assert np.mean([test.p_fwe.min() <= 0.05 for test in tests]) < 0.1


def test_siblings_against_unrelated_people_keep_their_power(rng):
    hits = []
    for _ in range(10):
        values, first, more = siblings(rng)
        values[first, :5] += 1.5
        hits.append(linear_test(values, first, permutations=199, **more).p_fwe[:5] <= 0.05)
    assert np.mean(hits) >= 0.9


def test_the_fdr_finds_a_few_effects_among_many(rng):
    first = np.arange(60) < 30
    values = rng.standard_normal((60, 3000))
    values[first, :5] += 2
    test = linear_test(values, first, permutations=499)
    assert (test.p_fdr[:5] <= 0.05).all() and np.sum(test.p_fdr[5:] <= 0.05) <= 1


def test_rare_features_do_not_hide_the_others(rng):
    first = np.arange(40) % 2 == 0
    values = rng.standard_normal((40, 301))
    values[first, 0] += 2
    values[4:, 1:] = np.nan
    test = linear_test(values, first, permutations=999)
    assert test.p_fwe[0] < 0.01
    assert np.isnan(test.p_fwe[1:]).all() and np.isfinite(test.p[1:]).all()


def test_correcting_together_costs_nothing_for_a_copy_and_sidaks_price_for_strangers(rng):
    nulls = rng.random((3, 20_000))
    nulls[:, 0] = [0.99, 0.5, 0.5]
    assert corrected_together([nulls[0], nulls[0]], "aa")[0] == pytest.approx(0.01, abs=0.003)
    assert corrected_together(nulls, "aaa")[0] == pytest.approx(1 - 0.99**3, abs=0.006)
    alone = corrected_together(nulls[:1], "a")[0]
    assert corrected_together([nulls[0], nulls[0]], "ab")[0] == pytest.approx(2 * alone)
