"""The tables of a topological comparison."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.io.tables import write_grid, write_table
from brainloom.stats.permutation import Progress
from brainloom.stats.shuffles import Shuffles
from brainloom.topology import inference


def write_comparison(
    networks: inference.Networks,
    shuffles: Shuffles,
    distances: Sequence[str],
    tests: Path,
    betti: Path,
    progress: Progress,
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
