"""brainloom on Snakemake as it comes: unpatched, under other executors, and as a module."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from brainloom import __version__
from brainloom.bundle import WORKFLOW, commit
from tests.support import ROOT, brainloom, planned, smooth_series, snakemake, table
from tests.whole.studies import TESTS, ran_since, write_study
from tests.whole.test_faults import cohort, started, wait_for

CLEANED = "sub-01/func/sub-01_desc-clean_timeseries.tsv"
MATRIX = "sub-01/func/sub-01_stat-correlation_relmat.tsv"
RUN = ("run", "study", "out", "--config", "config.yaml")
WATCHED_RUN = """
import gc, importlib, inspect, pkgutil, sys, types
import snakemake.cli, snakemake.dag, snakemake.executors.local, snakemake.workflow
import snakemake_executor_plugin_slurm

def theirs(name):
    return str(name).startswith("snakemake") and "brainloom" not in name

def members():
    found = {}
    for module in [module for name, module in sys.modules.items() if theirs(name)]:
        for name, value in vars(module).items():
            # The Snakefile's own names live in snakemake.workflow, which Snakemake then clears.
            if callable(value) and module is not snakemake.workflow:
                found[module.__name__, name] = value
            if inspect.isclass(value) and theirs(value.__module__):
                found |= {(value, k): v for k, v in vars(value).items() if hasattr(v, "__get__")}
    return found

before = members()
from brainloom.cli import main
from brainloom.pipeline.workflow import RUNS
assert main(sys.argv[1:]) == 0
after = members()
faults = [name for name in before if after.get(name) is not before[name]]
gc.unfreeze()
objects = [one for one in gc.get_objects() if any(theirs(c.__module__) for c in type(one).__mro__)]
assert RUNS and any(type(one).__name__ == "JobScheduler" for one in objects)
for one in objects:
    kind = type(one)
    if not theirs(kind.__module__) and not kind.__module__.startswith("snakemake_"):
        faults.append(kind)
    own = object.__getattribute__(one, "__dict__") if kind.__dictoffset__ else {}
    for name, value in list(own.items()):
        method = getattr(kind, name, None)
        if isinstance(method, types.FunctionType) and callable(value):
            if not theirs(getattr(value, "func", value).__module__):
                faults.append((kind, name))
print("replaced:", faults)
"""


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("study"))
    command = [sys.executable, "-c", WATCHED_RUN, *RUN]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


@pytest.fixture
def study(watched, tmp_path):
    """A copy of a finished study, without Snakemake's hidden folder and with shuffled times."""
    hidden = shutil.ignore_patterns(".snakemake")
    folder = shutil.copytree(watched[0], tmp_path / "copy", ignore=hidden)
    rng = np.random.default_rng(0)
    for path in folder.rglob("*"):
        os.utime(path, (moment := time.time() - rng.uniform(0, 1000), moment))
    return folder


def plain(study, *options, ok=True):
    """With Snakemake's own executor."""
    arguments = ("--snakefile", ROOT / "Snakefile", "--configfile", "config.yaml", "--cores", 1)
    return snakemake(*arguments, *options, cwd=study, ok=ok)


def test_a_run_replaces_nothing_of_snakemakes(watched):
    assert "replaced: []" in watched[1]


def test_sidecars_name_the_version_the_commit_and_the_device(watched):
    sidecar = json.loads((watched[0] / "out" / MATRIX).with_suffix(".json").read_text())
    assert sidecar["Versions"]["brainloom"] == __version__
    assert sidecar["Versions"]["brainloom_commit"] == commit()
    assert sidecar["Device"] == "cpu"


def test_the_stock_executor_follows_content_and_keeps_old_results(study):
    assert "Nothing to be done" in plain(study, TESTS)
    source = study / "study/01.npy"
    result = study / "out" / CLEANED
    before = result.read_text()
    times = source.stat()
    source.write_bytes(b"damaged")
    for _ in range(2):
        assert "01.npy" in plain(study, CLEANED, ok=False)
        assert result.read_text() == before
    np.save(source, smooth_series(np.random.default_rng(1), 80, 5))
    os.utime(source, ns=(times.st_atime_ns, times.st_mtime_ns))
    plain(study, CLEANED)
    assert result.read_text() != before
    jobs = planned(plain(study, TESTS, "--dry-run"))
    assert (jobs["clean_series"], jobs["estimate_connectivity"], jobs["test_measure"]) == (0, 1, 1)


def test_a_changed_input_is_redone_whatever_else_changed(study):
    people = study / "study/participants.tsv"
    people.write_text(people.read_text().replace("01\tb", "01\ta").replace("02\ta", "02\tb"))
    before = table(study / "out" / TESTS)
    brainloom(*RUN, "--set", "seed=3", "--", TESTS, "--rerun-triggers", "mtime", cwd=study)
    assert not np.allclose(table(study / "out" / TESTS).effect, before.effect)
    assert "seed: 3" in (study / "out/effective_config.yaml").read_text()


def test_list_changes_names_every_result_whose_settings_changed(study):
    changes = ("--set", "fmri.min_frames=25", "seed=3")
    listed = brainloom(*RUN, *changes, "--", "--list-changes", "params", cwd=study).split()
    assert CLEANED in listed and TESTS in listed and MATRIX not in listed


def test_what_follows_a_step_that_came_out_the_same_is_not_redone(study):
    (study / "out" / MATRIX).unlink()
    since = time.time()
    brainloom(*RUN, "--", TESTS, cwd=study)
    assert ran_since(study / "out", since) == {("estimate_connectivity", "01")}
    assert "Nothing to be done" in brainloom(*RUN, "--", TESTS, cwd=study)


def test_snakemakes_report_does_not_replace_ours(study):
    pytest.importorskip("pygments")
    ours = (study / "out/report.html").read_bytes()
    brainloom(*RUN, "--", "--report", cwd=study)
    assert (study / "out/report.html").read_bytes() == ours
    assert (study / "report.html").stat().st_size > 10_000


MODULE = f"""
module loom:
    snakefile: "{WORKFLOW / "Snakefile"}"
    config: {{"input": "study", "output": "loom", "fmri": {{"high_pass": config["high_pass"]}}}}

use rule * from loom as loom_*

rule mine:
    input: "loom/{CLEANED}"
    output: "mine.txt"
    shell: "cp {{input}} {{output}}"
"""


@pytest.mark.parametrize("executor", ["local", "brainloom"])
def test_a_labs_rule_after_our_module_is_never_stale(tmp_path, executor):
    folder = write_study(tmp_path, people=1)
    (folder / "Snakefile").write_text(MODULE)

    def run(high_pass, ok=True):
        options = ("--executor", executor, "--config", f"high_pass={high_pass}")
        said = snakemake("mine", "--cores", 1, *options, cwd=folder, ok=ok)
        return said, (folder / "mine.txt").read_text()

    first = run(0.01)[1]
    assert "Nothing to be done" in run(0.01)[0]
    source = folder / "study/01.npy"
    times = source.stat()
    np.save(source, smooth_series(np.random.default_rng(1), 80, 5))
    os.utime(source, ns=(times.st_atime_ns, times.st_mtime_ns))
    second = run(0.01)[1]
    assert second != first
    # Snakemake records a failed job's new params, so that it alone would take the old result.
    for _ in range(2):
        assert run(5, ok=False)[1] == second


def test_sigterm_ends_a_run_and_its_jobs(tmp_path, rng):
    out = tmp_path / "out"
    arguments = ("run", cohort(tmp_path, rng, 1, regions=900), out, "--analysis", "connectivity")
    with started(*arguments) as process:
        wait_for(process, (out / "logs/estimate_connectivity/sub-0.json").exists)
        jobs = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 1
        alive = psutil.wait_procs(jobs, timeout=10)[1]
        assert jobs and all(job.status() == psutil.STATUS_ZOMBIE for job in alive)
    assert not list(out.glob("sub-0/func/*relmat.tsv"))
    assert table(out / "status.tsv")["status"].tolist() == ["interrupted"]
