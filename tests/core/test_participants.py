import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brainloom.errors import DataWarning, InputError
from brainloom.io.codes import suspect_codes, wild_values
from brainloom.io.participants import read_participants

pytestmark = pytest.mark.filterwarnings("error::brainloom.errors.DataWarning")


@pytest.fixture
def table(tmp_path):
    def make(cells, name="x", sidecar=None, **rules):
        rows = "".join(f"{number}\t{cell}\n" for number, cell in enumerate(cells, 1))
        (tmp_path / "participants.tsv").write_text(f"participant_id\t{name}\n{rows}")
        (tmp_path / "participants.json").write_text(json.dumps({name: sidecar or {}}))
        people = read_participants(tmp_path / "participants.tsv", rules)
        return people.column(name, people.labels)

    return make


@pytest.mark.parametrize("code", [-9, -99, -999, -9999, 999, 9999, "-999.0"])
def test_a_missing_code_stops_until_it_is_declared(table, code):
    cells = [21.5, 24.1, code, 19.8, 27.3, 22.2]
    with pytest.raises(InputError, match=r"'x' is -?9+ for sub-3.*missing_values"):
        table(cells)
    for declared in ([str(code)], {"X": [str(code)]}, {"*": [str(code)], "y": []}):
        assert table(cells, missing_values=declared).missing.tolist() == [0, 0, 1, 0, 0, 0]
    assert table(cells, missing_values={"x": []}).values[2] == float(code)
    described = {"Levels": {str(code): "missing"}}
    assert np.isnan(table(cells, sidecar=described).values[2])


@given(st.integers(0, 10**6), st.integers(20, 400))
def test_a_code_among_values_like_it_is_a_value(seed, count):
    rng = np.random.default_rng(seed)
    changes = np.append(rng.integers(-20, 21, count), [-20, -9, 20])
    times = np.append(rng.normal(900, 150, count).round(), 999)
    assert suspect_codes(changes.astype(float)) == suspect_codes(times) == ([], [])


def test_a_code_that_piles_up_inside_a_column_is_doubted(table, rng):
    with pytest.warns(DataWarning, match="'x' is -9"):
        table([*rng.normal(0, 10, 100).round(3), *[-9] * 12])


def test_a_zero_far_below_a_thickness_is_doubted_but_no_count_of_zero(table, rng):
    with pytest.warns(DataWarning, match="'x' is 0"):
        table([*rng.normal(2.5, 0.1, 30).round(3), 0])
    for others in (rng.poisson(20, 30), rng.exponential(size=30), [1] * 30):
        assert suspect_codes(np.r_[others, 0.0]) == ([], [])


def test_a_lost_decimal_point_is_named_but_no_long_tail(table, rng):
    with pytest.warns(DataWarning, match="'x' is 2512 for sub-1, far from"):
        table([2512, *rng.normal(2.5, 0.1, 30).round(3)])
    assert not any(len(wild_values(rng.lognormal(size=30))) for _ in range(200))


def test_codes_spare_ids_and_count_in_categories(tmp_path, table):
    (tmp_path / "t.csv").write_text("id,father,x\n998,0,1\n999,0,999\n1000,999,2\n")
    people = read_participants(tmp_path / "t.csv", {"missing_values": ["999"]})
    assert people.select(["999", "1000"]).rows == [["999", "0", ""], ["1000", "999", "2"]]
    with pytest.raises(InputError, match="-9 for sub-3"):
        table(["F", "M", -9, "F"])


def test_site_codes(table):
    sites = [1, 3, 4, 7] * 3
    with pytest.raises(InputError, match=r"\(1, 3, 4, 7\).*categorical=x"):
        table(sites)
    assert table(sites, numeric=["x"]).kind == "number"
    levels = {"Levels": {str(code): f"Site {code}" for code in sites}}
    for column in (table(sites, categorical=["X"]), table(sites, sidecar=levels)):
        values, names = column.design()
        assert (
            names == ["x=3", "x=4", "x=7"] and (values == np.tile(np.eye(4)[:, 1:], (3, 1))).all()
        )
        assert column.sentence().startswith("x entered as 4 categories (1, 3, 4, 7), as")
    assert table(sites, sidecar={"Units": "cups"}).kind == table(sites, "Age").kind == "number"
    assert table([0, 1] * 6).sentence() == "x entered as a number from 0 to 1."


def test_ranges(table):
    assert table(["22-25", "26-30", "36+", "22-25"]).levels == ["22-25", "26-30", "36+"]
    with pytest.warns(DataWarning, match="mixes numbers with ranges"):
        assert table([31.5, "22-25", 40, "89+"]).values.tolist() == [31.5, 23.5, 40, 89]


LAYOUTS = {
    "plink2.psam": "#FID\tIID\ty\nf\ta\t1.5\nf\tb\t2.5\n",
    "hash.txt": "# made by hand\n# id y\n1 a 1.5\n2 b 2.5\n",
    "r.txt": "FID IID y\n1 f a 1.5\n2 f b 2.5\n",
    "r_ids.txt": '"x" "y"\n"a" 1 1.5\n"b" 1 2.5\n',
    "r.csv": '"","y"\n"a",1.5\n"b",2.5\n',
    "packed.tsv.gz": "SubjID\ty\na\t1.5\nb\t2.5\n",
    "gcta.phen": "f a 1.5\nf b 2.5\n",
    "drugs.csv": "id,drugs,y\na,x; z,1.5\nb,x; w,2.5\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    content = LAYOUTS[name].encode()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    people = read_participants(tmp_path / name)
    trait = "PHENO1" if name.endswith(".phen") else "y"
    assert people.numbers(trait, ["b", "a"]).values.tolist() == [2.5, 1.5]


def test_decimal_commas_in_a_csv_are_not_row_names(tmp_path):
    (tmp_path / "t.csv").write_text("id,y\n1,3,5\n2,4,5\n")
    with pytest.raises(InputError, match="line 2 has 3 values"):
        read_participants(tmp_path / "t.csv")


def test_ids_within_families_stay_apart(tmp_path):
    (tmp_path / "t.txt").write_text("FID IID y\n1 1 1\n1 11 2\n11 1 3\n")
    assert read_participants(tmp_path / "t.txt").labels == ["1x1", "1x11", "11x1"]
