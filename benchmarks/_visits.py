"""Repeated visits on real tract profiles, beside statsmodels' GEE."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._validity import error_row
from benchmarks.harness import DATA, Row
from brainloom.stats import linear_test


def tract_profiles() -> tuple[pd.DataFrame, np.ndarray]:
    """The scans that have all 93 places along the corpus callosum, and their FA."""
    folder = DATA / "groups" / "ms_tract_profiles"
    scans = pd.read_csv(folder / "visits.tsv", sep="\t")
    values = pd.read_csv(folder / "cca.tsv", sep="\t").filter(like="cca_").to_numpy()
    complete = np.isfinite(values).all(axis=1)
    scans = scans[complete].assign(years=scans.days / 365.25)
    scans["male"] = (scans.sex == "male").astype(float)
    scans["ms"] = (scans.group == "MS").astype(float)
    for name in ("years", "pasat"):
        scans[f"{name}_mean"] = scans.groupby("participant_id")[name].transform("mean")
        scans[f"{name}_within"] = scans[name] - scans[f"{name}_mean"]
    return scans, values[complete]


def gee(values: np.ndarray, design: np.ndarray, people: np.ndarray) -> tuple[float, float]:
    """The effect of the design's first column on one feature, and its robust standard error."""
    from statsmodels.genmod.cov_struct import Exchangeable
    from statsmodels.genmod.generalized_estimating_equations import GEE

    model = GEE(values, np.c_[design, np.ones(len(design))], people, cov_struct=Exchangeable())
    fit = model.fit()
    return float(fit.params[0]), float(fit.bse[0])


_TIME = ["years_within", "years_mean"]
_MODELS = [
    [*_TIME, "male"],
    ["male", *_TIME],
    ["pasat_mean", "pasat_within", *_TIME, "male"],
    ["pasat_within", "pasat_mean", *_TIME, "male"],
    ["ms", "years", "male"],
]


def visits_against_gee(folder: Path) -> Iterator[Row]:
    """FA at places 48 and 72 of the corpus callosum in 376 scans of 142 people (Goldsmith et al.
    2012); without the controls, but for the last model. The first name is tested and the others
    are covariates. GEE is exchangeable, with robust errors. The worse place is given."""
    scans, values = tract_profiles()
    for names in _MODELS:
        rows = np.ones(len(scans), bool) if names[0] == "ms" else scans.ms.to_numpy(bool)
        design = scans[names].to_numpy()[rows]
        people = scans.participant_id.to_numpy()[rows]
        test = linear_test(values[rows], design[:, 0], design[:, 1:], people=people, permutations=9)
        gaps = []
        ratios = []
        for place in (47, 71):
            effect, error = gee(values[rows, place], design, people)
            gaps.append(abs(test.effect[place] - effect) / error)
            ratios.append(abs(test.effect[place] / test.statistic[place] / error - 1))
        measured = (
            f"effect within {max(gaps):.3f} standard errors of GEE's; "
            f"standard error within {max(ratios):.1%}"
        )
        met = bool(max(gaps) <= 0.1 and max(ratios) <= 0.05)
        yield Row(", ".join(names), measured, "", "0.1 errors; 5%", met)


def nulls_of_visits(folder: Path) -> Iterator[Row]:
    """The 334 scans of the 100 patients, at 93 places, with 199 flips. Groups are drawn by person.
    For a group's own change, the cohort's trend is removed first. Intervals are at 95%."""
    scans, values = tract_profiles()
    values = values[scans.ms == 1]
    scans = scans[scans.ms == 1]
    people = pd.factorize(scans.participant_id)[0]
    within = scans.years_within.to_numpy()
    between = scans.years_mean.to_numpy()
    steady = values - np.outer(within, within @ values / (within @ within))
    steady -= steady.mean(axis=0)
    rng = np.random.default_rng(0)

    def groups(count: int) -> np.ndarray:
        return (rng.permutation(100) < count)[people].astype(float)

    def group_by_time(count: int, spread: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        first = groups(count)
        noisy = steady * np.where(first, spread, 1)[:, None]
        return noisy, first * within, np.c_[first, within, between, first * between]

    nulls = {
        "Groups of 50 and 50": lambda: (values, groups(50), np.c_[within, between]),
        "Time, reversed at random": lambda: (values, within * (2 * groups(50) - 1), between),
        "Group by time, 50 and 50": lambda: group_by_time(50, 1),
        "Group by time, 20 with 1.5 times the SD and 80": lambda: group_by_time(20, 1.5),
    }
    for name, draw in nulls.items():
        tests = [linear_test(*draw(), people=people, permutations=199, seed=n) for n in range(600)]
        yield error_row(f"{name}: one place", [test.p <= 0.05 for test in tests])
        misses = [(test.lower > 0) | (test.upper < 0) for test in tests]
        yield error_row(f"{name}: an interval that misses 0", misses)
        yield error_row(f"{name}: any p_fwe", [test.p_fwe.min() <= 0.05 for test in tests])
