"""What a run calls a finding where groups differ in a nuisance, and what its methods say."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml

from brainloom.config.contrasts import Contrast
from brainloom.errors import InputError
from brainloom.io.contrasts import sample_for
from brainloom.io.participants import read_participants
from brainloom.stats.quality import adjust_for_quality
from brainloom.stats.regression import Regression
from tests.support import brainloom, methods_of, table, write_sheet

COUNT = 61


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Patients move more, which raises all edges of `spoilt` and `both`. One edge of `both` also
    differs in truth. The last participant failed a rating."""
    folder = tmp_path_factory.mktemp("findings")
    rng = np.random.default_rng(0)
    patient = np.arange(COUNT) % 2 == 0
    motion = rng.lognormal(-2, 0.35, COUNT) * (1 + patient)
    names = [f"{number:02d}" for number in range(COUNT)]
    rows = []
    for measure, real in (("spoilt", 0), ("both", 3)):
        for name, moved, is_patient in zip(names, motion, patient):
            matrix = rng.standard_normal((6, 6)) + 15 * moved
            matrix[0, 1] += real * is_patient
            path = f"{measure}{name}.txt"
            np.savetxt(folder / path, np.triu(matrix, 1) + np.triu(matrix, 1).T)
            rows.append(
                {"participant_id": name, "kind": "matrix", "path": path, "measure": measure}
            )
    write_sheet(folder / "samples.tsv", rows)
    people = {"participant_id": names, "group": np.where(patient, "a", "b"), "mean_fd": motion}
    people |= {"age": rng.uniform(20, 60, COUNT), "qc": ["OK"] * (COUNT - 1) + ["fail"]}
    write_sheet(folder / "participants.tsv", people)
    holes = rng.poisson(30 + 15 * patient)
    thickness = {f"r{letter}": rng.standard_normal(COUNT) - 0.2 * holes for letter in "abc"}
    write_sheet(folder / "thickness.tsv", {"participant_id": names, "holes": holes} | thickness)
    config = {
        "analyses": ["statistics", "topology"],
        "keep_only": {"qc": "OK"},
        "features": {"tables": {"thickness": "thickness.tsv"}, "quality": {"thickness": "holes"}},
        "contrasts": {"column": "group", "covariates": "age"},
        "statistics": {"permutations": 499},
        "topology": {"matrix": "both", "edgewise": "both", "permutations": 99},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return folder / "out", brainloom("run", ".", "out", "--config", "config.yaml", cwd=folder)


def test_only_the_effect_that_survives_the_quality_figures_is_found(study):
    out, said = study
    findings = table(out / "group/statistics/group_findings.tsv").set_index("measure")
    assert (findings.p <= 0.05).all()
    assert findings.found.to_dict() == {"both": True, "spoilt": False, "thickness": False}
    assert "spoilt, thickness does not survive" in said
    assert "found in 1 of 3 measures: both" in (out / "report.html").read_text()


def test_the_table_keeps_the_users_model_and_marks_what_survives(study):
    tests = table(study[0] / "group/statistics/group_contrast-group_measure-both_tests.tsv")
    assert (tests.p_fwe <= 0.05).all()
    assert (tests.p_fwe_quality <= 0.05).tolist() == [True] + [False] * 14
    assert tests.effect[0] > 4 and tests.effect_quality[0] == pytest.approx(3, abs=0.8)
    thickness = study[0] / "group/statistics/group_contrast-group_measure-thickness_tests"
    assert table(thickness.with_suffix(".tsv")).feature.tolist() == ["ra", "rb", "rc"]
    assert json.loads(thickness.with_suffix(".json").read_text())["FigureTests"]["holes"] < 0.01


def test_an_edge_has_one_test_in_a_run(study):
    tests = table(study[0] / "group/statistics/group_contrast-group_measure-both_tests.tsv")
    edges = table(study[0] / "group/topology/group_contrast-group_stat-both_edges.tsv")
    edges = edges.sort_values(["source", "target"]).rename(columns={"t": "statistic"})
    same = ["statistic", "p", "p_fwe", "p_fwe_quality", "effect", "lower", "cohens_d"]
    np.testing.assert_allclose(edges[same], tests[same], rtol=1e-9)


def test_a_rule_is_counted_in_the_status_and_the_methods(study):
    status = table(study[0] / "status.tsv").query("status == 'excluded'")
    assert set(status.participant_id) == {"sub-60"}
    assert set(status.reason) == {"keep_only asks for qc OK, which removed 1 participant"}
    assert "Of 61 participants, requiring qc OK removed 1 participant." in methods_of(study[0])


def test_the_methods_read_like_a_papers(study):
    text = methods_of(study[0])
    sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
    assert len(sentences) == len(set(sentences)) > 8
    assert not re.search(r"\w_\w|`|\d\.?\d\.?\d\.?\d\.?\d\.?\d", text)
    assert "mean framewise displacement" in text


def test_six_people_get_a_p_for_each_figure_and_none_that_their_splits_cannot_give(tmp_path, rng):
    patient = np.arange(6) < 3
    people = {"participant_id": list("abcdef")}
    write_sheet(tmp_path / "participants.tsv", people | {"group": np.where(patient, "a", "b")})
    columns = {"left": 50 * patient + rng.random(6), "holes": rng.random(6), "blur": rng.random(6)}
    write_sheet(tmp_path / "thickness.tsv", people | columns)
    config = {
        "analyses": ["statistics"],
        "participants": "participants.tsv",
        "features": {
            "tables": {"thickness": "thickness.tsv"},
            "quality": {"thickness": ["holes", "blur"]},
        },
        "contrasts": {"column": "group"},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    said = brainloom("run", ".", "out", "--config", "config.yaml", "--cores", 1, cwd=tmp_path)
    assert "too few for a p-value below 0.05" in said
    folder = tmp_path / "out/group/statistics"
    findings = table(folder / "group_findings.tsv")
    assert findings.p[0] == findings.p_quality[0] == pytest.approx(2 / 20)
    tests = folder / "group_contrast-group_measure-thickness_tests.tsv"
    assert table(tests).p_fwe_quality[0] == pytest.approx(2 / 20)
    facts = json.loads(tests.with_suffix(".json").read_text())
    assert set(facts["FigureTests"]) == {"holes", "blur"}
    (omitted,) = facts["OmittedFigures"]
    assert f"not adjusted for: {omitted}." in (tmp_path / "out/report.html").read_text()


def test_a_figure_that_fixes_the_groups_cannot_be_told_from_them():
    first = np.arange(20) < 8
    frames = np.where(first, 120.0, 200)[:, None]
    adjusted = adjust_for_quality(Regression.of(first, count=20), {"frames": frames})
    assert adjusted.inseparable == ["frames"]


def test_constant_figures_add_nothing_and_gaps_lose_nobody(rng):
    motion = rng.random((20, 1))
    motion[:3] = np.nan
    figures = {"frames": np.full((20, 1), 0.1), "motion": motion}
    adjusted = adjust_for_quality(Regression.of(np.arange(20) % 2, count=20), figures)
    assert adjusted.names == ["motion"] and len(adjusted.design) == 20


@pytest.fixture
def sample(tmp_path):
    def make(columns, rules=None, **keys):
        people = pd.DataFrame({"participant_id": range(100, 148), "dx": np.resize([*"ab"], 48)})
        people = read_participants(write_sheet(tmp_path / "p.tsv", people.assign(**columns)), rules)
        visits = [(name, None) for name in people.labels]
        return sample_for("c", Contrast(column="dx", **keys), people, visits)

    return make


def test_a_family_column_is_used_unless_the_contrast_says_otherwise(sample):
    columns = {"family_id": np.arange(48) // 2 + 1}
    assert sample(columns).regression.family_count == 24
    assert sample(columns, family=False).regression.family_count == 48
    with pytest.raises(InputError, match="set it to false"):
        sample({"family": np.resize(["yes", "no", "no"], 48)})


@pytest.mark.parametrize("name", ["site", "sitenum", "SiteID", "scannerno"])
def test_numbered_sites_stop_the_run_until_they_are_declared(sample, name):
    columns = {name: np.arange(48) // 3 + 1}
    with pytest.raises(InputError, match=f"categorical={name}"):
        sample(columns, covariates=name)
    assert sample(columns, {"categorical": [name]}, covariates=name).regression.freedom == 31
    assert sample(columns, {"numeric": [name]}, covariates=name).regression.freedom == 45


def test_the_interaction_of_two_categories_is_a_difference_of_differences(sample, rng):
    sex = np.where(np.arange(48) < 18, "f", "m")
    values = rng.standard_normal((48, 1))
    means = pd.Series(values[:, 0]).groupby([sex, np.resize([*"ab"], 48)]).mean()
    expected = (means["f", "a"] - means["f", "b"]) - (means["m", "a"] - means["m", "b"])
    fit = sample({"sex": sex}, crossed_with="sex").regression.fit(values)
    assert fit.effect[0, 0] == pytest.approx(expected)
