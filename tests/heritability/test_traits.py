"""Traits as they come: skewed, wild, of few values, or repeated."""

import numpy as np
import pytest
from scipy import optimize, stats

from brainloom.genetics import trait_heritability
from brainloom.genetics.univariate import overall_heritability
from tests.heritability.cohorts import draw, twin_pairs, twin_study, twin_traits
from tests.heritability.test_univariate import deviance

IDENTICAL = np.arange(600) < 300
RELATED, FAMILY = twin_pairs(IDENTICAL)


def test_a_skew_or_a_wild_value_decides_nothing(rng):
    trait = twin_traits(rng, IDENTICAL, 1, 0.6) + 10
    wild = trait.copy()
    wild[7] *= 100
    traits = np.hstack([trait, wild, np.exp(2 * trait)])
    fit = trait_heritability(traits, RELATED)
    assert fit.scale.tolist() == ["observed", "trimmed", "ranks"]
    assert np.ptp(fit.heritability) < 0.02
    assert trait_heritability(wild, RELATED, scale="observed").heritability[0] < 0.1


def test_the_threshold_model_maximises_the_bivariate_normal_likelihood(rng):
    cases = twin_traits(rng, IDENTICAL, 1, 0.6)[:, 0] > 0.8
    cut = stats.norm.ppf(cases.mean())
    counts = cases.reshape(-1, 2).sum(axis=1)

    def at(share):
        total = 0
        for kind, correlation in ((IDENTICAL, share), (~IDENTICAL, share / 2)):
            both = stats.multivariate_normal.cdf(
                [cut, cut], cov=[[1, correlation], [correlation, 1]]
            )
            chances = np.array([1 - 2 * cases.mean() + both, cases.mean() - both, both])
            total -= 2 * np.log(chances[counts[kind]]).sum()
        return total

    best = optimize.minimize_scalar(at, bounds=(0, 0.99))
    fit = trait_heritability(cases, RELATED)
    assert fit.scale[0] == "liability"
    assert fit.heritability[0] == pytest.approx(best.x, abs=0.005)
    assert stats.chi2.isf(2 * fit.p[0], 1) == pytest.approx(at(0) - best.fun, abs=0.02)
    assert overall_heritability(cases, RELATED).heritability == fit.heritability


def test_ordinal_and_sparse_traits_of_siblings_recover_their_liability(rng):
    related, family = twin_study(1200)
    liability = draw(rng, related, family, 0.6 * np.eye(40), 0.4 * np.eye(40))
    age = rng.normal(size=family.max() + 1)[family]
    liability += 0.7 * age[:, None]
    design = np.column_stack([np.ones(1200), age])
    for traits in (np.digitize(liability, [-1, 0, 1.2]), np.exp(liability) * (liability > 0.7)):
        fit = trait_heritability(traits, related, design)
        assert set(fit.scale) == {"liability"}
        assert fit.heritability.mean() == pytest.approx(0.6, abs=0.05)
        assert np.mean((fit.lower <= 0.6) & (fit.upper >= 0.6)) >= 0.85


def test_a_diagnosis_among_strangers_is_on_the_scale_of_liability(rng):
    genes = rng.normal(size=(600, 300)) / np.sqrt(300)
    liability = 0.5**0.5 * (genes @ rng.normal(size=(300, 60)) + rng.normal(size=(600, 60)))
    fit = trait_heritability(liability > 0.5, genes @ genes.T)
    assert fit.heritability.mean() == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("with_home", [False, True])
def test_repeated_records_maximise_the_full_likelihood(with_home):
    rng = np.random.default_rng(3)
    related, family = twin_study(120)
    person = rng.permutation(np.repeat(np.arange(120), rng.integers(1, 4, 120)))
    trait = draw(rng, related, family, [[0.5]], [[0.2]], [[0.2]])[person, 0]
    trait += 0.6 * rng.normal(size=len(person))
    design = np.column_stack([np.ones(len(person)), rng.normal(size=len(person))])
    related = related.toarray()[np.ix_(person, person)]
    homes = family[person] if with_home else None
    parts = [related, np.equal.outer(person, person)]
    if with_home:
        parts.append(np.equal.outer(homes, homes))

    def at(variances):
        return deviance(trait, design, np.tensordot(variances, parts, 1) + np.eye(len(person)))

    best = optimize.minimize(at, np.ones(len(parts)), bounds=[(0, 50)] * len(parts))
    fit = trait_heritability(trait, related, design, households=homes, people=person)
    assert fit.n[0] == 120
    assert fit.heritability[0] == pytest.approx(best.x[0] / (1 + best.x.sum()), abs=0.01)


def test_ancestry_is_adjusted_for_unless_a_design_is_given(rng):
    cohort = np.arange(300) < 200
    genes = rng.normal(size=(300, 1500)) + 0.25 * np.outer(cohort, rng.normal(size=1500))
    genes -= genes.mean(axis=0)
    traits = rng.normal(size=(300, 200)) + 0.7 * cohort[:, None]
    related = genes @ genes.T / 1500
    assert np.mean(trait_heritability(traits, related).p < 0.05) < 0.1
    assert np.mean(trait_heritability(traits, related, np.ones(300)).p < 0.05) > 0.5
