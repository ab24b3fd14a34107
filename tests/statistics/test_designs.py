"""Each kind of contrast, from stored measures to its statistic, against SciPy's own test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from brainloom.areas.statistics.tables import feature_columns
from brainloom.config.contrasts import Contrast
from brainloom.errors import InputError
from brainloom.io.files import sidecar_of, write_json
from brainloom.io.measures import Stored, save_measure
from brainloom.io.participants import read_participants
from brainloom.io.spaces import Space
from brainloom.io.study import open_study
from brainloom.pipeline.check import check
from brainloom.stats.features import assess_features, scheme_for
from tests.support import write_sheet

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"p{number:02d}" for number in range(24)],
        "two": np.resize(["x", "y"], 24),
        "three": np.resize(["a", "b", "c"], 24),
        "age": RNG.uniform(20, 60, 24),
        "site": np.repeat(["north", "south"], 12),
        "match": np.arange(24) // 2,
        "wing": np.resize(["east", "west"], 24),
        "year": 2020,
    }
)
BEFORE, AFTER = RNG.standard_normal((2, 24, 3))
MOTION = RNG.random(24)
X = (PEOPLE.two == "x").to_numpy()


def stored(folder, task, values, sessions):
    visits = [(name, session) for session in sessions for name in PEOPLE.participant_id]
    quality = {"mean_fd": np.tile(MOTION, len(sessions))}
    path = folder / f"group_task-{task}_measure-m_values.npy"
    measure = Stored(values, Space("vector", ["f", "g", "h"]), visits, "m", quality=quality)
    write_json(
        sidecar_of(path),
        save_measure(measure, path, folder / path.name.replace("values.npy", "space.npz")),
    )
    return path


@pytest.fixture
def ask(tmp_path):
    people = read_participants(write_sheet(tmp_path / "people.tsv", PEOPLE))

    def run(**keys):
        if "visits" in keys:
            paths = [stored(tmp_path, "a", np.vstack([BEFORE, AFTER]), ["pre", "post"])]
        else:
            paths = [stored(tmp_path, "a", AFTER, [None]), stored(tmp_path, "b", BEFORE, [None])]
        study = open_study("c", Contrast(**keys), paths[: 1 + ("tasks" in keys)], people)
        design = study.sample.regression
        return feature_columns(
            study, assess_features(study.values, scheme_for(study.values, design, 99, RNG)).test
        )

    return run


def last_t(*columns, values=AFTER):
    design = np.column_stack([np.ones(24), *columns])
    slopes, squares, *_ = np.linalg.lstsq(design, values)
    variance = squares / (24 - design.shape[1]) * np.linalg.inv(design.T @ design)[-1, -1]
    return slopes[-1] / np.sqrt(variance)


CHANGE = AFTER - BEFORE


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"column": "two"}, stats.ttest_ind(AFTER[X], AFTER[~X])[0]),
        (
            {"column": "two", "levels": ["y", "x"], "blocks": "site"},
            last_t(PEOPLE.site == "north", ~X),
        ),
        ({"column": "two", "pair": "match"}, stats.ttest_rel(AFTER[X], AFTER[~X])[0]),
        ({"column": "three"}, stats.f_oneway(*(AFTER[start::3] for start in range(3)))[0]),
        (
            {"slope": "age", "covariates": ["site", "mean_fd"]},
            last_t(PEOPLE.site == "north", MOTION, PEOPLE.age),
        ),
        ({"slope": "mean_fd"}, last_t(MOTION)),
        ({"column": "two", "slope": "age"}, last_t(X, PEOPLE.age, X * PEOPLE.age)),
        ({"mean": True}, stats.ttest_1samp(AFTER, 0)[0]),
        ({"visits": ["post", "pre"]}, stats.ttest_rel(AFTER, BEFORE)[0]),
        ({"tasks": ["a", "b"]}, stats.ttest_rel(AFTER, BEFORE)[0]),
        ({"visits": ["post", "pre"], "column": "two"}, stats.ttest_ind(CHANGE[X], CHANGE[~X])[0]),
        ({"tasks": ["a", "b"], "slope": "age"}, last_t(PEOPLE.age, values=CHANGE)),
    ],
)
def test_the_statistic(ask, keys, expected):
    np.testing.assert_allclose(ask(**keys)["statistic"], expected)


def test_effects_are_in_the_measures_units(ask):
    means = [AFTER[start::3].mean(axis=0) for start in range(3)]
    found = ask(column="three")
    np.testing.assert_allclose(found["effect"], np.ptp(means, axis=0))
    np.testing.assert_allclose(found["effect_b"], means[1] - means[2])
    np.testing.assert_allclose(ask(mean=True, covariates="age")["effect"], AFTER.mean(axis=0))
    slopes = [np.polyfit(PEOPLE.age[own], AFTER[own], 1)[0] for own in (X, ~X)]
    np.testing.assert_allclose(ask(column="two", slope="age")["effect"], slopes[0] - slopes[1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"slope": "year"}, "'year' is 2020 for everybody"),
        ({"slope": "site"}, "not a number"),
        ({"column": "age"}, "name it as `slope`"),
        ({"column": "two", "covariates": "wing"}, "full rank"),
        ({"column": "two", "blocks": "wing"}, "allow no permutation"),
    ],
)
def test_impossible_contrasts(ask, keys, message):
    with pytest.raises(InputError, match=message):
        ask(**keys)


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ({"visits": ["a", "b"]}, "no measure can serve it (m: it has no session 'a')"),
        ({"tasks": ["a", "b"]}, "none has both task-a and task-b"),
        ({"slope": "aeg"}, "Did you mean 'age'"),
        ({"column": "two", "blocks": "wing"}, "allow no permutation"),
    ],
)
def test_check_names_a_contrast_that_cannot_be_tested(tmp_path, contrast, message):
    table = write_sheet(tmp_path / "m.tsv", {"SubjID": PEOPLE.participant_id, "f": AFTER[:, 0]})
    people = write_sheet(tmp_path / "people.tsv", PEOPLE)
    values = {
        "input": str(people),
        "features": {"tables": {"m": str(table)}},
        "contrasts": contrast,
    }
    lines, ready = check(values, [])
    assert not ready and message in "\n".join(lines)
