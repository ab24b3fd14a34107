"""Runs that are killed, that run out of disk, that collide, or that meet corrupt subjects."""

import contextlib
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from tests.support import ROOT, brainloom, job_records, planned, smooth_series, table, write_sheet
from tests.whole.results import differing, result_files

ONLY = ("--analysis", "connectivity")


def cohort(folder, rng, subjects, regions=6):
    for index in range(subjects):
        np.savetxt(folder / f"{index}.txt", smooth_series(rng, 60, regions), fmt="%.4f")
    rows = [
        {"participant_id": i, "kind": "timeseries", "path": f"{i}.txt", "tr": 2}
        for i in range(subjects)
    ]
    return write_sheet(folder / "sheet.tsv", rows)


@contextlib.contextmanager
def started(*arguments):
    """A run in a process group of its own, which is killed whole at the end of the block."""
    command = [sys.executable, "-m", "brainloom", *map(str, arguments)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **quiet) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def records(folder, since=0):
    return [job for job in job_records(folder) if job["started"] >= since]


def wait_for(process, condition):
    while process.poll() is None and not condition():
        time.sleep(0.05)


def kill_and_resume(folder, rng, arguments, kills, long_rules=()):
    """Returns the rules whose jobs were killed at work."""
    out = folder / "out"
    reference = folder / "reference"
    hit = set()
    brainloom(*arguments)
    jobs = records(out)
    out.rename(reference)
    # Each kill falls at a random point of a random job, the long ones always among them.
    order = sorted(jobs, key=lambda job: job["started"])[:-1]
    chosen = [next(job for job in order if job["rule"] == rule) for rule in long_rules]
    others = [job for job in order if job not in chosen]
    chosen += [others[index] for index in rng.permutation(len(others))[: kills - len(chosen)]]
    for job in sorted(chosen, key=order.index):
        since = time.time()
        record = out / "logs" / job["rule"] / f"{job['name']}.json"
        with started(*arguments) as process:
            wait_for(process, lambda: record.exists() and records(out, since))  # noqa: B023
            time.sleep(rng.uniform(0.1, 0.8 if job["rule"] in long_rules else 1.5) * job["seconds"])
            assert process.poll() in (None, 0)
        hit |= {job["rule"] for job in records(out, since) if job["state"] == "running"}
        assert not differing(out, reference, result_files(out))
    brainloom(*arguments)
    assert result_files(out) == result_files(reference)
    assert not differing(out, reference, result_files(out))
    assert not (out / "set-aside").exists()
    assert not list(out.glob("**/.partial*"))
    return hit


def test_a_killed_run_resumes(tmp_path, rng):
    arguments = ("run", cohort(tmp_path, rng, 2), tmp_path / "out", *ONLY, "--cores", "1")
    assert kill_and_resume(tmp_path, rng, arguments, 3, ["estimate_connectivity"])


@pytest.mark.slow
def test_twenty_kills_with_training_and_reconstruction(tmp_path, rng):
    chosen = ("--analysis", "connectivity", "decoding", "cryoem")
    small = ("--config", ROOT / "tests/whole/small_demo.yaml", "--set", "simulation.eeg.subjects=3")
    arguments = ("demo", tmp_path / "out", *chosen, *small, "--cores", "1")
    long_rules = ["train_decoder_folds", "reconstruct_half", "reconstruct_all"]
    assert kill_and_resume(tmp_path, rng, arguments, 20, long_rules) >= set(long_rules)


def test_a_killed_job_is_interrupted_and_not_failed(tmp_path, rng):
    """As when the system ends it for want of memory."""
    out = tmp_path / "out"
    with started("run", cohort(tmp_path, rng, 1, regions=600), out, *ONLY) as process:
        wait_for(process, (out / "logs/estimate_connectivity/sub-0.json").exists)
        newest = max(psutil.Process(process.pid).children(True), key=psutil.Process.create_time)
        newest.kill()
        assert process.wait(120)
    assert table(out / "status.tsv")["status"].tolist() == ["interrupted"]


def test_a_failed_write_loses_nothing(tmp_path, rng):
    arguments = ["run", cohort(tmp_path, rng, 1, regions=150), tmp_path / "out", *ONLY]
    brainloom(*arguments)
    shutil.copytree(tmp_path / "out", tmp_path / "reference")
    done = subprocess.run(
        [sys.executable, "-m", "brainloom", *arguments, "--redo", "estimate_connectivity"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode and "A write failed" in done.stderr and "Traceback" not in done.stderr
    earlier = result_files(tmp_path / "reference")
    assert not differing(tmp_path / "out", tmp_path / "reference", earlier)
    assert "group/func/group_stat-pcorr_relmat.tsv" in set(
        table(tmp_path / "out/outdated.tsv").path
    )
    brainloom(*arguments)
    assert not differing(
        tmp_path / "out", tmp_path / "reference", result_files(tmp_path / "reference")
    )
    assert table(tmp_path / "out/outdated.tsv").empty


def test_a_busy_folder_is_refused_and_a_foreign_lock_names_its_remedy(tmp_path, rng):
    out = tmp_path / "out"
    arguments = ("run", cohort(tmp_path, rng, 1), out, *ONLY)
    with started(*arguments) as process:
        wait_for(process, lambda: records(out))
        os.killpg(process.pid, signal.SIGSTOP)
        assert "another run is using this folder" in brainloom(*arguments, ok=False)
    (out / ".snakemake/runs/everyone").write_text(json.dumps({"host": "login2"}))
    assert "--unlock" in brainloom(*arguments, ok=False)
    brainloom(*arguments, "--", "--unlock")
    assert planned(brainloom(*arguments, "--", "-n"))["report"] == 1
    brainloom(*arguments)


@pytest.mark.parametrize("subjects", [4, pytest.param(100, marks=pytest.mark.slow)])
def test_three_corrupt_subjects(tmp_path, rng, subjects):
    out = tmp_path / "out"
    arguments = ("run", cohort(tmp_path, rng, subjects), out, *ONLY)
    texts = [(tmp_path / f"{index}.txt").read_text() for index in range(3)]
    spoilt = [texts[0][:-20], texts[1][:-3] + "abc\n", "".join(texts[2].splitlines(True)[:9])]
    for index, text in enumerate(spoilt):
        (tmp_path / f"{index}.txt").write_text(text)
    summary = brainloom(*arguments, ok=False).split("incomplete, with 3 problems")[1].splitlines()
    for index, cause in enumerate(("truncated", "not a number", "too few frames")):
        assert f"{index}.txt" in summary[index + 1] and cause in summary[index + 1]
    assert table(out / "status.tsv").status.value_counts().to_dict() == {
        "used": subjects - 3,
        "failed": 3,
    }
    assert len(list(out.glob("sub-*/func/*pcorr_relmat.tsv"))) == subjects - 3
    for index, text in enumerate(texts):
        (tmp_path / f"{index}.txt").write_text(text)
    since = time.time()
    brainloom(*arguments)
    assert {job["subject"] for job in records(out, since)} == {"0", "1", "2", None}
    assert "This run is incomplete" not in (out / "report.html").read_text()
    assert set(table(out / "status.tsv").status) == {"used"}
    jobs = planned(brainloom(*arguments, "--redo", "clean_series", "--for", "sub-3", "--", "-n"))
    assert (jobs["clean_series"], jobs["estimate_connectivity"], jobs["report"]) == (1, 1, 1)


def test_a_change_that_shows_only_in_a_sidecar_is_not_lost(tmp_path, rng):
    sheet = cohort(tmp_path, rng, 1)
    arguments = ("run", sheet, tmp_path / "out", *ONLY, "--")
    brainloom(*arguments, "--until", "estimate_connectivity")
    sheet.write_text(sheet.read_text().replace("\t2\n", "\t3\n"))
    brainloom(*arguments, "--until", "clean_series")
    assert planned(brainloom(*arguments, "-n"))["estimate_connectivity"] == 1
