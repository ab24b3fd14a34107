import json

import numpy as np
import pandas as pd
import pytest

from brainloom.areas.heritability.cohort import assemble
from brainloom.areas.heritability.model import fit_model
from brainloom.areas.heritability.settings import HeritabilitySettings
from brainloom.config.values import as_settings
from brainloom.errors import DataWarning
from brainloom.genetics import trait_heritability
from brainloom.io.tables import write_matrix
from brainloom.pipeline.check import check
from tests.heritability.cohorts import australian_twins, draw, twin_study
from tests.support import brainloom, matrix, table


def test_openmx_from_a_table_of_traits_alone(data, tmp_path):
    twins = australian_twins(data)
    out = tmp_path / "out"
    twins.to_csv(tmp_path / "twins.csv", index=False)
    options = ("traits=bmi", "bootstrap=20")
    settings = [f"heritability.{option}" for option in options]
    brainloom("run", tmp_path / "twins.csv", out, "--analysis", "heritability", "--set", *settings)
    folder = out / "group/heritability"
    for part, value in {"genetic": 0.6173023, "shared": 0, "environmental": 0.1730462}.items():
        found = matrix(folder / f"group_desc-{part}_covariance.tsv").loc["bmi", "bmi"]
        assert found == pytest.approx(value, abs=0.002)
    left_out = table(folder / "group_participants.tsv").query("status == 'left out'")
    assert set(left_out.participant_id) == set("sub-" + twins[twins.bmi.isna()].participant_id)
    row = table(folder / "group_heritability.tsv").iloc[0]
    assert 0.6 < row.lower < row.heritability < row.upper < 0.95
    assert json.loads((folder / "group_heritability.json").read_text())["Converged"]
    assert "no value of bmi" in (out / "report.html").read_text()


def test_each_trait_is_fitted_on_everyone_who_has_it(tmp_path, rng):
    """Nobody has all traits, and all but the first are noise."""
    related, family = twin_study(300)
    values = rng.normal(size=(300, 40))
    values[:, :1] = draw(rng, related, family, [[0.8]], [[0.2]])
    values[rng.random(values.shape) < 0.15] = np.nan
    ids = [f"p{n:03d}" for n in range(300)]
    pd.DataFrame(values).add_prefix("roi").assign(participant_id=ids).to_csv(
        tmp_path / "people.csv", index=False
    )
    pd.DataFrame(related.toarray(), ids, ids).to_csv(tmp_path / "k.csv")
    options = ("traits=[roi*]", "relatedness=k.csv", "bootstrap=0")
    settings = [f"heritability.{option}" for option in options]
    brainloom(
        "run", "people.csv", "out", "--analysis", "heritability", "--set", *settings, cwd=tmp_path
    )
    rows = table(tmp_path / "out/group/heritability/group_heritability.tsv")[1:]
    assert rows.n.tolist() == np.isfinite(values).sum(axis=0).tolist()
    assert rows[rows.p_fdr < 0.01].trait.tolist() == ["roi0"]
    pairs = table(tmp_path / "out/group/heritability/group_correlations.tsv")
    assert len(pairs) > 5 and (pairs.lower == -1).all() and (pairs.upper == 1).all()
    assert "correlations and modes leave out" in (tmp_path / "out/report.html").read_text()


@pytest.fixture
def people(rng):
    names = [f"p{n:02d}" for n in range(20)]
    columns = {"participant_id": names, "family": np.arange(20) // 2, "zygosity": "MZ"}
    numbers = {name: rng.uniform(20, 40, 20) for name in ("age", "iq1", "iq2")}
    return pd.DataFrame(columns | numbers | {"sex": ["F", "f", "M", "M"] * 5})


def cohort(folder, people, present=None, **options):
    people.to_csv(folder / "people.csv", index=False)
    settings = (
        HeritabilitySettings(traits=["*"]).pick()
        | {"only": [], "without": [], "unselected": {}}
        | options
    )
    return assemble(as_settings(settings), folder / "people.csv", present or {})


def test_everyone_with_a_missing_value_is_listed(tmp_path, people):
    people.loc[0, "iq1"] = people.loc[1, "age"] = np.nan
    people.loc[2, ["family", "zygosity"]] = np.nan
    everyone = set(people.participant_id)
    present = {"shape": everyone - {"p03"}, "connectivity": everyone}
    found = cohort(tmp_path, people, present, confounds=["age", "sex"])
    reasons = ["no value of iq1", "no value of age", "no family", "no surface"]
    assert found.left_out == dict(zip(people.participant_id, reasons))
    assert list(found.traits) == ["iq1", "iq2"] and len(found.people) == 16
    assert found.effects == ["the mean", "age", "age squared", "sex=m"]


def test_imaging_traits_count_whoever_has_their_block(tmp_path, people, rng):
    people.loc[0, "iq1"] = np.nan
    people.to_csv(tmp_path / "people.csv", index=False)
    ids = people.participant_id.tolist()
    vectors = rng.normal(size=(20, 6))
    np.save(tmp_path / "edges.npy", rng.normal(size=(20, 6)))
    write_matrix(tmp_path / "gram.tsv", vectors[2:] @ vectors[2:].T, ids[2:])
    sizes = np.repeat(rng.normal(size=9), 2) + 0.1 * rng.normal(size=18)
    facts = {"edges": {}, "gram": {"Participants": ids[2:], "LogSizes": sizes.tolist()}}
    for name, fields in facts.items():
        (tmp_path / f"{name}.json").write_text(json.dumps({"Participants": ids} | fields))
    settings = HeritabilitySettings(traits=["iq1"], bootstrap=0).pick()
    sources = {"shape": tmp_path / "gram.tsv", "connectivity": tmp_path / "edges.npy"}
    given = as_settings(settings | {"only": [], "without": [], "unselected": {}})
    model = fit_model(sources, tmp_path / "people.csv", given, 0, None, {})
    rows = {row["trait"]: row for row in model.single[3:]}
    counts = {"log_size": 18, "shape_1": 18, "connectivity_1": 20, "iq1": 19}
    assert {name: row["n"] for name, row in rows.items()} == counts
    alone = trait_heritability(
        model.traits.values, model.cohort.relatedness, model.cohort.design
    ).heritability
    assert [rows[name]["heritability"] for name in ("log_size", "shape_1")] == pytest.approx(
        alone[:2], abs=1e-4
    )


def test_matrices_and_traits_are_matched_by_id_or_else_by_row(tmp_path, people, rng):
    expected = cohort(tmp_path, people, without=["p04"])
    order = rng.permutation(20)
    shuffled = people.iloc[order]
    related = np.equal.outer(order // 2, order // 2) * 1.0
    ids = shuffled.participant_id.tolist()
    pd.DataFrame(related, ids, ids).to_csv(tmp_path / "k.csv")
    np.savetxt(tmp_path / "k.txt", related)
    named = cohort(tmp_path, people, without=["p04"], relatedness=f"{tmp_path}/k.csv")
    with pytest.warns(DataWarning, match="in the order of"):
        bare = cohort(tmp_path, shuffled, without=["p04"], relatedness=f"{tmp_path}/k.txt")
    for found in (named, bare):
        assert (found.relatedness.toarray() == expected.relatedness.toarray()).all()
        assert (found.traits["iq1"] == expected.traits["iq1"]).all()


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"family": range(20), "zygosity": "NotTwin"}, {}, "no related subjects"),
        ({"family": range(20)}, {}, "none of its 20 MZ twins has a co-twin"),
        ({"born": lambda rows: 2000 - rows.age}, {"confounds": ["age", "born"]}, "collinear: born"),
        ({"age": ["old", *range(19)]}, {"confounds": "age"}, "'old' is not a number"),
        ({}, {"traits": "iq3"}, "no column 'iq3'"),
        ({}, {"shared_environment": True}, "MZ and DZ"),
    ],
)
def test_check_finds_faults_before_any_job(tmp_path, people, columns, options, message):
    people.assign(**columns).to_csv(tmp_path / "people.csv", index=False)
    values = {"input": f"{tmp_path}/people.csv", "analyses": ["heritability"]}
    lines, ready = check(values | {"heritability": {"traits": "iq*"} | options}, [])
    assert not ready and message in "\n".join(lines)
