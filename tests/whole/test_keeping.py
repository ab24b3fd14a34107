"""Nothing of the user's is lost, and no result is stale, wherever the folders go."""

import os
import shutil
import time

import numpy as np
import pytest

from tests.support import brainloom, job_records, planned, smooth_series, table, write_sheet

CLEANED = "sub-{0}/func/sub-{0}_desc-clean_timeseries.tsv"


def clean(folder, *options, output="out", ok=True, env=None):
    """The first step alone, which is the quickest run that there is."""
    arguments = ("run", "in", output, "--analysis", "connectivity", "--cores", "1", *options)
    return brainloom(*arguments, "--", *map(CLEANED.format, "ab"), cwd=folder, ok=ok, env=env)


def snapshot(folder):
    files = (path for path in folder.glob("sub-*/*/*") if path.is_file())
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Two inputs of one size, both dated three hours ahead, cleaned without a home folder."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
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
    assert len(before) == 8 and "Nothing to be done" in clean(study)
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
    before = snapshot(study / "out")
    (study / "in/a.npy").rename(study / "away")
    said = clean(study)
    assert "Nothing to be done" in said and "cannot be read now" in said and "a.npy" in said
    assert "does not exist" in clean(study, "--redo", "clean_series", "--for", "a", ok=False)
    assert snapshot(study / "out") == before
    assert list(table(study / "out/status.tsv").status) == ["failed", "used"]
    assert CLEANED.format("a") in set(table(study / "out/outdated.tsv").path)


def test_an_edited_result_is_named_and_never_lost(study):
    result = study / "out" / CLEANED.format("a")
    (study / "out/dataset_description.json").write_text('{"BrainloomFormatVersion": 1}')
    original = result.read_text()
    result.write_text(edited := original.replace("1", "2"))
    assert "changed after brainloom wrote" in clean(study)
    assert "is kept as set-aside" in clean(study, "--redo", "clean_series")
    (kept,) = (study / "out/set-aside").glob("*/sub-*/*/*")
    assert (kept.read_text(), result.read_text()) == (edited, original)


def test_simulate_replaces_none_of_a_labs_files(tmp_path):
    for name in ("participants.tsv", "samples.tsv"):
        (tmp_path / name).write_text("ours")
    said = brainloom("simulate", ".", cwd=tmp_path, ok=False)
    assert "participants.tsv, samples.tsv" in said and not list(tmp_path.glob("sub-*"))
    assert [path.read_text() for path in tmp_path.glob("*.tsv")] == ["ours", "ours"]


def test_a_refusal_of_sbatch_is_shown_and_not_retried(study):
    tools = study / "bin"
    tools.mkdir()
    refusal = "sbatch: error: Requested time limit is invalid"
    scripts = dict.fromkeys(("sacct", "sacctmgr", "scancel", "squeue", "sshare", "scontrol"), "")
    scripts["sinfo"] = 'case "$*" in *%l*) echo "cpu* 12:00 64000";; *) echo "cpu*";; esac'
    scripts["sbatch"] = f'echo "$*" >> "{study}/calls"; echo "{refusal}" >&2; exit 1'
    for name, text in scripts.items():
        (tools / name).write_text(f"#!/bin/sh\n{text}\n")
        (tools / name).chmod(0o755)
    said = brainloom(
        *("run", "in", "new", "--analysis", "connectivity", "--profile", "slurm"),
        *("--set", "cluster.max_mem_mb=550", "--", "--seconds-between-status-checks", "1"),
        *("--slurm-init-seconds-before-status-checks", "1"),
        cwd=study,
        ok=False,
        env=os.environ | {"PATH": f"{tools}:{os.environ['PATH']}"},
    )
    assert refusal in said and refusal in (study / "new/report.html").read_text()
    status = table(study / "new/status.tsv")
    assert set(status.status) == {"not run"} and status.reason.str.contains(refusal).all()
    calls = (study / "calls").read_text().splitlines()
    assert len(calls) == 2 and all(" -t 12 " in call and " --mem 550 " in call for call in calls)
