"""Each parser of ours gives values or an InputError, however its file is damaged."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brainloom.areas.cryoem.star import read_star
from brainloom.areas.dmri.mif import embedded_table, open_mif
from brainloom.errors import InputError
from brainloom.io.freesurfer import read_stats
from brainloom.io.labels import names_for_keys, names_in_order
from brainloom.io.participants import read_participants
from brainloom.io.tables import read_matrix, read_table
from brainloom.io.vtk import read_vtk

pytestmark = pytest.mark.filterwarnings("ignore::brainloom.errors.DataWarning")

MIF = (
    b"mrtrix image\ndim: 2,1,1,2\nvox: 2,2,2,1\nlayout: +0,+1,+2,+3\ndatatype: Float32LE\n"
    b"transform: 1,0,0,0\ntransform: 0,1,0,0\ntransform: 0,0,1,0\ndw_scheme: 0,0,0,0\n"
    b"dw_scheme: 1,0,0,1000\nscaling: 0,1\nfile: . 240\nEND\n"
).ljust(240, b"\0") + np.arange(4, dtype="<f4").tobytes()
VTK = b"# vtk DataFile Version 3.0\nm\n%s\nDATASET POLYDATA\nPOINTS 3 float\n%s\nPOLYGONS 1 4\n%s\n"
CORNERS = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]


def mif(path):
    embedded_table(path)
    return np.concatenate(list(open_mif(path).stream())).tolist()


def star(path):
    return [table.numbers("rlnA").tolist() for table in read_star(path)]


# The file's name, its content, how it is read, and what that gives.
FILES = [
    ("t.csv", b'id;"age"\na;8,5\nb;9\n', lambda p: read_table(p).numbers("age").tolist(), [8.5, 9]),
    ("m.tsv", b"r\tA\tB\nA\t1\t.5\nB\t.5\t1\n", lambda p: read_matrix(p)[1], ["A", "B"]),
    (
        "p.tsv",
        b"id\tsession\na\t1\na\t2\nb\t1\n",
        lambda p: read_participants(p).labels,
        ["a", "b"],
    ),
    (
        "l.tsv",
        b"index\tname\n1\tPons\n4\tV1\n",
        lambda p: names_for_keys(p, [1, 4]),
        ["Pons", "V1"],
    ),
    ("l.txt", b"# LUT\n1 Pons 9 8 7 0\n4 V1 1 2 3 0\n", names_in_order, ["Pons", "V1"]),
    ("w.txt", b"Pons\n1 9 8 7 255\nV1\n4 1 2 3 255\n", names_in_order, ["Pons", "V1"]),
    (
        "l.xml",
        b'<atlas><data><label index="0">Pons</label><label index="1">V1</label></data></atlas>',
        names_in_order,
        ["Pons", "V1"],
    ),
    ("p.star", b"data_p\nloop_\n_rlnA #1\n_rlnB #2\n1.5 'a b'\n2 c\n", star, [[1.5, 2]]),
    ("d.mif", MIF, mif, [[0, 1], [2, 3]]),
    (
        "a.vtk",
        VTK % (b"ASCII", b"1 0 0 0 1 0 0 0 1", b"3 0 1 2"),
        lambda p: read_vtk(p)[0].tolist(),
        CORNERS,
    ),
    (
        "b.vtk",
        VTK
        % (b"BINARY", np.eye(3, dtype=">f4").tobytes(), np.array([3, 0, 1, 2], ">i4").tobytes()),
        lambda p: read_vtk(p)[0].tolist(),
        CORNERS,
    ),
    (
        "s.stats",
        b"# Measure A, eTIV, b, 1.5, mm\n# NRows 1\n# ColHeaders StructName V\nx 2\n",
        lambda p: read_stats(p).column("V"),
        {"x": 2},
    ),
]
PIECES = st.sampled_from(
    [
        b"",
        b"\n",
        b"\0",
        b" ",
        b"\t",
        b",",
        b"-",
        b".",
        b'"',
        b"'",
        b"#",
        b"0",
        b"9" * 30,
        b"nan",
        b"inf",
        b"\xff",
        "²".encode(),
    ]
) | st.binary(max_size=3)
DAMAGE = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 8, 30, 999]), PIECES),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@pytest.mark.parametrize(("name", "content", "read", "expected"), FILES, ids=[f[0] for f in FILES])
class TestParser:
    def test_the_whole_file(self, folder, name, content, read, expected):
        (folder / name).write_bytes(content)
        assert read(folder / name) == expected

    @settings(max_examples=100)
    @given(damage=DAMAGE)
    def test_any_damage(self, folder, name, content, read, expected, damage):
        damaged = content
        for place, length, piece in damage:
            start = int(place * len(damaged))
            damaged = damaged[:start] + piece + damaged[start + length :]
        (folder / name).write_bytes(damaged)
        with contextlib.suppress(InputError):
            values = read(folder / name)
            assert damaged != content or values == expected


@pytest.mark.parametrize(
    ("name", "content", "read", "expected"), [f for f in FILES if f[0][1:] in (".mif", ".vtk")]
)
def test_a_format_that_counts_its_values_is_never_read_short(folder, name, content, read, expected):
    for length in range(len(content)):
        (folder / name).write_bytes(content[:length])
        with contextlib.suppress(InputError):
            assert read(folder / name) == expected
