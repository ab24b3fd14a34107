import gzip
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from brainloom.areas.heritability.pedigree import read_pedigree
from brainloom.areas.heritability.relatedness import read_relatedness
from brainloom.errors import DataWarning, InputError
from brainloom.genetics import pedigree_relatedness
from tests.heritability.cohorts import twin_study
from tests.heritability.test_families import HCP


def related(path, subjects=None):
    rows = read_pedigree(path)
    return pedigree_relatedness(
        rows.ids, rows.fathers, rows.mothers, rows.identical, subjects=subjects
    )


def test_published_kinship_tables(data, tmp_path):
    folder = data / "twins/pedigrees"
    mrode = related(folder / "Mrode2.csv").toarray()
    assert mrode[[4, 5, 4, 2, 3], [4, 5, 5, 5, 5]].tolist() == [
        1.125,
        1.125,
        0.6875,
        0.5625,
        0.3125,
    ]
    (tmp_path / "r.tab").write_bytes(gzip.decompress((folder / "sample.ped.tab.gz").read_bytes()))
    assert related(tmp_path / "r.tab", ["103", "135", "201"]).toarray()[0].tolist() == [1, 0.5, 0]


def test_the_children_of_identical_triplets_are_half_siblings(tmp_path):
    rows = ["id,father,mother,mz_group", "a,f,m,x", "b,f,m,x", "c,f,m,x", "sister,f,m,"]
    rows += ["childa,f1,a,", "childb,f2,b,", "niece,f3,sister,"]
    (tmp_path / "pedigree.csv").write_text("\n".join(rows))
    found = related(tmp_path / "pedigree.csv", ["childa", "childb", "niece", "a", "c", "sister"])
    assert found.toarray()[[0, 3]].tolist() == [
        [1, 0.25, 0.125, 0.5, 0.5, 0.25],
        [0.5, 0.5, 0.25, 1, 1, 0.5],
    ]


def test_holstein_inbreeding(data):
    inbreeding = related(data / "twins/holstein_milk/pedCows.csv").diagonal() - 1
    assert (inbreeding > 0).sum() == 612 and inbreeding.max() == 0.2578125
    assert inbreeding.mean() == pytest.approx(0.00182071, abs=1e-8)


@given(st.integers(0, 10**6))
def test_any_pedigree_in_any_order_follows_the_recursive_definition(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    # Odd IDs are men, 0 is unknown, and the first two people get no rows.
    parents = {
        one: [int(rng.choice([0, *range(sex, one, 2)])) * (one > 2) for sex in (1, 2)]
        for one in range(1, 16)
    }

    @cache
    def kinship(first, second):
        if first < second:
            return kinship(second, first)
        if not second:
            return 0
        if first == second:
            return (1 + kinship(*parents[first])) / 2
        return sum(kinship(parent, second) for parent in parents[first]) / 2

    order = rng.permutation(range(3, 16)).tolist()
    path = tmp_path_factory.mktemp("p") / "a.fam"
    path.write_text("".join(f"f {one} {parents[one][0]} {parents[one][1]} 0 -9\n" for one in order))
    assert related(path).toarray().tolist() == [[2 * kinship(a, b) for a in order] for b in order]


def test_hcp_columns(tmp_path):
    (tmp_path / "hcp.csv").write_text(HCP)
    matrix = related(tmp_path / "hcp.csv").toarray()
    assert matrix[0, :4].tolist() == [1, 0.5, 1, 0] and matrix[3, 4:7].tolist() == [0.5, 0.25, 0]
    assert read_pedigree(tmp_path / "hcp.csv").unplaced == {"8"}


def test_families_without_parents_are_siblings_and_twins_always_are(tmp_path):
    (tmp_path / "a.csv").write_text("id,family,zygosity\na,1,MZ\nb,1,MZ\nc,1,n/a\nd,2,DZ\n")
    assert related(tmp_path / "a.csv").toarray()[0].tolist() == [1, 1, 0.5, 0]
    (tmp_path / "b.csv").write_text("id,family,zygosity,father\na,1,DZ,0\nb,1,DZ,0\nc,1,NT,0\n")
    assert related(tmp_path / "b.csv").toarray()[0].tolist() == [1, 0.5, 0]


def test_parents_numbered_within_families_are_doubted(tmp_path):
    (tmp_path / "a.csv").write_text("id,family,father,mother\na,x,1,2\nb,y,1,2\n")
    with pytest.warns(DataWarning, match="several families"):
        read_pedigree(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "d,a,0,\na,b,0,\nb,c,0,\nc,a,0,",
            "cycle: a is a child of b is a child of c is a child of a",
        ),
        ("a,a,0,", "cycle"),
        ("a,0,0,\na,0,0,", "repeats sub-a"),
        ("a,x,y,\nb,y,z,", "y is both a father and a mother"),
        ("a,x,y,t\nb,z,y,t", "different parents"),
        ("1.12,0,0,\n11.2,0,0,", "punctuation"),
    ],
)
def test_faulty_pedigrees(tmp_path, rows, message):
    (tmp_path / "a.csv").write_text(f"id,father,mother,mz_group\n{rows}\n")
    with pytest.raises(InputError, match=message):
        related(tmp_path / "a.csv")


@given(st.integers(3, 12))
def test_matrix_formats(tmp_path_factory, count):
    folder = tmp_path_factory.mktemp("k")
    matrix = twin_study(count)[0].toarray()
    names = [str(n + 1) for n in range(count)]
    pairs = list(zip(*np.tril_indices(count)))
    (folder / "k.grm.id").write_text("".join(f"f\t{name}\n" for name in names))
    matrix[np.tril_indices(count)].astype("<f4").tofile(folder / "k.grm.bin")
    np.savetxt(folder / "k.grm.gz", [(i + 1, j + 1, 999, matrix[i, j]) for i, j in pairs])
    np.savetxt(folder / "k.grm.sp", [(i, j, matrix[i, j]) for i, j in pairs if matrix[i, j]])
    pd.DataFrame(matrix, names, names).to_csv(folder / "k.csv")
    np.savetxt(folder / "k.txt", matrix)
    for ending in ("grm.bin", "grm.gz", "grm.sp", "grm.id", "csv", "txt"):
        found, labels = read_relatedness(f"{folder}/k.{ending}")
        assert (sparse.csr_array(found).toarray() == matrix).all()
        assert (labels and labels.labels) == (None if ending == "txt" else names)
    (folder / "k.grm.id").write_text("".join(f"f\t{name}\n" for name in [*names, "more"]))
    for ending in ("bin", "gz", "sp"):
        with pytest.raises(InputError, match="does not fit"):
            read_relatedness(f"{folder}/k.grm.{ending}")
