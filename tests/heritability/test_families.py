from itertools import combinations

import pytest

from brainloom.errors import DataWarning, InputError
from brainloom.io.families import read_families
from brainloom.io.tables import read_table

HCP = """Subject,ZygositySR,ZygosityGT,Family_ID,Mother_ID,Father_ID
1,NotMZ,MZ,50_80,50,80
2,NotTwin, ,50_80,50,80
3,NotMZ,MZ,50_80,50,80
4,NotMZ, ,51_81_82,51,81
5,NotMZ, ,51_81_82,51,81
6,NotTwin, ,51_81_82,51,82
7,MZ, ,52_83,52,83
8, , ,,,
"""


def twin_pairs(found, zygosity):
    rows = [row for row, own in enumerate(found.zygosity) if own == zygosity]
    return [(a, b) for a, b in combinations(rows, 2) if found.birth[a] == found.birth[b]]


def families(folder, text):
    (folder / "people.csv").write_text(text)
    return read_families(read_table(folder / "people.csv"))


def test_genotyped_zygosity_overrules_self_report(tmp_path):
    found = families(tmp_path, HCP)
    assert found.zygosity == ["MZ", "", "MZ", "DZ", "DZ", "", "MZ", ""]
    assert twin_pairs(found, "MZ") == [(0, 2)] and twin_pairs(found, "DZ") == [(3, 4)]
    assert found.father[5] == "82" and found.family[7] == ""


def test_plain_columns_and_triplets(tmp_path):
    text = "id,Family,Zygosity\na,1,mz\nb,2,DZOS\nc,1,MZ\nd,2,dizygotic\ne,1,MZFF\nf,1,n/a\n"
    found = families(tmp_path, text)
    assert twin_pairs(found, "MZ") == [(0, 2), (0, 4), (2, 4)]
    assert twin_pairs(found, "DZ") == [(1, 3)] and not found.has_parents


def test_two_pairs_in_a_family_need_labels(tmp_path):
    rows = [f"{name},1,MZ,{pair}" for name, pair in zip("abcd", "xyxy")]
    found = families(tmp_path, "\n".join(["id,family,zygosity,twin_id", *rows]))
    assert twin_pairs(found, "MZ") == [(0, 2), (1, 3)]
    with pytest.raises(InputError, match="twin_id"):
        families(tmp_path, "\n".join(["id,family,zygosity,note", *rows]))


def test_twins_who_disagree_are_named(tmp_path):
    with pytest.warns(DataWarning, match="a and b"):
        found = families(tmp_path, "id,family,zygosity\na,1,MZ\nb,1,DZ\n")
    assert not twin_pairs(found, "MZ") + twin_pairs(found, "DZ")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,age\na,1\n", "nothing of families"),
        ("id,family,zygosity\na,1,2\n", "'2' is no zygosity"),
        ("id,family,zygosity\na,1,MZ\nb,n/a,MZ\n", "line 3 is a twin without a family"),
    ],
)
def test_faults(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        families(tmp_path, text)
