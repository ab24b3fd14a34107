import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brainloom.config.contrasts import Contrast
from brainloom.config.loading import validate
from brainloom.errors import DataWarning, InputError
from brainloom.io.columns import read_columns, write_columns
from brainloom.io.contrasts import sample_for
from brainloom.io.participants import read_participants
from brainloom.io.systems import read_systems
from brainloom.pipeline.registry import settings_model

TABLE = """Subj;DX;Age;Site;Match;Code;Slip;Gap;Three;Part
01;ADHD;8,5;a;1;1;1;x;p;1,5
02;adhd;9;b;2;1,0;2;x;p;4
03;ADHD;12;c;3;1;3;;q
04;ADHD;7;a;4;1;4;x;q;2,5
05;Control;10;b;2;0;5 y;y;q;9
06;Control;11;c;1;0;6;y;q;3
07;Control;8;a;4;0;7;y;q;7
08;Control;9,5;b;3;0;8;y;r;1
09;Other;;;;;;;
"""
VISITS = [(f"0{number}", None) for number in range(8, 0, -1)]


@pytest.fixture
def sample(tmp_path):
    (tmp_path / "people.csv").write_text(TABLE)
    people = read_participants(tmp_path / "people.csv")

    def make(visits=VISITS, dropped=(), /, **contrast):
        return sample_for("c", Contrast(**contrast), people, visits, dropped)

    return make


def test_groups_covariates_and_pairs(sample):
    found = sample(column="dx", covariates=["age", "Site"])
    assert found.levels == ["ADHD", "Control"] and found.design.first.tolist() == [1] * 4 + [0] * 4
    assert found.design.regression.freedom == 8 - 2 - 3
    assert sample(column="Code", levels=[0, 1]).design.first.tolist() == [0] * 4 + [1] * 4
    assert np.array(sample(column="DX", pair="Match").design.pairs)[1].tolist() == [5, 4, 7, 6]


def test_whoever_is_left_out_is_named(sample):
    with pytest.warns(DataWarning, match="not compared: sub-08"):
        assert sample(column="Three", levels=["q", "p"]).design.sizes == (5, 2)
    with pytest.warns(DataWarning, match="partners: sub-01, sub-06"):
        assert sample(VISITS, [("01", None)], column="DX", pair="Match").design.sizes == (3, 3)
    with pytest.warns(DataWarning, match="no value of Gap: sub-03"):
        assert sample(column="Gap").fields()["LeftOut"] == ["sub-03"]
    with pytest.warns(DataWarning) as caught:
        assert sample(column="DX", pair="Match", covariates="Part").left_out == ["03", "08"]
    assert "partners lack a value: sub-08" in str(caught[-1].message)


def test_visits_are_paired_or_averaged(sample):
    visits = [(name, session) for name, _ in VISITS for session in ("a", "b")]
    found = sample(visits, visits=["ses-b", "a"])
    assert [found.observations[rows[0]] for rows in found.design.pairs] == [
        [("01", "b")],
        [("01", "a")],
    ]
    assert sample(visits, column="DX").observations[0] == [("01", "a"), ("01", "b")]
    with pytest.warns(DataWarning, match="is missing: sub-08"):
        sample(visits[1:], visits=["a", "b"])


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ({"column": "DXX"}, "no column 'DXX'. Did you mean 'DX'"),
        ({"column": "DX", "levels": ["ADHD", "Controls"]}, "'Controls'.*Did you mean 'Control'"),
        ({"column": "Three"}, "group 'r' has 1 participant"),
        ({"column": "Three", "levels": ["q", "r"]}, "'r' has 1 participant"),
        ({"column": "DX", "covariates": ["Slip"]}, "line 6.*not a number"),
        ({"column": "DX", "covariates": ["Code"]}, "fix the groups"),
        ({"column": "DX", "pair": "Site"}, "one to one"),
        ({"visits": ["a", "b"]}, "no input has the session"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_faulty_contrasts(sample, contrast, message):
    with pytest.raises(InputError, match=f"contrast c: .*{message}"):
        sample(**contrast)


def test_a_subject_missing_from_the_table(sample):
    with pytest.raises(InputError, match="no row for sub-10"):
        sample([*VISITS, ("10", None)], column="DX")


def contrasts(values):
    return validate(settings_model(), {"contrasts": values}).contrasts.named()


def test_contrasts_in_the_config():
    assert contrasts({}) == {} and list(contrasts({"column": "my_group"})) == ["mygroup"]
    found = contrasts(
        {"covariates": "Age", "a": {"column": "A"}, "b": {"column": "B", "covariates": []}}
    )
    assert [one.covariates for one in found.values()] == [["Age"], []]
    for values, message in [
        ({"colum": "DX"}, "Did you mean 'column'"),
        ({"a": {"column": "DX", "level": [1, 2]}}, "in a, 'level' .* Did you mean 'levels'"),
        ({"a": {"column": "DX", "levels": ["x"]}}, "two different"),
        ({"a_b": {"column": "DX"}}, "letters and digits"),
        ({"covariates": ["Age"]}, "needs a column, a slope"),
    ]:
        with pytest.raises(InputError, match=message):
            contrasts(values)


names = st.text("abXY1=\"' é", min_size=1, max_size=6).map(lambda text: f"{text.strip()}z")


@given(st.dictionaries(names, st.sampled_from(["Visual", "DMN", "", "7"]), min_size=1, max_size=8))
def test_tables_of_networks_read_back(tmp_path_factory, known):
    known = known | {"last": "DMN"}
    path = tmp_path_factory.mktemp("t") / "known.tsv"
    write_columns(path, {"region": list(known), "network": list(known.values())})
    assert read_systems(path) == known and read_columns(path)["region"].tolist() == list(known)
