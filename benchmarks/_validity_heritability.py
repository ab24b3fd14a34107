"""Validity of heritability's tests and intervals."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._validity import error_row, quietly, real_edges
from benchmarks.harness import DATA, Row
from brainloom.genetics import (
    GeneticLink,
    genetic_link,
    modes,
    trait_heritability,
    variance_components,
)
from brainloom.genetics.univariate import overall_heritability
from brainloom.stats.permutation import adjust_holm
from tests.heritability.cohorts import draw, random_correlation, twin_study
from tests.heritability.links import linked_blocks


def single_traits(folder: Path) -> Iterator[Row]:
    """Traits of 420 twins and siblings: normal noise; the BMI, height and weight of Australian
    twins, dealt out to the families at random and with their gaps; and a planted heritability or
    shared environment of 0.4. With a shared environment in the model, the other is 0.4."""
    related, family = twin_study(420)
    rng = np.random.default_rng(0)
    size = 1000

    def planted(genetic: float, shared: float = 0) -> np.ndarray:
        parts = [np.eye(100) * share for share in (genetic, 1 - genetic - shared, shared)]
        return np.hstack([draw(rng, related, family, *parts) for _ in range(size // 100)])

    real = pd.read_csv(DATA / "twins/australian_twins/twinData.csv")[["bmi1", "ht1", "wt1"]]
    dealt = np.hstack([rng.permutation(real.to_numpy())[:420] for _ in range(size // 3)])
    heritable = trait_heritability(planted(0.4), related)
    noise = rng.normal(size=(420, 100, 68))
    fits = [trait_heritability(study, related) for study in noise.swapaxes(0, 1)]
    yield error_row("A trait's p, noise", [fit.p < 0.05 for fit in fits], heritable.p < 0.05)
    yield error_row("Any of 68 p_fdr, noise", [fit.p_fdr.min() < 0.05 for fit in fits])
    yield error_row("Any of 68 p_fwe, noise", [adjust_holm(fit.p).min() < 0.05 for fit in fits])
    yield error_row("A trait's p, shuffled families", trait_heritability(dealt, related).p < 0.05)
    yield error_row("Its interval, at 0.4", (heritable.lower > 0.4) | (heritable.upper < 0.4))
    homes, genes, both = (
        trait_heritability(planted(*shares), related, households=family)
        for shares in ((0, 0.4), (0.4, 0), (0.4, 0.4))
    )
    assert genes.shared_p is not None and both.shared_p is not None
    assert both.shared_lower is not None and both.shared_upper is not None
    yield error_row("p beside a shared environment", homes.p < 0.05, both.p < 0.05)
    yield error_row("The shared environment's p", genes.shared_p < 0.05, both.shared_p < 0.05)
    missed = [both.lower > 0.4, both.shared_lower > 0.4]
    yield error_row(
        "Both intervals", np.logical_or(missed, [both.upper < 0.4, both.shared_upper < 0.4])
    )


def overall_share(folder: Path) -> Iterator[Row]:
    """The interval for all traits together. Noise and planted traits are of 420 twins and siblings;
    planted ones have random correlations and heritabilities from 0 to 0.6. Real traits are edges of
    60 unrelated children (CNI-TLC 2019), dealt into made-up families."""
    related, family = twin_study(420)
    rng = np.random.default_rng(1)
    for width in (10, 68):
        null = []
        outcomes = []
        missed = []
        shares = np.linspace(0, 0.6, width)
        for _ in range(200):
            null.append(overall_heritability(rng.normal(size=(420, width)), related).lower[0] > 0)
            parts = [
                random_correlation(rng, width) * np.sqrt(np.outer(variances, variances))
                for variances in (shares, 1 - shares)
            ]
            fit = overall_heritability(draw(rng, related, family, *parts), related)
            outcomes.append(fit.lower[0] > 0)
            missed.append(not fit.lower[0] <= 0.3 <= fit.upper[0])
        yield error_row(f"Overall interval leaves out 0, {width} traits", null, outcomes)
        yield error_row(f"It misses a planted 0.3, {width} traits", missed)
    edges = real_edges()
    related = twin_study(60)[0]
    sets = (rng.permutation(edges[:, rng.choice(edges.shape[1], 68)]) for _ in range(200))
    null = [overall_heritability(study, related).lower[0] > 0 for study in sets]
    yield error_row("It leaves out 0, 68 real edges in made-up families", null)


def joint_intervals(folder: Path) -> Iterator[Row]:
    """The joint fit's intervals, from 39 resamples, for 4 traits of 420 twins and siblings with
    heritability 0.5. Only the first two traits correlate genetically, at 0.6. 60 data sets."""
    related, family = twin_study(420)
    rng = np.random.default_rng(2)
    genetic = np.eye(4) / 2
    pairs = np.triu_indices(4, 1)
    genetic[0, 1] = genetic[1, 0] = 0.3
    correlations = []
    slopes = []
    strengths = []
    loadings = []

    def first_mode(covariance: np.ndarray) -> np.ndarray:
        true_modes = modes.principal_modes(covariance, np.arange(4), np.ones(4))
        return np.r_[
            true_modes.strengths[0],
            true_modes.patterns[0] * np.sign(true_modes.patterns[0, :2].sum()),
        ]

    with quietly():
        for seed in range(60):
            traits = draw(rng, related, family, genetic, np.eye(4) / 2)
            fit = variance_components(traits, related, bootstrap=39, seed=seed)
            lower, upper = fit.interval(lambda draw: draw.genetic_correlation[pairs])
            correlations.append((lower > 0) | (upper < 0))
            lower, upper = fit.interval(lambda draw: modes.slopes(draw.genetic, 0)[1:])
            slopes.append((lower > 0) | (upper < 0))
            lower, upper = fit.interval(lambda draw: first_mode(draw.genetic))
            missed = (lower > first_mode(genetic)) | (upper < first_mode(genetic))
            strengths.append(missed[0])
            loadings.append(missed[1:])
    for name, covered in (("genetic correlation", correlations), ("genetic slope", slopes)):
        yield error_row(f"A {name} leaves out 0", np.array(covered)[:, 1:], np.array(covered)[:, 0])
    yield error_row("The first mode's share of variance is missed", strengths)
    yield error_row("Its loadings are missed", loadings)


def genetic_links(folder: Path) -> Iterator[Row]:
    """Two blocks of 10 traits in 402 people: 134 families of three, half with identical twins.
    Heritabilities fall from 0.7 to 0.2. A linked environment correlates 0.8 in all ten pairs of
    traits, and a linked home 1 in the first pair. For power, the first pair has a genetic
    correlation of 0.8. 199 flips of sign."""
    rng = np.random.default_rng(30)

    def links(draws: int, **truth: float) -> list[GeneticLink]:
        return [
            genetic_link(**linked_blocks(rng, **truth), permutations=199, seed=seed)
            for seed in range(draws)
        ]

    planted = links(200, genes=0.8)
    genetic = [link.p <= 0.05 for link in planted]
    familial = [link.p_familial <= 0.05 for link in planted]
    nuisances = {
        "linked environments": {"own": 0.8},
        "those with age, sex and 20 sites": {"own": 0.8, "sites": 20},
        "a linked home": {"home": 1.0},
    }
    for name, truth in nuisances.items():
        null = links(600, **truth)
        yield error_row(f"Shared genes, {name}", [link.p <= 0.05 for link in null], genetic)
        if "home" not in truth:
            errors = [link.p_familial <= 0.05 for link in null]
            yield error_row(f"A familial link, {name}", errors, familial)
    for kind in ("genetic", "familial"):
        passed = [mode for link in planted if (mode := getattr(link, kind))]
        mean = np.mean([mode.correlation for mode in passed])
        missed = [not mode.lower <= 0.8 <= mode.upper for mode in passed]
        what = f"The {kind} mode's interval misses the true 0.8 (mean estimate {mean:.2f})"
        yield error_row(what, missed, warned="it is of the estimated mode, which is weaker")


BENCHMARKS = [single_traits, overall_share, joint_intervals, genetic_links]
