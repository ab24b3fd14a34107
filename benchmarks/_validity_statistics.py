"""Validity of the linear model: each design, and each correction."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks._validity import children, error_row, quietly
from benchmarks._visits import nulls_of_visits
from benchmarks.harness import Row
from brainloom.io.spaces import Part
from brainloom.stats import clusters
from brainloom.stats.features import assess_features, fitted_pieces, scheme_for
from brainloom.stats.linear import Design, LinearModel
from brainloom.stats.regression import Regression
from brainloom.topology import inference

_NULLS = 600
_PLANTED = 40
_PERMUTATIONS = 99
_REGIONS = 29
_NUMBER = np.arange(60)
_UPPER = np.triu_indices(_REGIONS, 1)
_SHORT_SITE = _NUMBER < 20
_LOPSIDED = (_NUMBER < 10) | (_NUMBER >= 58)
_AGE = np.exp(-_NUMBER / 25)


def _edges(frames: slice) -> np.ndarray:
    return np.arctanh([np.corrcoef(child[frames, ::4].T)[_UPPER] for child in children()])


def _designs() -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """Whose scans are short, and the arguments of `Regression.of`."""
    few = _NUMBER < 15
    sites = {"tested": _LOPSIDED, "covariates": _SHORT_SITE}
    third = _NUMBER % 3 == 0
    return {
        "Two groups, 15 short scans and 45 long": (few, {"tested": few}),
        "Groups of 10:10 at a site of short scans and 2:38 at another": (_SHORT_SITE, sites),
        "The same, permuted within sites": (_SHORT_SITE, sites | {"blocks": _SHORT_SITE}),
        "The same, with a tenth of the values missing": (_SHORT_SITE, sites),
        "Three groups, the smallest of short scans": (few, {"tested": np.c_[few, _NUMBER >= 35]}),
        "A slope, with short scans at its far end": (few, {"tested": _AGE}),
        "A group by slope interaction": (
            third,
            {"tested": third * _AGE, "covariates": np.c_[third, _AGE]},
        ),
        "A mean against zero: halves of one scan, in a random order": (few, {"tested": None}),
        "Two visits: the two halves of a scan as they came": (few, {"tested": None}),
        "Families of two, 8 against 22": (few, {"tested": _NUMBER < 16, "families": _NUMBER // 2}),
    }


def _draw(
    name: str, short: np.ndarray, data: dict[str, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    order = rng.permutation(60)
    if name.startswith("A mean"):
        return (data["first"] - data["second"]) * rng.choice([-1, 1], (60, 1))
    if name.startswith("Two visits"):
        # Real halves may differ, so people are drawn from a population whose mean change is 0.
        change = data["first"] - data["second"]
        return (change - change.mean(axis=0))[rng.integers(60, size=60)]
    if name.startswith("Families"):
        return np.stack([data["first"][order[:30]], data["second"][order[:30]]], 1).reshape(60, -1)
    values = np.where(short[:, None], data["short"][order], data["long"][order])
    values[rng.random(values.shape) < 0.1 * ("missing" in name)] = np.nan
    return values


def _real() -> dict[str, np.ndarray]:
    cuts = {"long": slice(128), "short": slice(40), "first": slice(64), "second": slice(64, 128)}
    data = {name: _edges(frames) for name, frames in cuts.items()}
    # Cutting a scan also changes its expected z a little, which would be a true difference.
    data["short"] += data["long"].mean(axis=0) - data["short"].mean(axis=0)
    return data


def linear_designs(folder: Path) -> Iterator[Row]:
    """406 edges of 60 children (CNI-TLC 2019), as Fisher's z, with random labels and 99
    permutations. Short scans are cut to 40 frames and long ones to 128, and given the same mean.
    For power, the ten edges among five regions get an effect of about t = 5. Components are of
    t > 3.1. The FDR needs finer p-values, so it has 599 permutations, of those edges and ten
    others."""
    rng = np.random.default_rng(7)
    data = _real()
    graph = clusters.Edges(*_UPPER, _REGIONS)
    planted = np.flatnonzero(_UPPER[1] < 5)
    for name, (short, arguments) in _designs().items():
        design = Regression.of(count=60, **arguments)
        results = []
        nulls = _NULLS // 3 if "missing" in name else _NULLS
        for effect, draws in ((0, nulls), (5, _PLANTED)):
            results.append(outcomes := defaultdict(list))
            for number in range(draws):
                values = _draw(name, short, data, rng)
                values[:, planted] += effect * np.outer(
                    design.directions[:, 0], np.nanstd(values[:, planted], axis=0)
                )
                with quietly():
                    scheme = scheme_for(values, design, _PERMUTATIONS, rng)
                test = assess_features(values, scheme).test
                features = planted if effect else (number * 10 + np.arange(10)) % values.shape[1]
                outcomes["one edge"] += list(test.p[features] <= 0.05)
                outcomes["a 95% interval that misses 0"] += list(
                    ((test.lower > 0) | (test.upper < 0))[..., features].ravel()
                )
                outcomes["any p_fwe"].append(np.nanmin(test.p_fwe) <= 0.05)
                few = values[:, np.union1d(planted, np.arange(10) * 40 + 5)]
                with quietly():
                    finer = assess_features(few, scheme_for(few, design, 599, rng)).test
                outcomes["any p_fdr"].append(np.nanmin(finer.p_fdr) <= 0.05)
                if "missing" not in name:
                    joined = clusters.find_clusters(
                        list(fitted_pieces(values, scheme)), scheme, graph, 3.1
                    )
                    outcomes["any component"].append((joined.p_fwe <= 0.05).any())
        for what, errors in results[0].items():
            yield error_row(f"{name}: {what}", errors, results[1][what])


def clusters_and_enhancement(folder: Path) -> Iterator[Row]:
    """Smoothed noise on a grid of 12 x 12 x 4, in 12 people against 28, the 12 with 1.5 times the
    SD and rougher noise; 99 permutations. For power, 27 voxels differ by 1.5 SD."""
    rng = np.random.default_rng(8)
    first = np.arange(40) < 12
    part = Part("", (12, 12, 4), np.arange(576))
    design = Regression.of(first, count=40)
    results = []
    graph = clusters.Neighbours(part.pairs(), 576)
    blob = (part.voxels() < 3).all(axis=1)
    for effect, draws in ((0, 400), (1.5, _PLANTED)):
        results.append(outcomes := defaultdict(list))
        for _ in range(draws):
            maps = [
                ndimage.gaussian_filter(
                    rng.standard_normal(part.shape), 0.8 if is_first else 1.2, mode="wrap"
                )
                for is_first in first
            ]
            values = np.array([image.ravel(order="F") for image in maps])
            for members, spread in ((first, 1.5), (~first, 1)):
                values[members] *= spread / values[members].std()
            values += effect * np.outer(first, blob)
            scheme = scheme_for(values, design, _PERMUTATIONS, rng)
            pieces = list(fitted_pieces(values, scheme))
            outcomes["Any cluster of t > 3.1"].append(
                (clusters.find_clusters(pieces, scheme, graph, 3.1).p_fwe <= 0.05).any()
            )
            outcomes["Any voxel by enhancement"].append(
                clusters.enhance(pieces, scheme, graph).p_fwe.min() <= 0.05
            )
    yield from (error_row(what, errors, results[1][what]) for what, errors in results[0].items())


def topology_of_unequal_scans(folder: Path) -> Iterator[Row]:
    """The children's networks, 15 from scans cut to 40 frames against 45 of 128 frames, with 59
    permutations of the Wasserstein distance of cycles."""
    rng = np.random.default_rng(9)
    data = _real()
    design = Design(_NUMBER < 15)
    outcomes = []
    for _ in range(200):
        shuffles = design.shuffles(59, rng)
        model = LinearModel(np.tanh(_draw("", design.first, data, rng)), design, shuffles)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.warn_of_spread()
        p = inference.compare(model.group_means, shuffles, ["wasserstein"]).p_betti1
        outcomes.append((p <= 0.05, bool(caught)))
    rejected, warned = np.transpose(outcomes)
    yield error_row("Topology, all draws", rejected, warned=f"warns in {warned.mean():.0%}")
    yield error_row("Topology, significant without a warning", rejected & ~warned)


BENCHMARKS = [linear_designs, clusters_and_enhancement, nulls_of_visits, topology_of_unequal_scans]
