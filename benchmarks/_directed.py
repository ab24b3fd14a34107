"""Directed networks: against known ones, beside rivals, on real data, and at scale."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.stats import zscore

from benchmarks._validity import quietly
from benchmarks.harness import DATA, Row, cpu_clock, measured_python, one_thread, timed
from brainloom import fmri

_CHOSEN_ON = ("Network1_amp", "Network5_amp", "Network5_cont", "Network6_cont", "Network8_amp_cont")
Simulation = tuple[np.ndarray, np.ndarray]  # [people, frames, regions], and the true edges


def _feedback() -> dict[str, Simulation]:
    simulations = {}
    for path in sorted(DATA.glob("fmri/feedback_sims/*.npz")):
        with np.load(path) as stored:
            simulations[path.stem] = stored["series"], stored["truth"].astype(bool)
    return simulations


def _netsim(number: int) -> Simulation:
    content = loadmat(DATA / f"fmri/netsim/sim{number}.mat")
    return content["ts"].reshape(50, 200, -1), content["net"].mean(axis=0) > 0


def _shuffled(simulation: Simulation, rng: np.random.Generator) -> Simulation:
    series, truth = simulation
    order = rng.permutation(len(truth))
    return series[:, :, order], truth[np.ix_(order, order)]


def _precision_and_recall(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[float, float]:
    right = sum(np.sum(estimate & truth) for estimate, truth in pairs)
    claimed, true = np.sum([(estimate.sum(), truth.sum()) for estimate, truth in pairs], axis=0)
    return float(right / max(claimed, 1)), float(right / true)


def feedback_networks(folder: Path) -> Iterator[Row]:
    """Ten simulations of Sanchez-Romero et al. (2019), with the regions shuffled. The method was
    designed on five (1_amp, 5_amp, 5_cont, 6_cont, 8_amp_cont), and then run on the others. A
    simulation gives three cohorts of 20. Edges are pooled, and a loop counts as two arrows too."""
    rng = np.random.default_rng(0)
    for is_design, title in ((True, "design"), (False, "held-out")):
        for size in (20, 60):
            pairs = []
            for name, simulation in _feedback().items():
                if (name in _CHOSEN_ON) == is_design:
                    series, truth = _shuffled(simulation, rng)
                    cohorts = np.array_split(series, 60 // size)
                    pairs += [(fmri.directed_network(people).edges, truth) for people in cohorts]
            arrows = _precision_and_recall(pairs)
            loops = _precision_and_recall([(a & a.T, b & b.T) for a, b in pairs])
            text = "arrows: precision {:.2f}, recall {:.2f}; loops: {:.2f}, {:.2f}"
            yield Row(
                f"Five {title} networks, {size} people",
                text.format(*arrows, *loops),
                "",
                "0.9, 0.88; 0.75, 0.6",
                bool(np.all(np.array([*arrows, *loops]) >= (0.9, 0.88, 0.75, 0.6))),
            )


def _granger(series: np.ndarray) -> np.ndarray:
    from statsmodels.tsa.api import VAR

    return np.mean([VAR(person).fit(1).tvalues[1:] ** 2 for person in series], axis=0)


def _lingam(series: np.ndarray) -> np.ndarray:
    from causallearn.search.FCMBased.lingam import ICALiNGAM

    model = ICALiNGAM(random_state=0)
    model.fit(np.concatenate(series))
    place = np.argsort(model.causal_order_)
    return (place[:, None] < place).astype(float)


def _patel(series: np.ndarray) -> np.ndarray:
    """The row drives the column if it is less often active, above 0.75 of its range."""
    low, high = np.percentile(series, [10, 90], axis=1, keepdims=True)
    active = ((series - low) / (high - low) > 0.75).mean(axis=1)
    row = active[:, :, None]
    column = active[:, None, :]
    return np.mean((column - row) / np.maximum(row, column), axis=0)


def directed_rivals(folder: Path) -> Iterator[Row]:
    """NetSim (Smith et al. 2011; 50 people) and the ten feedback simulations (60), with the regions
    shuffled. Each figure is the share of true edges that get their direction. The rivals are told
    which pairs are linked, and give each one direction, so that chance is 50%. brainloom must find
    the links too, and may leave them undecided. Granger is statsmodels' `VAR` of order 1, by the
    mean squared t. LiNGAM is causal-learn's `ICALiNGAM` on the joined people. Patel's tau has no
    library, and is computed here, with the sign that serves it better: the driver is the region
    that is active less often."""
    rng = np.random.default_rng(0)
    groups = {f"NetSim {number}": [_netsim(number)] for number in range(1, 5)}
    groups["Feedback networks"] = list(_feedback().values())
    rivals = {"Granger": _granger, "LiNGAM": _lingam, "Patel's tau": _patel}
    for title, simulations in groups.items():
        results: dict[str, list] = {name: [] for name in ("brainloom", *rivals)}
        for simulation in simulations:
            series, truth = _shuffled(simulation, rng)
            results["brainloom"].append((fmri.directed_network(series).edges, truth))
            for name, rival in rivals.items():
                with quietly():
                    scores = rival(zscore(series.astype(float), axis=1))
                results[name].append(((scores > scores.T) & (truth | truth.T), truth))
        precision, recall = _precision_and_recall(results["brainloom"])
        peers = (f"{name} {_precision_and_recall(results[name])[1]:.0%}" for name in rivals)
        measured = f"{recall:.0%}; {precision:.0%} of its arrows are right"
        yield Row(title, measured, ", ".join(peers), "", None)


_LARGE = """
import numpy as np, time
from brainloom import fmri
rng = np.random.default_rng(0)
weights = np.zeros((400, 400))
for step in (1, 2, 7):
    weights[np.arange(400 - step), np.arange(step, 400)] = 0.25
mixing = np.linalg.inv(np.eye(400) - weights)
people = [rng.exponential(size=(600, 400)) @ mixing + rng.normal(size=(600, 1)) for _ in range(200)]
start = time.process_time()
network = fmri.directed_network(people)
print(time.process_time() - start, network.linked.sum() // 2, network.edges[weights > 0].mean())
"""


def directed_real(folder: Path) -> Iterator[Row]:
    """The 116 regions of 60 children (CNI-TLC 2019), in CPU seconds on one thread. In the AAL
    atlas, the first 108 regions are left and right in turn."""
    paths = sorted(DATA.glob("fmri/cni_adhd_rest/sub-*/timeseries_aal.csv"))
    people = [np.loadtxt(path, delimiter=",").T for path in paths]
    with one_thread():
        seconds, network = timed(lambda: fmri.directed_network(people), clock=cpu_clock)
    yield Row("116 regions x 60 people", f"{seconds:.1f} s", "", "60 s", seconds <= 60)
    homotopic = network.linked[np.arange(0, 108, 2), np.arange(1, 108, 2)].sum()
    directed = np.triu(network.edges | network.edges.T).sum()
    text = (
        f"{network.linked.sum() // 2} links, {homotopic} of them among the 54 left-right pairs; "
        f"{directed} directed; the halves share {network.links_repeat:.0%} of their links and "
        f"{network.directions_repeat:.0%} of their clear directions"
    )
    yield Row("What repeats", text, "", "", None)


def directed_scale(folder: Path) -> Iterator[Row]:
    """600 frames of a planted network with 1,190 edges and a global signal. CPU seconds on one
    thread; the memory is the whole process's peak, with the 384 MB of input."""
    with one_thread():
        _, peak, output = measured_python(_LARGE)
    seconds, links, recall = map(float, output.split())
    measured = f"{seconds:.0f} s, {peak:.0f} MB; {links:,.0f} links, recall {recall:.2f}"
    met = seconds <= 600 and peak <= 2000
    yield Row("400 regions x 200 people", measured, "", "600 s, 2 GB", met)


BENCHMARKS = (feedback_networks, directed_rivals, directed_real, directed_scale)
