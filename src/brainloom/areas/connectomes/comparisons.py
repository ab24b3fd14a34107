"""Comparing the networks of two groups, without and with the quality figures."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.io.samples import Sample
from brainloom.io.tables import write_grid, write_table
from brainloom.stats.linear import Effects, LinearModel, compare_columns
from brainloom.stats.permutation import Progress
from brainloom.stats.shuffles import Shuffles
from brainloom.topology import inference


def topology_with_quality(
    edges: Array,
    sample: Sample,
    distances: Sequence[str],
    permutations: int,
    rng: np.random.Generator,
    progress: Progress,
) -> dict[tuple[str, str], float] | None:
    """Each distance's p-values with the quality figures in the model, if there are any."""
    if sample.quality.inseparable:
        features = ("betti0", "betti1", "network")
        return {(distance, feature): 1.0 for distance in distances for feature in features}
    if not sample.quality.names:
        return None
    design = sample.design.with_regression(sample.quality.design)
    shuffles = design.shuffles(permutations, rng)
    networks = LinearModel(edges, design, shuffles).group_means
    return dict(inference.compare(networks, shuffles, distances, progress).p_values)


def columns_with_quality(
    values: Array,
    sample: Sample,
    permutations: int,
    rng: Callable[[], np.random.Generator],
    progress: Progress = iter,
) -> tuple[Effects, dict[str, Array], dict[str, Any]]:
    """The tests of columns, a column of p-values with the quality figures, and sidecar fields."""
    effects, scheme = compare_columns(values, sample.design, permutations, rng(), progress)
    quality = {}
    if sample.quality.inseparable:
        quality["p_fwe_quality"] = np.ones(values.shape[1])
    elif sample.quality.names:
        design = sample.design.with_regression(sample.quality.design)
        adjusted, _ = compare_columns(values, design, permutations, rng(), progress)
        quality["p_fwe_quality"] = adjusted.p_fwe
    return effects, quality, sample.fields() | scheme.fields()


def write_comparison(
    networks: inference.Networks,
    shuffles: Shuffles,
    distances: Sequence[str],
    tests: Path,
    betti: Path,
    progress: Progress,
    p_quality: Mapping[tuple[str, str], float] | None = None,
) -> None:
    """Test the distances, and write them and the Betti plot. KS always runs, for the paper's p."""
    result = inference.compare(
        networks, shuffles, list(dict.fromkeys([*distances, "ks"])), progress
    )
    naive = inference.independent_edge_tests(*np.concatenate(networks(inference.OBSERVED)))
    rows = []
    for (distance, feature), value in result.distances.items():
        row: dict[str, Any] = {"distance": distance, "feature": feature, "value": value}
        row["p_permutation"] = result.p_values[distance, feature]
        if p_quality:
            row["p_quality"] = p_quality.get((distance, feature))
        if distance == "ks":
            row["log10_p_combinatorial"] = naive[feature][1] / math.log(10)
            row["log10_p_asymptotic"] = naive[feature][2] / math.log(10)
        rows.append(row)
    write_table(tests, rows)
    plot = asdict(inference.betti_plot(networks, len(shuffles)))
    columns: dict[str, Array] = {"threshold": plot["thresholds"]}
    for number in (0, 1):
        for name, part in {
            "first": "first",
            "second": "second",
            "null_lower": "lower",
            "null_upper": "upper",
        }.items():
            columns[f"betti{number}_{name}"] = plot[part][number]
    write_grid(betti, np.column_stack(list(columns.values())), list(columns))
