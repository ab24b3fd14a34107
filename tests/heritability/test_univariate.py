"""Single traits against the likelihood written out in full, and against the joint fit's code."""

import numpy as np
import pytest
from scipy import optimize, stats

from brainloom.errors import InputError
from brainloom.genetics import trait_heritability, variance_components
from brainloom.genetics.univariate import overall_heritability
from tests.heritability.cohorts import draw, twin_study


def deviance(trait, design, covariance):
    inverse = np.linalg.inv(covariance)
    gram = design.T @ inverse @ design
    cross = design.T @ inverse @ trait
    squares = trait @ inverse @ trait - cross @ np.linalg.solve(gram, cross)
    logs = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(gram)[1]
    return logs + (len(trait) - design.shape[1]) * np.log(squares)


def study(seed, count=120, shared=0.0):
    rng = np.random.default_rng(seed)
    related, family = twin_study(count)
    shares = np.array([0, 0.3, 0.6, 0.69])
    traits = draw(rng, related, family, *map(np.diag, (shares + 1e-9, 1 - shared - shares)))
    traits += (
        np.sqrt(shared) * rng.normal(size=(count, 4))[np.unique(family, return_inverse=True)[1]]
    )
    design = np.column_stack([np.ones(count), rng.normal(size=count)])
    traits[:, 1:][rng.random((count, 3)) < 0.06] = np.nan
    return traits + 50 * design[:, 1:], related.toarray(), design, np.array(family)


@pytest.mark.parametrize("linked", [0, 0.02])
def test_estimate_interval_and_p_follow_the_likelihood(linked):
    traits, related, design, _ = study(0)
    related = (1 - linked) * related + linked
    fit = trait_heritability(traits, related, design)
    for column, trait in enumerate(traits.T):
        own = np.isfinite(trait)

        def at(share, own=own, trait=trait):
            covariance = share * related[own][:, own] + (1 - share) * np.eye(own.sum())
            return deviance(trait[own], design[own], covariance)

        best = optimize.minimize_scalar(at, bounds=(0, 0.999), options={"xatol": 1e-8})
        assert fit.n[column] == own.sum()
        assert fit.heritability[column] == pytest.approx(best.x, abs=1e-5)
        for end in (fit.lower[column], fit.upper[column]):
            gap = at(end) - best.fun
            assert gap < 3.8415 if end == 0 else gap == pytest.approx(3.8415, abs=2e-3)
        expected = stats.chi2.sf(at(0) - best.fun, 1) / 2 if best.x > 1e-6 else 1
        assert fit.p[column] == pytest.approx(expected, rel=1e-4)
    np.testing.assert_allclose(fit.p_fdr, stats.false_discovery_control(fit.p))


def test_a_shared_environment_equals_the_joint_fit_of_one_trait():
    traits, related, design, family = study(1, 200, 0.3)
    fit = trait_heritability(traits, related, design, households=family)
    for column, trait in enumerate(traits.T):
        own = np.isfinite(trait)
        given = (trait[own], related[own][:, own], design[own])
        full = variance_components(*given, households=family[own])
        found = [fit.heritability[column], fit.shared[column]]
        np.testing.assert_allclose(found, full.shares()[:2], atol=1e-3)
        ratio = 2 * (full.log_likelihood - variance_components(*given).log_likelihood)
        if fit.shared[column] > 0:
            assert fit.shared_p[column] == pytest.approx(stats.chi2.sf(ratio, 1) / 2, rel=0.02)


def test_traits_that_cannot_be_fitted_are_nan_and_leave_the_others_alone():
    traits, related, _, family = study(2)
    strangers = np.full(len(traits), np.nan)
    first = np.unique(family, return_index=True)[1]
    strangers[first] = traits[first, 0]
    odd = np.column_stack([np.full(len(traits), 0.1), strangers * np.nan, strangers])
    fit = trait_heritability(np.hstack([odd, traits]), related)
    assert np.isnan([fit.heritability[:3], fit.p_fdr[:3]]).all()
    np.testing.assert_allclose(fit.p_fdr[3:], trait_heritability(traits, related).p_fdr)
    with pytest.raises(InputError, match="no related subjects"):
        trait_heritability(traits, np.eye(len(traits)))


def test_noise_is_not_heritable():
    related, _ = twin_study(400)
    noise = np.random.default_rng(0).normal(size=(400, 2040))
    assert 0.03 < (trait_heritability(noise, related).p < 0.05).mean() < 0.07
    assert sum(overall_heritability(one, related).lower[0] > 0 for one in np.hsplit(noise, 30)) < 4


def test_the_joint_fits_interval_holds_0_on_noise():
    noise = np.random.default_rng(1).normal(size=(420, 20))
    fit = variance_components(noise, twin_study(420)[0], bootstrap=20)
    assert fit.heritability > 0.05 and fit.heritability_interval[0] == 0


def test_copies_of_a_trait_add_no_evidence():
    traits, related, design, _ = study(3, 400)
    alone = trait_heritability(traits[:, 2], related, design)
    copies = overall_heritability(np.tile(traits[:, 2:3], 20), related, design)
    for name in ("heritability", "lower", "upper"):
        np.testing.assert_allclose(getattr(copies, name), getattr(alone, name), atol=2e-3)
