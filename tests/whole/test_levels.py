"""The participant and group levels of a BIDS App, and the machine that such a run finds."""

import os
import subprocess
import sys
import time

import pytest

from brainloom.cli import _arguments
from brainloom.pipeline import launch, resources
from tests.support import brainloom, planned, table
from tests.whole.studies import ran_since, write_study
from tests.whole.test_faults import started, wait_for

PERSONAL = {"clean_series", "estimate_connectivity"}


def test_participants_run_side_by_side_and_the_group_redoes_none(tmp_path):
    folder = write_study(tmp_path)
    out = tmp_path / "out"
    command = [sys.executable, "-m", "brainloom", "--n_cpus", "1", "study", "out", "participant"]
    command += ["--skip_bids_validator", "--config", "config.yaml", "--participant_label"]
    shares = (["01", "02"], ["sub-03", "04"], ["05"])
    runs = [subprocess.Popen([*command, *labels], cwd=folder) for labels in shares]
    assert [run.wait() for run in runs] == [0, 0, 0]
    people = [f"0{number}" for number in range(1, 6)]
    assert ran_since(out, 0) == {(rule, name) for rule in PERSONAL for name in people}
    written = {path.name for path in out.iterdir() if not path.name.startswith((".", "sub-"))}
    assert written == {"logs", "dataset_description.json"}

    since = time.time()
    brainloom("study", "out", "group", "--config", "config.yaml", cwd=folder)
    assert {subject for _, subject in ran_since(out, since)} == {"06", None}
    assert set(table(out / "status.tsv").status) == {"used"}


def test_a_participant_at_work_is_locked_for_others_and_for_the_group(tmp_path):
    folder = write_study(tmp_path)
    out = tmp_path / "out"
    app = (folder / "study", out)
    with started(*app, "participant", "--participant_label", "01") as process:
        wait_for(process, (out / "logs").exists)
        os.killpg(process.pid, 19)  # SIGSTOP
        again = brainloom(*app, "participant", "--participant_label", "01", "02", ok=False)
        assert "another run is working on sub-01" in again
        assert "another run is using this folder" in brainloom(*app, "group", ok=False)


def test_the_participant_level_stops_before_steps_that_need_the_cohort(tmp_path):
    folder = write_study(tmp_path)
    options = ("--analysis", "connectivity", "topology", "networks", "--participant_label", "02")
    jobs = planned(brainloom("study", "out", "participant", *options, "--", "-n", cwd=folder))
    assert jobs == dict.fromkeys([*PERSONAL, "all"], 1)


@pytest.mark.parametrize(
    "words",
    [
        "in out participant --participant_label 01 02 --n_cpus 2",
        "--participant_label 01 02 --nprocs 2 in out participant",
        "--n-cpus 2 in out participant --participant-label 01 02 --skip-bids-validation",
    ],
)
def test_the_flags_of_a_bids_app(words):
    given = _arguments(words.split())
    assert (given.command, given.input, given.output) == ("run", "in", "out")
    assert (given.level, given.participant_label, given.cores) == ("participant", ["01", "02"], 2)


def test_a_run_inside_an_allocation_keeps_to_it(monkeypatch):
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "500")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    assert (resources.machine_cores(), resources.machine_memory()) == (1, 450)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert resources.machine_memory() == 900


@pytest.mark.parametrize(
    ("line", "top", "name"),
    [("0::/job/step", "", "memory.max"), ("7:memory:/job/step", "memory", "memory.limit_in_bytes")],
)
def test_the_limit_of_a_control_group_above_this_process(tmp_path, line, top, name):
    (tmp_path / top / "job/step").mkdir(parents=True)
    (tmp_path / top / "job" / name).write_text("2097152000\n")
    (tmp_path / top / "job/step" / name).write_text("max\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    assert list(resources._cgroup_limits(tmp_path / "cgroup", tmp_path)) == [2097152000]


def test_a_user_without_a_name_gets_one(monkeypatch):
    for name in ("LOGNAME", "USER", "LNAME", "USERNAME"):
        monkeypatch.setenv(name, "")
    monkeypatch.setattr(os, "getuid", lambda: 54321)
    launch.name_the_user()
    assert launch.getpass.getuser() == "54321"
