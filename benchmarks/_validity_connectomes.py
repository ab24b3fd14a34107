"""Validity of the tests of topology, networks and twins."""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks._validity import children, error_row, quietly, real_edges
from benchmarks.harness import Row
from brainloom import fmri
from brainloom.areas.connectomes.communities import Systems, block_values
from brainloom.stats.edges import edges_by_region
from brainloom.stats.linear import Design, LinearModel, compare_columns
from brainloom.stats.shuffles import Shuffles
from brainloom.stats.twins import Twins
from brainloom.topology import inference

_NULLS = 400
_PLANTED = 40
_PERMUTATIONS = 59
Found = dict[str, list[bool]]


def _rows(null: Found, planted: Found) -> Iterator[Row]:
    for name, errors in null.items():
        label = "labelled as not valid" if "combinatorial" in name else ""
        yield error_row(name, errors, planted[name], warned=label)


def _curves(networks: inference.Networks, shuffles: Shuffles, what: str, outcomes: Found) -> None:
    result = inference.compare(networks, shuffles, ["wasserstein", "ks"])
    for (distance, curve), p in result.p_values.items():
        outcomes[f"{what}, {curve} by {distance}"].append(p <= 0.05)
    naive = inference.independent_edge_tests(*np.concatenate(networks(inference.OBSERVED)))
    for curve, (_, log_p, _) in naive.items():
        outcomes[f"{what}, {curve}, Chung et al.'s combinatorial p"].append(math.exp(log_p) <= 0.05)


def topology_and_networks(folder: Path) -> Iterator[Row]:
    """60 children (CNI-TLC 2019) split at random into 30 + 30 or 15 + 45, with 59 permutations.
    Topology uses 30 regions, and networks all 116. For power, one group's values are raised by one
    SD between participants."""
    rng = np.random.default_rng(0)
    edges = real_edges(30)
    directed = [fmri.prediction_correlation(child, 6) for child in children()]
    stacks = {n: np.array([getattr(d, n) for d in directed]) for n in ("strength", "duration")}
    systems = Systems.numbered(fmri.find_communities(stacks["strength"].mean(axis=0)))
    blocks = block_values(stacks, systems)[1]
    results = []
    for effect, draws in ((0, _NULLS), (1, _PLANTED)):
        results.append(outcomes := defaultdict(list))
        for number in range(draws):
            design = Design(first := rng.permutation(60) < (30 if number % 2 else 15))
            changed, means = (
                values + effect * np.outer(first, values.std(0)) for values in (edges, blocks)
            )
            shuffles = design.shuffles(_PERMUTATIONS, rng)
            networks = LinearModel(changed, design, shuffles).group_means
            _curves(networks, shuffles, "Groups", outcomes)
            plot = inference.betti_plot(networks, len(shuffles))
            gap = plot.first - plot.second
            outside = (gap < plot.lower) | (gap > plot.upper)
            outcomes["Groups, a point outside the plot's band"] += list(
                outside[plot.upper > plot.lower]
            )
            tests = compare_columns(means, design, _PERMUTATIONS, rng)[0]
            outcomes["Networks, one mean"].append(tests.p[number % len(tests.p)] <= 0.05)
            outcomes["Networks, any p_fwe"].append(tests.p_fwe.min() <= 0.05)
            outcomes["Networks, any p_fdr"].append(tests.p_fdr.min() <= 0.05)
    yield from _rows(*results)


def twins(folder: Path) -> Iterator[Row]:
    """The same children's 20 regions. A pair is the two halves of one child's scan, so its members
    are alike, and 35 pairs are called MZ at random. For power, DZ pairs are of two children."""
    rng = np.random.default_rng(1)
    upper = np.triu_indices(20, 1)
    results = []
    first, second = (
        np.array([np.corrcoef(child[half, ::6].T)[upper] for child in children()])
        for half in (slice(64), slice(64, None))
    )
    with quietly():
        for effect, draws in ((False, _NULLS), (True, _PLANTED)):
            results.append(outcomes := defaultdict(list))
            for number in range(draws):
                identical = rng.permutation(60) < 35
                other = second.copy()
                other[~identical] = np.roll(second[~identical], int(effect), axis=0)
                pairs = Twins(first, other, identical)
                shuffles = pairs.shuffles(_PERMUTATIONS, rng)
                _curves(inference.twin_networks(pairs, shuffles), shuffles, "Twins", outcomes)
                edges = pairs.test_traits(shuffles)
                hubs = pairs.test_means(edges_by_region(20), shuffles)
                for name, test in (("edge", edges), ("hub", hubs)):
                    outcomes[f"Twins, one {name}"].append(test.uncorrected[number % 20] <= 0.05)
                    outcomes[f"Twins, any {name}"].append(test.familywise.min() <= 0.05)
    yield from _rows(*results)


BENCHMARKS = [topology_and_networks, twins]
