import numpy as np
import pytest
from scipy import optimize

from brainloom.errors import DataWarning, InputError
from brainloom.genetics import variance_components
from brainloom.genetics.design import confound_design
from brainloom.genetics.information import Information
from brainloom.genetics.likelihood import loadings
from brainloom.genetics.structure import split_families
from tests.heritability import cohorts
from tests.heritability.cohorts import dense_log_likelihood, draw, random_correlation, twin_study


def simulated(rng, count, width, shared=False):
    related, family = twin_study(count)
    truth = [random_correlation(rng, width) for _ in range(2 + shared)]
    return draw(rng, related, family, *truth), related, family, truth


def test_gemmas_estimates_for_the_mice(data):
    traits, related = cohorts.mice(data)
    with pytest.warns(DataWarning, match="743 rows"):
        fit = variance_components(traits, related)
    genetic = [[1.39398, -0.226714], [-0.226714, 2.08168]]
    environmental = [[0.348882, 0.0490525], [0.0490525, 0.414433]]
    np.testing.assert_allclose(
        [fit.genetic, fit.environmental], [genetic, environmental], atol=1e-5
    )
    assert fit.log_likelihood == pytest.approx(-2855.17, abs=0.01)


@pytest.mark.parametrize("shared", [False, True])
def test_no_other_covariances_have_a_higher_textbook_likelihood(rng, shared):
    traits, related, family, _ = simulated(rng, 45, 2, shared)
    design = np.column_stack([np.ones(45), rng.standard_normal(45)])
    fit = variance_components(traits, related, design, households=family if shared else None)
    matrices = [related.toarray(), np.eye(45), family[:, None] == family][: 2 + shared]
    found = np.array([fit.genetic, fit.environmental, fit.shared][: 2 + shared])
    best = dense_log_likelihood(traits, design, matrices, found)
    assert fit.log_likelihood == pytest.approx(best, abs=1e-6)

    def cost(point):
        factors = np.zeros_like(found)
        factors[:, [0, 1, 1], [0, 0, 1]] = point.reshape(-1, 3)
        return -dense_log_likelihood(traits, design, matrices, factors @ factors.mT)

    other = optimize.minimize(cost, np.tile([0.8, 0, 0.8], len(found)), tol=1e-3)
    assert best - 1e-3 < -other.fun <= best + 1e-6


def test_identical_twins_give_the_anova_estimates(rng):
    pairs = rng.standard_normal((50, 1)) + rng.standard_normal((50, 2))
    fit = variance_components(pairs.ravel(), np.kron(np.eye(50), np.ones((2, 2))))
    within = pairs.var(axis=1, ddof=1).mean()
    assert fit.environmental.item() == pytest.approx(within, rel=1e-5)
    assert fit.genetic.item() == pytest.approx(
        pairs.mean(axis=1).var(ddof=1) - within / 2, rel=1e-5
    )


def test_order_units_and_the_scale_of_relatedness_change_nothing(rng):
    traits, related, _, _ = simulated(rng, 150, 3)
    fit = variance_components(traits, related, bootstrap=20)
    order = rng.permutation(150)
    mix = rng.standard_normal((3, 3)) * (1e-3, 1, 1e4)
    shuffled = variance_components(traits[order], related[order][:, order] / 2, bootstrap=20)
    np.testing.assert_allclose(shuffled.genetic, 2 * fit.genetic, atol=1e-5)
    np.testing.assert_allclose(shuffled.heritability_interval, fit.heritability_interval, atol=1e-3)
    back = np.linalg.inv(mix)
    mixed = variance_components(traits @ mix + 7, related)
    np.testing.assert_allclose(back.T @ mixed.genetic @ back, fit.genetic, atol=1e-5)


def test_a_large_cohort_recovers_three_components(rng):
    traits, related, family, truth = simulated(rng, 30_000, 2, shared=True)
    fit = variance_components(traits, related, households=family)
    np.testing.assert_allclose([fit.genetic, fit.environmental, fit.shared], truth, atol=0.15)


def test_noise_has_valid_estimates_on_the_boundary(rng):
    fit = variance_components(rng.standard_normal((600, 12)), twin_study(600)[0])
    assert fit.converged and fit.heritability < 0.2
    assert -1e-12 < np.linalg.eigvalsh(fit.genetic)[0] < 1e-6


@pytest.mark.parametrize("shared", [False, True])
def test_both_bootstraps_agree_on_the_width(rng, shared):
    traits, related, family, _ = simulated(rng, 200, 1)
    options = {"bootstrap": 60, "households": family if shared else None}
    by_family = variance_components(traits, related, **options)
    assert by_family.resampling == "families"
    dense = variance_components(traits, related.toarray() + 1e-6, **options | {"bootstrap": 30})
    assert dense.resampling == "parametric"
    ratio = np.ptp(dense.heritability_interval) / np.ptp(by_family.heritability_interval)
    assert 0.55 < ratio < 1.8


def test_an_estimate_on_the_boundary_keeps_its_spread(rng):
    # Identical twins who disagree: no resample finds any heritability.
    pairs = 100
    related = np.kron(np.eye(pairs), np.ones((2, 2)))
    traits = np.outer(rng.standard_normal(pairs), [1, -1]) + 0.3 * rng.standard_normal((pairs, 2))
    fit = variance_components(traits.ravel(), related, bootstrap=20)
    # Under no heritability, the twins' correlation has the standard error 1 / sqrt(pairs).
    np.testing.assert_allclose(fit.heritability_interval, [0, 1.96 / pairs**0.5], atol=1e-3)


def test_standard_errors_of_shares_match_their_spread_over_data_sets(rng):
    related, family = twin_study(400)
    truth = [random_correlation(rng, 3) + np.eye(3) for _ in "ge"]
    fits = [variance_components(draw(rng, related, family, *truth), related) for _ in range(80)]
    information = Information(np.array(truth), loadings(split_families([related])))
    for own in ([0], [0, 1, 2]):
        spread = np.std([fit.shares(own)[0] for fit in fits])
        assert information.share_errors(np.array(own))[0] == pytest.approx(spread, rel=0.2)


def test_fits_that_cannot_be_trusted_say_so(rng):
    traits, related, _, _ = simulated(rng, 100, 4)
    with pytest.warns(DataWarning, match="did not converge"):
        assert not variance_components(traits, related, max_iterations=1).converged
    with pytest.warns(DataWarning, match="no maximum"):
        variance_components(np.repeat(traits[:, 0], 2), np.kron(np.eye(100), np.ones((2, 2))))


PAIRS = np.kron(np.eye(10), np.ones((2, 2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relatedness": np.eye(20)}, "no related subjects"),
        ({"relatedness": 2 * PAIRS - np.eye(20)}, "far from positive semi-definite"),
        ({"relatedness": np.triu(PAIRS)}, "not symmetric"),
        ({"relatedness": np.eye(20) + 1}, "equally related"),
        ({"relatedness": PAIRS[1:, 1:]}, "for 20 subjects"),
        ({"households": np.arange(20) // 2}, "MZ and DZ"),
        ({"design": np.ones((20, 2))}, "confounds are collinear"),
        ({"traits": np.eye(20)}, "more components than subjects"),
        ({"traits": np.outer(np.arange(20), (1, 2))}, "trait 1 follows from trait 0"),
    ],
)
def test_faults(rng, options, message):
    with pytest.raises(InputError, match=message):
        variance_components(**{"traits": rng.standard_normal(20), "relatedness": PAIRS} | options)


def test_confounds_get_squares_and_indicators(rng):
    age = rng.uniform(20, 40, 30)
    sex = np.arange(30.0) % 2
    design, names = confound_design({"age": age, "sex": sex, "site": np.array([*"abc"] * 10)}, 30)
    assert names == ["the mean", "age", "age squared", "sex", "site=b", "site=c"]
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, age**2)[0], age**2)
    with pytest.raises(InputError, match="collinear: months follows from age"):
        confound_design({"age": age, "months": 12 * age}, 30)
