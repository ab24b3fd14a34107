"""What a release offered keeps working. A record is written once, by its release, and never edited.

More may be offered: new names, columns and optional parameters.
"""

import json
import tarfile
from pathlib import Path

import pytest

from tests.released import surface
from tests.support import brainloom, snakemake, table
from tests.whole.results import differing, result_files

HERE = Path(__file__).parent
RECORDS = sorted(HERE.glob("*.json"))
each_release = pytest.mark.parametrize("path", RECORDS, ids=lambda path: path.stem)
# Results that a release got wrong, as patterns. The manual says what users must redo.
CORRECTED = {
    "1edd94c": (
        "group_heritability.tsv",
        "*_reproducibility.tsv",
    )
}


def recorded(path, part):
    return json.loads(path.read_text())[part]


@each_release
@pytest.mark.parametrize(
    ("part", "today"),
    [("commands", surface.commands), ("config", surface.config_keys), ("rules", surface.rules)],
)
def test_names_stay(path, part, today):
    names = recorded(path, part)
    assert len(names) > 30 and sorted(set(names) - set(today())) == []


def breaks(old, new):
    """Whether some call that fitted the old parameters no longer means the same."""
    placed = [one for one in old if one[1].startswith("POSITIONAL")]
    now = {name: default for name, _, default in new}
    return (
        [one[:2] for one in placed] != [one[:2] for one in new[: len(placed)]]
        or any(name not in now or default not in (None, now[name]) for name, _, default in old)
        or any(
            default is None and not kind.startswith("VAR") and name not in [one[0] for one in old]
            for name, kind, default in new
        )
    )


def test_what_counts_as_a_break():
    first, second = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not breaks([first, second], [first, second, ["c", "KEYWORD_ONLY", "0"]])
    assert breaks([first, second], [first, second, ["c", "KEYWORD_ONLY", None]])
    assert breaks([first, second], [first, ["b", "POSITIONAL_OR_KEYWORD", "2"]])
    assert breaks([first, second], [first, ["b", "KEYWORD_ONLY", "1"]])
    assert breaks([first, second], [second, first]) and breaks([first, second], [first])


@each_release
def test_public_functions_take_the_same_calls(path):
    today = surface.python()
    broken = [
        name
        for name, old in recorded(path, "python").items()
        if name not in today or (old is not None and breaks(old, today[name] or []))
    ]
    assert broken == []


def lost(before, now):
    # Snakemake's mark in an output folder is no result.
    gone = [n for n in before if n not in now and not n.endswith(".snakemake_timestamp")]
    return gone + [
        f"{name}: {column}"
        for name in before.keys() & now.keys()
        for column in before[name]
        if column not in now[name]
    ]


@pytest.mark.release
def test_every_analysis_writes_its_names_columns_and_fields(tmp_path):
    snakemake("--configfile", surface.STUDY, "--config", f"output={tmp_path}", "--cores", "all")
    today = surface.outputs(tmp_path)
    assert [one for path in RECORDS for one in lost(recorded(path, "outputs"), today)] == []


@each_release
def test_an_output_folder_is_taken_up_whole(path, tmp_path):
    """The archive holds a simulated study, its config, and what the release made of it."""
    for name in ("then", "now"):
        with tarfile.open(path.with_suffix(".tar.xz")) as archive:
            archive.extractall(tmp_path / name, filter="data")
    then, now = tmp_path / "then/output", tmp_path / "now/output"
    brainloom("run", "input", "output", "--config", "study.yaml", cwd=now.parent)
    assert lost(surface.outputs(then), surface.outputs(now)) == []
    assert set(table(now / "status.tsv")["status"]) == {"used"}
    assert table(now / "outdated.tsv").empty
    names = [n for n in result_files(then) if not any(map(n.match, CORRECTED[path.stem]))]
    for name in (name for name in names if name.suffix == ".tsv"):
        table(now / name)[table(then / name).columns].to_csv(now / name, sep="\t", index=False)
    assert len(names) > 100 and differing(now, then, names, 1e-4) == []
