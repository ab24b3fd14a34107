import numpy as np
import pytest
from scipy import sparse

from brainloom.areas.heritability.pedigree import read_pedigree
from brainloom.areas.heritability.relatedness import read_relatedness
from brainloom.areas.heritability.relatives import relatives
from brainloom.areas.heritability.settings import HeritabilitySettings
from brainloom.errors import DataWarning, InputError
from brainloom.genetics import trait_heritability
from brainloom.io.participants import read_participants

pytestmark = pytest.mark.filterwarnings("error::brainloom.errors.DataWarning")
ROWS = ["a,1,MZ,1", "b,1,MZ,2", "c,2,MZ,1", "d,2,MZ,2", "e,3,DZ,1", "f,3,DZ,2"]
FAM = "".join(f"{row[2]} {row[0]} F{row[2]} M{row[2]} 0 -9\n" for row in ROWS)


def related(folder, header, rows=ROWS, **files):
    (folder / "people.csv").write_text("\n".join([header, *rows]))
    for name, text in files.items():
        (folder / f"{name}.fam").write_text(text)
    settings = HeritabilitySettings(**{name: str(folder / f"{name}.fam") for name in files})
    table = read_participants(folder / "people.csv")
    return sparse.csr_array(relatives(settings, table, table, table.labels, {}, None)[0]).toarray()


@pytest.mark.parametrize("header", ["id,family,zygosity,n", "id,x,zygosity,n", "id,family,zyg,n"])
def test_stated_zygosity_joins_a_pedigree_without_it(tmp_path, header):
    assert np.diag(related(tmp_path, header, pedigree=FAM), 1).tolist() == [1, 0, 1, 0, 0.5]


def test_zygosity_that_would_be_lost_is_named(tmp_path):
    with pytest.raises(InputError, match="none of its 4 MZ twins.*'twin_id'"):
        related(tmp_path, "id,family,zygosity,twin_id")
    with pytest.warns(DataWarning, match="'type'.*not used"):
        related(tmp_path, "id,family,type,n")
    siblings = np.kron(np.eye(3), [[1, 0.5], [0.5, 1]])
    text = "\n".join(["a b c d e f", *(" ".join(map(str, row)) for row in siblings)])
    with pytest.raises(InputError, match="not identical in the matrix"):
        related(tmp_path, "id,family,zygosity,n", relatedness=text)


@pytest.mark.parametrize("code", ["0", "-9", "-999", "999", "unknown", "?", "NA"])
def test_an_unknown_parent_is_nobody(tmp_path, code):
    rows = [f"a,{code},m", f"b,{code},m", f"c,{code},n"]
    assert related(tmp_path, "id,father,mother", rows)[0].tolist() == [1, 0.25, 0]


def test_ids_within_families_and_without_zeros(tmp_path):
    pedigree = "".join(f"{f} {i} {'1 2' if i > 2 else '0 0'}\n" for f in "xy" for i in range(1, 5))
    found = related(tmp_path, "FID,IID", ["x,3", "x,4", "y,1"], pedigree=pedigree)
    assert found[0].tolist() == [1, 0.5, 0]
    (tmp_path / "p.csv").write_text("id,father\n007,0\n008,7\n")
    assert read_pedigree(tmp_path / "p.csv").fathers == ["", "007"]


def test_plink_and_king_files(tmp_path):
    matrix = np.array([[1, 0.5, 0, 0], [0.5, 1, 0.25, 0], [0, 0.25, 1, 1], [0, 0, 1, 1]])
    for stem in ("k.rel", "k.king"):
        (tmp_path / f"{stem}.id").write_text("#FID\tIID\nf\ta\nf\tb\ng\tc\ng\td\n")
    rows = [" ".join(map(str, row[: n + 1])) for n, row in enumerate(matrix)]
    (tmp_path / "k.rel").write_text("\n".join(rows))
    matrix.tofile(tmp_path / "k.rel.bin")
    (matrix / 2)[np.tril_indices(4, -1)].astype("<f4").tofile(tmp_path / "k.king.bin")
    (tmp_path / "k.kin").write_text("FID ID1 ID2 Phi Kinship\nf a b 0.25 0.25\ng c d 0.25 0.5\n")
    (tmp_path / "k.kin0").write_text(
        "#FID1 IID1 FID2 IID2 KINSHIP\nf b g c 0.125\nf a g d -0.08\nf a g c 0.01\n"
    )
    for name in ("k.rel", "k.rel.id", "k.rel.bin", "k.king.bin", "k.kin", "k.kin0"):
        found, people = read_relatedness(str(tmp_path / name))
        order = np.argsort(people.labels)
        assert (sparse.csr_array(found).toarray()[np.ix_(order, order)] == matrix).all()


def test_missing_genotypes_hardly_change_the_heritability(rng):
    """PLINK divides each pair by its own count of calls, which leaves negative eigenvalues."""
    genes = np.repeat(rng.standard_normal((150, 2000)), 2, axis=0)
    called = (rng.random(genes.shape) > 0.01).astype(float)
    plink = (genes * called) @ (genes * called).T / (called @ called.T)
    trait = genes @ rng.standard_normal((2000, 1)) / 2000**0.5 + rng.standard_normal((300, 1))
    assert np.linalg.eigvalsh(plink)[0] < -1e-3
    whole, gappy = (
        trait_heritability(trait, m).heritability for m in (genes @ genes.T / 2000, plink)
    )
    assert gappy == pytest.approx(whole, abs=0.01)
