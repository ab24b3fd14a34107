"""Nothing of the user's is lost, and no result is stale, wherever the folders go."""

import os
import re
import shutil
import time

import numpy as np
import pytest

from tests.support import brainloom, job_records, matrix, planned, smooth_series, table, write_sheet

CLEANED = "sub-{0}/func/sub-{0}_desc-clean_timeseries.tsv"


def clean(folder, *options, output="out", ok=True, env=None):
    """The first step alone, which is the quickest run that there is."""
    arguments = ("run", "in", output, "--analysis", "connectivity", "--cores", "1", *options)
    return brainloom(*arguments, "--", *map(CLEANED.format, "ab"), cwd=folder, ok=ok, env=env)


def snapshot(folder):
    files = (path for path in folder.glob("sub-*/*/*") if path.is_file())
    return {path.name: (path.read_bytes(), path.stat().st_ino) for path in files}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Two inputs of one size, both dated three hours ahead, cleaned without a home folder."""
    folder = tmp_path_factory.mktemp("study")
    rng = np.random.default_rng(0)
    (folder / "in").mkdir()
    ahead = time.time() + 3 * 3600
    for name in "ab":
        np.save(folder / "in" / f"{name}.npy", smooth_series(rng))
        os.utime(folder / "in" / f"{name}.npy", (ahead, ahead))
    rows = [{"participant_id": n, "kind": "timeseries", "path": f"{n}.npy", "tr": 2} for n in "ab"]
    write_sheet(folder / "in/samples.tsv", rows)
    (folder / "file").touch()
    environment = {name: value for name, value in os.environ.items() if "XDG" not in name}
    clean(folder, env=environment | {"HOME": str(folder / "file/home")})
    return folder


@pytest.fixture
def study(finished, tmp_path):
    """A copy of both folders, without Snakemake's hidden one and with new times."""
    hidden = shutil.ignore_patterns(".snakemake")
    return shutil.copytree(finished, tmp_path / "copy", ignore=hidden, copy_function=shutil.copy)


def test_copies_are_up_to_date_until_a_setting_changes(study):
    before = snapshot(study / "out")
    assert len(before) == 12 and "Nothing to be done" in clean(study)
    assert snapshot(study / "out") == before
    # The records now name the copies, and so do not need to read them again.
    for record in job_records(study / "out"):
        ((path, (mark, _)),) = record["receipt"]["sources"].items()
        assert record["records"] == [path] and path.startswith(str(study))
        assert mark.endswith(f":{os.stat(path).st_ino}")
    options = ("--analysis", "connectivity", "--set", "fmri.high_pass=0.05", "--", "-n")
    assert planned(brainloom("run", "in", "out", *options, cwd=study))["clean_series"] == 2


def test_swapped_files_of_one_size_and_time_are_noticed(study):
    first, second, aside = (study / "in" / name for name in ("a.npy", "b.npy", "t"))
    shutil.copystat(first, second)
    clean(study)
    before = [(study / "out" / CLEANED.format(name)).read_text() for name in "ab"]
    for old, new in ((first, aside), (second, first), (aside, second)):
        old.rename(new)
    clean(study)
    assert [(study / "out" / CLEANED.format(name)).read_text() for name in "ba"] == before


def test_an_absent_input_costs_no_result(study):
    clean(study)
    before = snapshot(study / "out")
    (study / "in/a.npy").rename(study / "away")
    said = clean(study)
    assert "Nothing to be done" in said and "cannot be read now" in said and "a.npy" in said
    assert "does not exist" in clean(study, "--redo", "clean_series", "--for", "a", ok=False)
    assert snapshot(study / "out") == before
    assert list(table(study / "out/status.tsv").status) == ["failed", "used"]
    assert CLEANED.format("a") in set(table(study / "out/outdated.tsv").path)


def test_an_edited_result_is_redone_and_never_lost(study):
    result = study / "out" / CLEANED.format("a")
    original = result.read_text()
    result.write_text(edited := original.replace("1", "2"))
    assert "is kept as set-aside" in clean(study)
    (kept,) = (study / "out/set-aside").glob("*/sub-*/*/*")
    assert (kept.read_text(), result.read_text()) == (edited, original)


def test_an_edit_that_the_user_vouches_for_stands_and_is_reported(study):
    result = study / "out" / CLEANED.format("a")
    header, body = result.read_text().split("\n", 1)
    result.write_text(edited := f"{header}\n{body.replace('1', '2')}")
    arguments = ("run", "in", "out", "--analysis", "connectivity")
    brainloom(*arguments, "--", CLEANED.format("a"), "--touch", cwd=study)
    brainloom(*arguments, cwd=study)
    assert result.read_text() == edited
    assert "declared up to date with --touch" in (study / "out/report.html").read_text()
    # The next step read the edited table, not its binary copy.
    expected = np.corrcoef(np.loadtxt(result, skiprows=1).T)[0, 1]
    found = matrix(study / "out/sub-a/func/sub-a_stat-correlation_relmat.tsv").iloc[0, 1]
    assert found == pytest.approx(expected)


def test_a_file_that_was_never_read_at_its_new_path_is_an_error(study):
    (study / "in/v2").mkdir()
    shutil.copy(study / "in/a.npy", study / "in/v2")
    sheet = study / "in/samples.tsv"
    sheet.write_text(re.sub(r"(\w\.npy)", r"v2/\1", sheet.read_text()))
    assert "v2/b.npy: does not exist" in clean(study, ok=False)
    assert list(table(study / "out/status.tsv").status) == ["used", "failed"]


def test_results_that_stand_for_an_absent_input_say_so(study):
    clean(study)
    (study / "in/a.npy").unlink()
    said = brainloom("run", "in", "out", "--analysis", "connectivity", cwd=study)
    assert said.count("stand unchecked") == 1
    assert "stand unchecked" in (study / "out/report.html").read_text()
    reasons = table(study / "out/status.tsv").reason
    assert ["stand unchecked" in reason for reason in reasons] == [True, False]


def test_results_dated_ahead_are_redone_when_a_setting_changes(study):
    ahead = time.time() + 3 * 3600
    for path in study.glob("out/sub-*/*/*"):
        os.utime(path, (ahead, ahead))
    before = (study / "out" / CLEANED.format("a")).read_text()
    clean(study, "--set", "fmri.high_pass=0.05")
    assert (study / "out" / CLEANED.format("a")).read_text() != before
    assert "high_pass: 0.05" in (study / "out/effective_config.yaml").read_text()


def test_results_and_logs_behind_links_are_replaced(study):
    """As `datalad save` leaves them. What the links point to must stay as it is."""
    (annex := study / "annex").mkdir()
    files = [path for top in ("sub-*", "logs") for path in study.glob(f"out/{top}/*/*")]
    for number, path in enumerate(files):
        path.symlink_to(path.replace(annex / str(number)))
    before = {path: path.read_bytes() for path in annex.iterdir()}
    assert "Nothing to be done" in clean(study)
    clean(study, "--set", "fmri.high_pass=0.05")
    assert {path: path.read_bytes() for path in annex.iterdir()} == before
    assert not any(path.is_symlink() for path in files)


def test_simulate_replaces_none_of_a_labs_files(tmp_path):
    for name in ("participants.tsv", "samples.tsv"):
        (tmp_path / name).write_text("ours")
    said = brainloom("simulate", ".", cwd=tmp_path, ok=False)
    assert "participants.tsv, samples.tsv" in said and not list(tmp_path.glob("sub-*"))
    assert [path.read_text() for path in tmp_path.glob("*.tsv")] == ["ours", "ours"]
