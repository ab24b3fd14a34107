"""Validity and power of the linear test where a few people carry the design."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks._validity import children, error_row, rate
from benchmarks.harness import Row
from brainloom.stats import linear_test

Draw = tuple[np.ndarray, np.ndarray, dict[str, Any]]  # values, what is tested, further arguments
_NULLS = 500
_PLANTED = 100
_PERMUTATIONS = 99


@cache
def _edges() -> np.ndarray:
    upper = np.triu_indices(29, 1)
    edges = np.arctanh([np.corrcoef(child[:, ::4].T)[upper] for child in children()])
    return np.asarray(edges - edges.mean(axis=0))


def _real(rng: np.random.Generator, count: int) -> np.ndarray:
    return _edges()[rng.permutation(60)[:count]]


def _groups(rng: np.random.Generator, few: int, many: int, spread: float, share: float = 1) -> Draw:
    first = np.arange(few + many) < few
    values = _real(rng, few + many)
    values[np.ix_(first, np.arange(values.shape[1]) < share * values.shape[1])] *= spread
    return values, first, {}


def _skewed_slope(rng: np.random.Generator, rising: bool) -> Draw:
    motion = rng.lognormal(-2.3, 1, 60)
    spread = np.sqrt(1 + motion / 0.2) if rising else np.ones(60)
    return _real(rng, 60) * spread[:, None], motion, {}


def _skewed_features(rng: np.random.Generator) -> Draw:
    values = _real(rng, 60)
    return np.exp(values / values.std(axis=0)), np.arange(60) < 15, {}


def _interaction(rng: np.random.Generator) -> Draw:
    values, first, _ = _groups(rng, 15, 45, 1.5)
    amount = rng.lognormal(0, 0.5, 60)
    return values, first * amount, {"covariates": np.column_stack([first, amount])}


def _siblings(rng: np.random.Generator, families: np.ndarray, affected: int) -> Draw:
    shared = rng.standard_normal((families.max() + 1, 190))[families]
    values = (shared + rng.standard_normal(shared.shape)) / np.sqrt(2)
    return values, families < affected, {"families": families}


_PAIRS_AND_SINGLES = np.r_[np.repeat(np.arange(20), 2), np.arange(20, 50)]
_DESIGNS: dict[str, Callable[[np.random.Generator], Draw]] = {
    "30 against 30": lambda rng: _groups(rng, 30, 30, 1),
    "7 against 53": lambda rng: _groups(rng, 7, 53, 1),
    "4 against 56": lambda rng: _groups(rng, 4, 56, 1),
    "4 against 40, with 1.5 times the SD": lambda rng: _groups(rng, 4, 40, 1.5),
    "The same in a tenth of the features": lambda rng: _groups(rng, 4, 40, 1.5, 0.1),
    "8 against 40, noisy in a tenth of the features": lambda rng: _groups(rng, 8, 40, 1.5, 0.1),
    "A slope on a skewed amount": lambda rng: _skewed_slope(rng, False),
    "The same, with noise that rises with it": lambda rng: _skewed_slope(rng, True),
    "Skewed features, 15 against 45": _skewed_features,
    "Group by slope, 15 noisy against 45": _interaction,
    "15 sibling pairs against 15": lambda rng: _siblings(rng, np.arange(60) // 2, 15),
    "20 sibling pairs against 29 unrelated": lambda rng: _siblings(rng, _PAIRS_AND_SINGLES, 21),
}


def lopsided_designs(folder: Path) -> Iterator[Row]:
    """406 edges of 60 children (CNI-TLC 2019) in a random order, as Fisher's z; for siblings, 190
    normal features of which half the variance is the family's. 99 permutations. A warning would
    stop the benchmark."""
    for name, draw in _DESIGNS.items():
        rng = np.random.default_rng(1)
        single = []
        familywise = []
        for seed in range(_NULLS):
            values, tested, arguments = draw(rng)
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                test = linear_test(
                    values, tested, permutations=_PERMUTATIONS, seed=seed, **arguments
                )
            single.append(test.p[seed % 20 :: 20][:9] <= 0.05)
            familywise.append(test.p_fwe.min() <= 0.05)
        yield error_row(f"{name}: one edge", single)
        yield error_row(f"{name}: any p_fwe", familywise)


def _least_squares_p(test: Any, freedom: int) -> np.ndarray:
    return np.asarray(2 * stats.t.sf(np.abs(test.statistic), freedom))


def linear_power(folder: Path) -> Iterator[Row]:
    """The same edges. Five get an effect of 2.8 standard errors, and are tested at an uncorrected
    5% with 999 permutations, beside least squares' own p-value. Siblings differ from the others by
    1.5 SD in five features, and are tested family-wise. For the FDR, five of 5,000 normal features
    have an effect of 6 standard errors in 30 against 30, with 5,000 permutations."""
    rng = np.random.default_rng(2)
    for few, many in ((30, 30), (7, 53), (4, 56)):
        ours = []
        theirs = []
        for seed in range(_PLANTED):
            values, first, _ = _groups(rng, few, many, 1)
            edges = rng.permutation(values.shape[1])[:5]
            error = values[:, edges].std(axis=0) * np.sqrt(1 / few + 1 / many)
            values[np.ix_(first, edges)] += 2.8 * error
            test = linear_test(values, first, permutations=999, seed=seed)
            ours.append(test.p[edges] <= 0.05)
            theirs.append(_least_squares_p(test, 58)[edges] <= 0.05)
        met = bool(np.mean(ours) >= np.mean(theirs) - 0.05) if few == many else None
        target = "within 5 points" if few == many else ""
        peer = f"least squares: {np.mean(theirs):.1%}"
        yield Row(f"Power, {few} against {many}", rate(ours), peer, target, met)

    hits = []
    for seed in range(_PLANTED):
        values, first, arguments = _siblings(rng, _PAIRS_AND_SINGLES, 21)
        values[first, :5] += 1.5
        test = linear_test(values, first, permutations=999, seed=seed, **arguments)
        hits.append(test.p_fwe[:5] <= 0.05)
    met = bool(np.mean(hits) >= 0.9)
    yield Row("Power, sibling pairs against unrelated", rate(hits), "", "90%", met)

    ours = []
    theirs = []
    first = np.arange(60) < 30
    for seed in range(40):
        values = rng.standard_normal((60, 5000))
        values[first, :5] += 6 * np.sqrt(2 / 30)
        test = linear_test(values, first, seed=seed)
        ours.append(test.p_fdr[:5] <= 0.05)
        theirs.append(stats.false_discovery_control(_least_squares_p(test, 58))[:5] <= 0.05)
    peer = f"least squares: {np.mean(theirs):.1%}"
    yield Row("Power of the FDR", rate(ours), peer, "90%", bool(np.mean(ours) >= 0.9))


BENCHMARKS = [lopsided_designs, linear_power]
