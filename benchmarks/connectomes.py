"""Topology, twins and networks: speed, error rates and power. The paper is Chung et al. (2019)."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import gudhi
import numpy as np

from benchmarks.harness import DATA, Row, timed
from brainloom import fmri, stats, topology
from brainloom.areas.connectomes.communities import Systems, block_values
from brainloom.fmri.simulation.cohorts import module_labels
from brainloom.fmri.surrogates import surrogate_test
from brainloom.stats.edges import edge_mask, edges_by_region
from brainloom.stats.linear import Design, LinearModel, compare_columns
from brainloom.stats.twins import Twins
from brainloom.topology import distances, inference
from brainloom.topology.filtration import steps
from tests.connectomes.cohorts import modular_subjects, twin_networks

COHORTS = 400
PERMUTATIONS = 99


def betti_speed(folder: Path) -> Iterator[Row]:
    """Both Betti curves of a modular correlation matrix at 101 thresholds. The peer builds gudhi's
    simplex tree from the array and computes its persistence. The best of several runs each, after
    compilation, on one core."""
    thresholds = np.linspace(-1, 1, 101)
    for regions, repeats in ((116, 50), (1000, 4)):
        network = modular_subjects(np.random.default_rng(0), 1, regions)[0]
        filtration = np.where(np.eye(regions), -9, -network)

        def peer(filtration: np.ndarray = filtration) -> list[np.ndarray]:
            tree = gudhi.SimplexTree.create_from_array(filtration)
            tree.compute_persistence(persistence_dim_max=True)
            bars = (np.sort(tree.persistence_intervals_in_dimension(k), axis=0).T for k in (0, 1))
            return [
                np.searchsorted(a, -thresholds) - np.searchsorted(b, -thresholds) for a, b in bars
            ]

        ours, curves = timed(lambda n=network: topology.betti_curves(n, thresholds), repeats)
        theirs, expected = timed(peer, repeats)
        same = np.array_equal(curves, expected)
        verdict = "same" if same else "other"
        yield Row(
            f"Betti curves, {regions:,} regions",
            f"{ours * 1e3:.2g} ms ({theirs / ours:.0f} times); {verdict} curves",
            f"gudhi {theirs * 1e3:,.1f} ms",
            "10 times",
            same and theirs / ours >= 10,
        )


def twin_speed(folder: Path) -> Iterator[Row]:
    """131 MZ and 77 DZ simulated pairs with 116 regions, as in the paper, from their networks in
    memory. Each permutation recomputes all 6,670 MZ and DZ twin correlations."""
    first, second, identical = twin_networks(np.random.default_rng(0), 131, 77, 116, 0.3)
    both = ("wasserstein", "ks")
    topology.compare_twins(first, second, identical, 19, distances=both)
    seconds, _ = timed(
        lambda: topology.compare_twins(first, second, identical, 10_000, distances=both)
    )
    what = "10,000 permutations of 208 twin pairs"
    yield Row(f"{what}: Wasserstein and KS", f"{seconds:.1f} s", "", "about 30 s", seconds <= 30)
    twins = Twins(first[:, edge_mask(116)], second[:, edge_mask(116)], identical)
    shuffles = twins.shuffles(10_000, np.random.default_rng(0))
    seconds, _ = timed(
        lambda: (twins.test_traits(shuffles), twins.test_means(edges_by_region(116), shuffles))
    )
    yield Row(f"{what}: every edge and every hub", f"{seconds:.1f} s", "", "", None)


def _rate(what: str, p_values: dict[str, list[float]], names: list[str], least: float = 0) -> Row:
    """The share of rejections at 5%: an error rate, or with `least` a power."""
    rates = [np.mean(np.array(p_values[name]) <= 0.05) for name in names]
    text = "; ".join(f"{name} {rate:.1%}" for name, rate in zip(names, rates))
    if least:
        return Row(what, text, "", f"at least {least:.0%}", bool(min(rates) >= least))
    return Row(what, text, "", "at most 7.5%", bool(max(rates) <= 0.075))


def _unjudged(row: Row) -> Row:
    return Row(row.what, row.measured, "", "", None)


def _test_cohort(
    edges: np.ndarray, design: Design, rng: np.random.Generator, outcomes: dict[str, list[float]]
) -> None:
    shuffles = design.shuffles(PERMUTATIONS, rng)
    model = LinearModel(edges, design, shuffles)
    result = inference.compare(model.group_means, shuffles, ["wasserstein", "ks"])
    naive = inference.independent_edge_tests(*np.concatenate(model.group_means(inference.OBSERVED)))
    for k, feature in enumerate(naive):
        outcomes[f"Betti-{k}"].append(result.p_values["wasserstein", feature])
        outcomes[f"permuted KS Betti-{k}"].append(result.p_values["ks", feature])
        outcomes[f"combinatorial Betti-{k}"].append(math.exp(naive[feature][1]))
    outcomes["any edge"].append(compare_columns(edges, design, PERMUTATIONS, rng)[0].p_fwe.min())


_CURVES = ["Betti-0", "Betti-1"]
_HEADLINE = [*_CURVES, "any edge"]
_KS, _NAIVE = ([f"{kind} {name}" for name in _CURVES] for kind in ("permuted KS", "combinatorial"))


def simulated_errors(folder: Path) -> Iterator[Row]:
    """Rejections at 5% with 99 permutations, over 400 cohorts for a null and 100 for power. Groups
    are 12 + 12 subjects: correlations over 100 frames of 40 regions, each its module's signal plus
    noise of the same size. "Any edge" and "any hub" are family-wise. Null twins are 30 MZ and 20 DZ
    pairs of 20 regions, whose only likeness is a shared environment of 0.4."""
    rng = np.random.default_rng(1)
    first = np.arange(24) < 12
    for modules, draws in ((4, COHORTS), (5, 100)):
        outcomes: dict[str, list[float]] = defaultdict(list)
        for _ in range(draws):
            networks = np.concatenate([modular_subjects(rng, 12, 40, k) for k in (4, modules)])
            _test_cohort(networks[:, edge_mask(40)], Design(first), rng, outcomes)
        what = f"4 against {modules} modules"
        yield (
            _rate(what, outcomes, _HEADLINE)
            if modules == 4
            else _rate(what, outcomes, _CURVES, 0.9)
        )
        yield _unjudged(_rate(f"{what}, by the paper's distance", outcomes, _KS + _NAIVE))
    outcomes = defaultdict(list)
    for seed in range(COHORTS):
        twin, other, identical = twin_networks(rng, 30, 20, 20, 0.0, 0.4)
        result = topology.compare_twins(twin, other, identical, PERMUTATIONS, seed)
        twins = Twins(twin[:, edge_mask(20)], other[:, edge_mask(20)], identical)
        shuffles = twins.shuffles(PERMUTATIONS, rng)
        hubs = twins.test_means(edges_by_region(20), shuffles)
        edges = twins.test_traits(shuffles)
        values = result.p_betti0, result.p_betti1, edges.familywise.min(), hubs.familywise.min()
        for name, value in zip([*_HEADLINE, "any hub"], values):
            outcomes[name].append(value)
    yield _rate("Twins without heritability", outcomes, list(outcomes))


def _real_series() -> tuple[list[np.ndarray], np.ndarray]:
    root = DATA / "fmri/cni_adhd_rest"
    paths = sorted(root.glob("sub-*/timeseries_aal.csv"))
    with open(root / "phenotypic_training.csv") as stream:
        table = {row["Subj"]: row for row in csv.DictReader(stream)}
    rows = [table[path.parent.name] for path in paths]
    covariates = np.array([[float(row["Age"]), row["Sex"] == "F"] for row in rows])
    return [np.loadtxt(path, delimiter=",").T for path in paths], covariates


def real_errors(folder: Path) -> Iterator[Row]:
    """Rejections at 5% over 400 random splits of 60 children (CNI-TLC 2019, 116 regions) into 30 +
    30, with 99 permutations. Every other split adjusts for age and sex. "Any network" is the
    family-wise test of `networks`. For surrogates, 400 recordings are each put together from one
    region of 12 different children, and tested with 39 surrogates."""
    series, covariates = _real_series()
    rng = np.random.default_rng(2)
    edges = np.array([np.corrcoef(child.T)[edge_mask(116)] for child in series])
    directed = [fmri.prediction_correlation(child, 6) for child in series]
    stacks = {
        name: np.array([getattr(d, name) for d in directed]) for name in ("strength", "duration")
    }
    systems = Systems.numbered(fmri.find_communities(stacks["strength"].mean(axis=0)))
    blocks = block_values(stacks, systems)[1]
    outcomes = defaultdict[str, list[float]](list)
    off = edge_mask(12, directed=True)
    for number in range(COHORTS):
        design = Design(rng.permutation(60) < 30, covariates=covariates if number % 2 else None)
        _test_cohort(edges, design, rng, outcomes)
        outcomes["any network"].append(
            compare_columns(blocks, design, PERMUTATIONS, rng)[0].p_fwe.min()
        )
        mixed = np.array([series[k][:128, rng.integers(116)] for k in rng.permutation(60)[:12]]).T
        tested = surrogate_test(
            mixed,
            np.zeros(128),
            lambda x: fmri.prediction_correlation(x, 6).strength[off],
            39,
            number,
        )
        outcomes["any surrogate edge"].append(tested.familywise.min())
        outcomes["one surrogate edge"].append(tested.uncorrected[0])
    yield _rate("Random splits of real subjects", outcomes, [*_HEADLINE, "any network"])
    yield _unjudged(_rate("The same, by the paper's distance", outcomes, _KS + _NAIVE))
    yield _rate("Unrelated real series", outcomes, ["one surrogate edge", "any surrogate edge"])


def heritability(folder: Path) -> Iterator[Row]:
    """Falconer's index, averaged over the edges of 116 regions in 131 MZ and 77 DZ simulated pairs;
    and the twin correlations of log BMI in the complete pairs of the Australian twins (Martin and
    Jardine 1986, from OpenMx), beside NumPy's correlation of the double-entered pairs."""
    rng = np.random.default_rng(3)
    levels = (0.0, 0.3, 0.6)
    estimates = [
        np.nanmean(stats.twin_correlations(*twin_networks(rng, 131, 77, 116, level)).falconer)
        for level in levels
    ]
    for level, value in zip(levels, estimates):
        close = bool(abs(value - level) <= 0.05)
        yield Row(
            f"Planted heritability of {level}", f"index {value:.3f}", "", "within 0.05", close
        )
    with open(DATA / "twins/australian_twins/twinData.csv") as stream:
        rows = [r for r in csv.DictReader(stream) if not {r["bmi1"], r["bmi2"]} & {"", "NA"}]
    bmi = np.array([[float(row["bmi1"]), float(row["bmi2"])] for row in rows])
    identical = np.array([row["zygosity"].startswith("MZ") for row in rows])
    ours = stats.twin_correlations(*bmi.T, identical)
    mz, dz = (
        np.corrcoef(bmi[k].ravel(), bmi[k, ::-1].ravel())[0, 1] for k in (identical, ~identical)
    )
    yield Row(
        f"Twin correlations of BMI, {len(rows):,} pairs",
        f"MZ {ours.mz:.6f}, DZ {ours.dz:.6f}",
        f"MZ {mz:.6f}, DZ {dz:.6f}",
        "equal",
        bool(np.allclose([ours.mz, ours.dz], [mz, dz], rtol=1e-10)),
    )


# Rejections in percent, from the error rates in Tables 1 and 2, in the order of `_paper_draw`.
_PUBLISHED = {
    (20, 4, 4): "0 0 0 0 5; KS 4 1",
    (20, 5, 5): "0 0 0 0 6; KS 7 1",
    (20, 10, 10): "0 0 0 0 4; KS 0 0",
    (20, 4, 5): "37 60 67 85 10; KS 73 94",
    (20, 2, 4): "29 52 58 47 5; KS 82 100",
    (20, 5, 10): "6 20 22 28 4; KS 56 76",
    (100, 4, 4): "0 0 0 0 3; KS 26 54",
    (100, 5, 5): "0 0 0 0 5; KS 14 43",
    (100, 10, 10): "0 0 0 0 5; KS 5 5",
    (100, 4, 5): "49 63 65 84 7; KS 89 100",
    (100, 2, 4): "34 55 43 39 9; KS 97 100",
    (100, 5, 10): "6 14 21 28 2; KS 89 100",
}


def _paper_draw(rng: np.random.Generator, regions: int, modules: tuple[int, int]) -> np.ndarray:
    """The permutation p-values of the distances, then the two combinatorial ones."""
    base = rng.standard_normal((5, regions))
    leaders = [(module_labels(regions, k) - 1) * (regions // k) for k in modules]
    images = np.vstack([base[:, leader] + rng.normal(0, 0.1, base.shape) for leader in leaders])
    # The splits whose first group holds image 0; their mirror images give the same distances.
    first = [[0, *rest] for rest in combinations(range(1, 10), 4)]
    networks = []
    for rows in (first, [sorted(set(range(10)) - set(chosen)) for chosen in first]):
        centred = images[rows] - images[rows].mean(axis=1, keepdims=True)
        unit = centred / np.linalg.norm(centred, axis=1, keepdims=True)
        products = (unit.transpose(0, 2, 1) @ unit).reshape(len(rows), -1)
        networks.append(np.take(products, np.flatnonzero(edge_mask(regions)), axis=1))
    apart = [np.sqrt(np.maximum(1 - network, 0)) for network in networks]
    values = np.hstack(
        [
            distances.measure(*apart, ["l1", "l2", "linf"]),
            distances.measure(-apart[0], -apart[1], ["gromov_hausdorff"]),
            distances.measure(*networks, ["modularity"]),
            distances.measure(*apart, ["ks"]),
            distances.measure(*networks, ["wasserstein"]),
        ]
    )
    sizes = [part.shape[1] for part in steps(networks[0][:1])]
    naive = [
        math.exp(topology.log_p_combinatorial(gap, q)) for gap, q in zip(values[0, 5:7], sizes)
    ]
    return np.append((values >= values[0] * (1 - 1e-9)).mean(axis=0), naive)


def paper_tables(folder: Path) -> Iterator[Row]:
    """Tables 1 and 2 of Chung et al. (2019): 5 + 5 images built on the same base vectors, noise SD
    0.1, all 252 permutations, 100 draws, with the paper's weights sqrt(1 - r); modularity and
    Wasserstein use r. Each figure is the share of draws rejected at 5%, which is the false-positive
    rate where the modules are equal and else the power. The tests permute, but for the paper's
    combinatorial one. Where there are two figures, they are of Betti-0 and Betti-1."""
    rng = np.random.default_rng(4)
    for (regions, *modules), published in _PUBLISHED.items():
        draws = [_paper_draw(rng, regions, tuple(modules)) for _ in range(100)]
        rates = (np.array(draws) <= 0.05).sum(axis=0)
        what = "{} regions, {} against {} modules".format(regions, *modules)
        norms = "L1 {}%, L2 {}%, L-infinity {}%, Gromov-Hausdorff {}%, modularity {}%"
        ks = "combinatorial KS {}% and {}%"
        paper = re.findall(r"\d+", published)
        yield Row(
            f"{what}: distances between matrices",
            norms.format(*rates[:5]),
            "paper: " + norms.format(*paper[:5]),
            "",
            None,
        )
        yield Row(
            f"{what}: distances between curves",
            f"KS {{}}% and {{}}%; Wasserstein {{}}% and {{}}%; {ks}".format(*rates[5:]),
            "paper: " + ks.format(*paper[5:]),
            "",
            None,
        )


BENCHMARKS = [betti_speed, twin_speed, simulated_errors, real_errors, heritability, paper_tables]
