"""The linear model and its clusters: speed and memory."""

import json
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm, t

from benchmarks._visits import gee, tract_profiles, visits_against_gee
from benchmarks.harness import Row, cpu_clock, measured_python, one_thread, timed
from brainloom import stats
from brainloom.stats import clusters
from brainloom.stats.features import assess_features, fitted_pieces, scheme_for
from brainloom.stats.regression import Regression

_LARGE = """
import json, numpy as np, time
from brainloom import stats
values, rng = np.load({path!r}, mmap_mode="r"), np.random.default_rng(0)
found = stats.linear_test(values, rng.random(1000), rng.random((1000, 4)), permutations=5000)
print(json.dumps(time.process_time()))
"""


def _on_one_thread(work: Callable[[], object], repeats: int = 1) -> float:
    with one_thread():
        return timed(work, repeats, cpu_clock)[0]


def linear_speed(folder: Path) -> Iterator[Row]:
    """A slope in 800 subjects x 6,000 features with 4 covariates and 1,000 permutations, in CPU
    time on one thread. nilearn gets single precision too. We also allow for unequal spread, and
    give uncorrected p-values and intervals."""
    from nilearn.mass_univariate import permuted_ols

    rng = np.random.default_rng(0)
    values = rng.standard_normal((800, 6000), np.float32)
    design = rng.standard_normal((800, 5), np.float32)
    ours = _on_one_thread(
        lambda: stats.linear_test(values, design[:, 0], design[:, 1:], permutations=1000), 3
    )
    theirs = _on_one_thread(
        lambda: permuted_ols(design[:, :1], values, design[:, 1:], n_perm=1000, verbose=0)
    )
    measured = f"{ours:.2f} s ({theirs / ours:.0f} times)"
    yield Row(
        "Permutation test, 800 subjects x 6,000 features",
        measured,
        f"nilearn: {theirs:.1f} s",
        "10 times",
        theirs >= 10 * ours,
    )


def component_speed(folder: Path) -> Iterator[Row]:
    """Components of t > 3.1 in 116 regions, 40 against 60 subjects with a covariate, and 40
    permutations, in CPU time on one thread. Both read a text file per subject. We also test each
    edge, and both signs; MRtrix tests one sign. Our kernels are compiled beforehand."""
    rng = np.random.default_rng(0)
    upper = np.triu_indices(116, 1)
    first = np.arange(100) < 40
    age = rng.random(100)
    paths = [folder / f"{n}.txt" for n in range(100)]
    for path, is_first in zip(paths, first):
        matrix = np.triu(rng.standard_normal((116, 116)), 1)
        matrix[:8, :8] += np.triu(np.full((8, 8), 0.8 * is_first), 1)
        np.savetxt(path, matrix + matrix.T, "%.6f")
    (folder / "list.txt").write_text("".join(f"{path.name}\n" for path in paths))
    np.savetxt(folder / "design.txt", np.c_[first, np.ones(100), age])
    np.savetxt(folder / "contrast.txt", [[1, 0, 0]])
    tests = []

    def ours() -> None:
        values = np.array([np.loadtxt(path)[upper] for path in paths])
        design = Regression.of(first, age, count=100)
        scheme = scheme_for(values, design, 40, rng)
        graph = clusters.Edges(*upper, 116)
        assess_features(values, scheme)
        tests.append(
            clusters.find_clusters(list(fitted_pieces(values, scheme)), scheme, graph, 3.1)
        )

    # MRtrix thresholds the z that is as unlikely as t.
    words = (
        "connectomestats list.txt nbs design.txt contrast.txt out_ -nshuffles 40 -nthreads 0 "
        f"-quiet -threshold {norm.isf(t.sf(3.1, 97))}"
    )
    our_seconds = _on_one_thread(ours, 2)
    theirs = _on_one_thread(lambda: subprocess.run(words.split(), cwd=folder, check=True))
    yield Row(
        "Components of edges",
        f"{our_seconds:.2f} s ({theirs / our_seconds:.1f} times)",
        f"MRtrix: {theirs:.1f} s",
        "5 times",
        theirs >= 5 * our_seconds,
    )
    size = int(np.loadtxt(next(folder.glob("out_enhanced*")), delimiter=",").max())
    yield Row(
        "Edges in the largest",
        str(tests[0].sizes[0]),
        f"MRtrix: {size}",
        "equal",
        bool(tests[0].sizes[0] == size),
    )


def visits_speed(folder: Path) -> Iterator[Row]:
    """The change with time in the 334 scans of 100 people with MS, for 10,000 features (their 93
    places, repeated with fresh noise), in CPU time on one thread. We add 5,000 flips for the
    corrections. GEE fits the first 50 features, and its time is scaled up."""
    scans, values = tract_profiles()
    patients = scans.ms.to_numpy(bool)
    design = scans[["years_within", "years_mean", "male"]].to_numpy()[patients]
    people = pd.factorize(scans.participant_id[patients])[0]
    values = values[patients][:, np.arange(10_000) % values.shape[1]]
    values = values + np.random.default_rng(0).normal(0, 0.01, values.shape)
    ours = _on_one_thread(
        lambda: stats.linear_test(values, design[:, 0], design[:, 1:], people=people), 3
    )
    theirs = 200 * _on_one_thread(
        lambda: [gee(feature, design, people) for feature in values.T[:50]], 2
    )
    yield Row(
        "Repeated visits, 334 scans x 10,000 features",
        f"{ours:.2f} s ({theirs / ours:.0f} times)",
        f"statsmodels' GEE: {theirs:.0f} s (scaled up)",
        "300 times",
        theirs >= 300 * ours,
    )


def large_map(folder: Path) -> Iterator[Row]:
    """A slope in 1,000 subjects x 60,000 vertices with 4 covariates and 5,000 permutations, read
    from a file. The whole process."""
    np.save(
        folder / "values.npy", np.random.default_rng(0).standard_normal((1000, 60_000), np.float32)
    )
    seconds, peak, said = measured_python(_LARGE.format(path=str(folder / "values.npy")))
    measured = f"{seconds:.0f} s ({json.loads(said):.0f} CPU-s), {peak:.0f} MB"
    yield Row(
        "1,000 subjects x 60,000 vertices x 5,000 permutations",
        measured,
        "",
        "60 CPU-s, 1 GB",
        json.loads(said) <= 60 and peak <= 1024,
    )


BENCHMARKS = (linear_speed, component_speed, visits_speed, visits_against_gee, large_map)
