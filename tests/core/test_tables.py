import csv
import io
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from brainloom.areas.heritability.pedigree import read_pedigree
from brainloom.errors import DataWarning, InputError
from brainloom.io.columns import read_columns, write_columns
from brainloom.io.labels import names_for_keys
from brainloom.io.participants import read_participants
from brainloom.io.sheet import read_sheet
from brainloom.io.tables import read_matrix, read_numbers, read_table, write_matrix
from brainloom.pipeline.registry import kinds

pytestmark = pytest.mark.filterwarnings("ignore::brainloom.errors.DataWarning")
ROWS = [["007", "timeseries", "données/a b.tsv", "2.5"], ["sub-8", "BOLD", "b;c,d.nii", "0.72"]]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@given(
    delimiter=st.sampled_from("\t,;"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    top=st.sampled_from(["", "# a comment\n", "My study\n\n", "\n\n"]),
    header=st.sampled_from(
        [["participant_id", "kind", "path", "tr"], [" Participant ID", "KIND", "Path ", "TR"]]
    ),
    comma=st.booleans(),
    margin=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_a_sheet_reads_the_same_however_it_was_saved(
    file, delimiter, encoding, newline, top, header, comma, margin, quoting
):
    rows = [header, *([*row[:3], row[3].replace(".", ",") if comma else row[3]] for row in ROWS)]
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows([row + [""] * margin for row in [*rows, [""] * 4]])
    file.write_bytes((top + buffer.getvalue()).replace("\n", newline).encode(encoding))
    assert [(r.participant, r.kind, r.path, r.tr) for r in read_sheet(file, kinds())] == [
        ("007", "timeseries", str(file.parent / "données/a b.tsv"), 2.5),
        ("8", "bold", str(file.parent / "b;c,d.nii"), 0.72),
    ]


@given(
    values=arrays(float, (3, 3), elements=st.floats(-1e6, 1e6) | st.just(np.nan)),
    names=st.lists(
        st.text("ab=+-@#'\",;<é1 ", min_size=1).map(str.strip).filter(bool),
        min_size=3,
        max_size=3,
        unique=True,
    ),
)
def test_matrices_survive_any_names(file, values, names):
    write_matrix(file, values, names)
    found, labels = read_matrix(file)
    np.testing.assert_allclose(found, values, rtol=1e-11, atol=1e-300)
    assert labels == names
    cells = [
        cell
        for row in csv.reader(io.StringIO(file.read_text()), delimiter="\t")
        for cell in row[:1]
    ]
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)


@given(st.binary(max_size=60) | st.text('01.,;\t\n "#-e', max_size=40).map(str.encode))
def test_any_bytes_give_a_result_or_a_clear_error(file, content):
    file.write_bytes(content)
    for read in (
        read_numbers,
        read_table,
        read_matrix,
        partial(read_sheet, kinds=kinds()),
        read_participants,
    ):
        try:
            assert read(file) is not None
        except InputError as error:
            assert str(file) in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("participant_id,path\n1,a", "no column 'kind'"),
        (
            "participant_id,kind,path\n1,timeserie,a\n2,bold,",
            "line 2.*'timeseries'(.|\n)*line 3: 'path' is empty",
        ),
        ("participant_id,kind,path,confound\n1,bold,a,b", "Did you mean 'confounds'"),
        ("participant_id,kind,path\n1,bold,a\n1,bold,b", "sub-1 twice"),
        ("participant_id,kind,path\nA_1,bold,a\nA1,dwi,b", "would both be sub-A1"),
        ("participant_id,kind,path,tr\n1,bold,a,2s", "'2s' is not a number"),
    ],
)
def test_sheet_faults(file, text, message):
    file.write_text(text)
    with pytest.raises(InputError, match=message):
        read_sheet(file, kinds())


def test_participants_are_found_by_label(file):
    file.write_text("Subj,Age\nsub-007,8.5\n12,n/a\n")
    people = read_participants(file)
    np.testing.assert_array_equal(people.select(["12", "007"]).numbers("age"), [np.nan, 8.5])
    assert people.select(["7", "012"]).text("age") == ["8.5", ""]
    with pytest.raises(InputError, match="no row for sub-7"):
        people.select(["7", "007"])


@pytest.mark.parametrize(
    "text",
    [
        "index\tname\tcolor\n9\tB\t#fff\n4\tA\t#000\n",
        "# FreeSurfer\n0 Unknown 0 0 0 0\n4 A 9 4 0 0\n9 B 4 9 0 0\n",
        "1 A 4\r\n2 B 9\r\n",
        "A\nB\n",
    ],
)
def test_label_tables(file, text):
    file.write_text(text)
    assert names_for_keys(file, [4, 9]) == ["A", "B"]


def test_a_labelled_matrix_that_is_not_square_says_so(tmp_path):
    (tmp_path / "m.csv").write_text("id,a,b,c\na,1,2,3\nb,4,5,6\n")
    with pytest.raises(InputError, match="2 x 3, not square"):
        read_matrix(tmp_path / "m.csv")


@pytest.mark.parametrize("zero", [".0", ",0", ".00"])
def test_ids_saved_as_decimals_keep_their_value(tmp_path, zero):
    path = tmp_path / "t.tsv"
    rows = [f"{n}{zero}\ttimeseries\t{n}.tsv\t1{zero}\t{n - 1}{zero}" for n in (1, 2)]
    path.write_text("\n".join(["participant_id\tkind\tpath\tsession\tfather", *rows]))
    assert read_participants(path).labels == ["1", "2"]
    assert (read_pedigree(path).ids, read_pedigree(path).fathers) == (["1", "2"], ["", "1"])
    with pytest.warns(DataWarning, match="father"):
        assert [(r.participant, r.entities["ses"]) for r in read_sheet(path, kinds())] == [
            ("1", "1"),
            ("2", "1"),
        ]


def test_labels_with_a_meant_point_stay(tmp_path):
    (tmp_path / "t.csv").write_text("id,session\na,1.0\nb,1.5\n")
    assert read_table(tmp_path / "t.csv").labels("session") == ["1.0", "1.5"]


@pytest.mark.parametrize("cell", ["1.23E+11", "#REF!"])
def test_an_id_that_a_spreadsheet_spoilt_is_refused(tmp_path, cell):
    (tmp_path / "t.csv").write_text(f"id,father\n1,{cell}\n2,{cell}\n")
    with pytest.raises(InputError, match="line 2, column 'father'"):
        read_pedigree(tmp_path / "t.csv")


def test_a_point_is_no_thousands_mark_beside_decimal_points(tmp_path):
    path = tmp_path / "t.tsv"
    path.write_text("1012,5\t1.125\n0,25\t4.5\n")
    with pytest.raises(InputError, match=r"point in '1\.125'"):
        read_numbers(path)
    path.write_text("1.012,5\t1.125\n0,25\t4,5\n")
    assert read_numbers(path).tolist() == [[1012.5, 1125], [0.25, 4.5]]


def test_stored_columns_come_back_as_numbers_or_as_text(tmp_path):
    columns = {"region": ["007", "n/a"], "verdict": ["kept", "-gone"], "p": [0.1 + 0.2, np.nan]}
    write_columns(tmp_path / "table.tsv", columns)
    found = read_columns(tmp_path / "table.tsv")
    assert [found[name].tolist() for name in ("region", "verdict")] == [
        ["007", "n/a"],
        ["kept", "-gone"],
    ]
    np.testing.assert_array_equal(found["p"], [0.3, np.nan])
