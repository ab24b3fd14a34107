"""Runs on a real, throwaway SLURM: `make test-cluster`. They need Debian and root."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time

import numpy as np
import pytest
import torch

from tests.support import ROOT, brainloom, job_records, smooth_series, table, write_sheet
from tests.whole.results import differing, result_files
from tests.whole.test_faults import cohort

pytestmark = pytest.mark.cluster
PLACE = ("cluster.partition=cpu", "cluster.gpu_partition=gpu", "cluster.gpu_model=dummy-80")
QUICK = ("--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1")
GPU_RULES = {
    *("reconstruct_half", "reconstruct_all", "train_decoder_folds", "train_decoder", "dmri_train"),
}
CLAIMS_CUDA = """
import sys
if "cuda.is_built" in " ".join(sys.orig_argv):
    import torch
    torch.backends.cuda.is_built = lambda: True
"""
TOOL = ROOT / "tools" / "local-slurm"


@pytest.fixture(scope="module")
def slurm():
    """The environment in which SLURM's commands reach a new one-node cluster on loopback."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        subprocess.run([TOOL, "start", folder], check=True, stdout=subprocess.DEVNULL)
        try:
            yield os.environ | {
                "SLURM_CONF": f"{folder}/slurm.conf",
                "PATH": f"{folder}/bin:{os.environ['PATH']}",
            }
        finally:
            subprocess.run([TOOL, "stop", folder], check=True)


def jobs(slurm, under):
    """What SLURM knows of the jobs that work in a folder."""
    text = subprocess.run(
        ["scontrol", "-o", "show", "job"], env=slurm, capture_output=True, text=True
    )
    lines = (line for line in text.stdout.splitlines() if f"WorkDir={under}" in line)
    return [dict(re.findall(r"(\S+?)=(\S*)", line)) for line in lines]


def test_a_cancelled_job_is_retried_with_more(slurm, tmp_path, rng):
    np.save(tmp_path / "a.npy", smooth_series(rng))
    sheet = write_sheet(
        tmp_path / "s.tsv", [{"participant_id": 1, "kind": "timeseries", "path": "a.npy", "tr": 2}]
    )
    out = tmp_path / "l'été 2"
    words = [
        "run",
        sheet,
        out,
        "--profile",
        "slurm",
        "--",
        *QUICK,
        "--until",
        "estimate_connectivity",
    ]
    with subprocess.Popen([sys.executable, "-m", "brainloom", *words], env=slurm) as process:
        while process.poll() is None and not jobs(slurm, out):
            time.sleep(0.05)
        subprocess.run(["scancel", jobs(slurm, out)[0]["JobId"]], env=slurm, check=True)
    assert process.returncode == 0
    first, second = sorted(jobs(slurm, out), key=lambda job: int(job["JobId"]))
    assert (first["JobState"], second["JobState"]) == ("CANCELLED", "COMPLETED")
    assert megabytes(second) >= 2 * megabytes(first) and second["TimeLimit"] > first["TimeLimit"]
    # Cleaning and connectivity went as one job.
    assert (out / "sub-1/func/sub-1_stat-pcorr_relmat.tsv").exists()


def test_neither_bad_input_nor_a_refusal_is_retried(slurm, tmp_path):
    (tmp_path / "a.txt").write_text("1 2 3\n4 5\n")
    row = {"participant_id": 1, "kind": "timeseries", "path": "a.txt", "tr": 2}
    sheet = write_sheet(tmp_path / "s.tsv", [row])
    out = tmp_path / "out"
    words = ("run", sheet, out, "--analysis", "connectivity", "--profile", "slurm")
    said = brainloom(*words, "--set", "cluster.partition=none", "--", *QUICK, env=slurm, ok=False)
    assert "invalid partition" in said.lower() and not jobs(slurm, out)
    assert table(out / "status.tsv")["status"].tolist() == ["not run"]
    brainloom(*words, "--set", "cluster.max_mem_mb=550", "--", *QUICK, env=slurm, ok=False)
    assert [megabytes(job) for job in jobs(slurm, out)] == [550]
    assert table(out / "status.tsv")["status"].tolist() == ["failed"]


def start_long_job(slurm, folder, rng):
    """A run whose one job is at work on the cluster."""
    out = folder / "out"
    words = ["run", cohort(folder, rng, 1, regions=700), out, "--analysis", "connectivity"]
    words += ["--profile", "slurm", "--", "sub-0/func/sub-0_stat-pcorr_relmat.tsv", *QUICK]
    process = subprocess.Popen(
        [sys.executable, "-m", "brainloom", *words, "--retries", "0"], env=slurm
    )
    while process.poll() is None and not (out / "logs/clean_series/sub-0.json").exists():
        time.sleep(0.02)
    return process, out


def test_a_preempted_job_is_sent_again(slurm, tmp_path, rng):
    process, out = start_long_job(slurm, tmp_path, rng)
    owner = ["sbatch", "-p", "owner", "-c", "4", "-D", tmp_path, "--wrap", "sleep 1"]
    subprocess.run(owner, env=slurm, check=True)
    assert process.wait(300) == 0
    assert sorted(job["JobState"] for job in jobs(slurm, out)) == ["COMPLETED", "PREEMPTED"]


def test_sigterm_cancels_the_jobs(slurm, tmp_path, rng):
    process, out = start_long_job(slurm, tmp_path, rng)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 1
    assert [job["JobState"] for job in jobs(slurm, out)] in (["CANCELLED"], ["COMPLETING"])


def test_a_run_inside_a_job_keeps_to_its_memory_and_cores(slurm, tmp_path):
    program = "from brainloom.pipeline.resources import *; print(machine_memory(), machine_cores())"
    command = ["sbatch", "--wait", "--mem-per-cpu=1000", "-c", "1", "-o", tmp_path / "said"]
    subprocess.run([*command, "--wrap", f'{sys.executable} -c "{program}"'], env=slurm, check=True)
    assert (tmp_path / "said").read_text().split() == ["900", "1"]


def megabytes(job):
    return float(job["MinMemoryNode"][:-1]) * {"M": 1, "G": 1024}[job["MinMemoryNode"][-1]]


def on_the_cluster_and_here(slurm, folder, *options):
    """Returns the rules that were granted a GPU."""
    out = folder / "out"
    reference = folder / "reference"
    words = ("demo", out, *options, "--profile", "slurm", "--set", *PLACE, "--", *QUICK)
    if not torch.backends.cuda.is_built():
        assert "built without CUDA" in brainloom(*words, env=slurm, ok=False)
        assert not jobs(slurm, out)
    # The GPUs are placeholders, so the run is only told that torch could use them.
    (folder / "sitecustomize.py").write_text(CLAIMS_CUDA)
    said = brainloom(*words, env=slurm | {"PYTHONPATH": str(folder)})
    assert "granted a GPU that PyTorch cannot use" in said
    granted = []
    for job in jobs(slurm, out):
        rule = job["Comment"].removeprefix("rule_").split("_wildcards_")[0]
        expected = ("gpu", "gres:gpu:dummy-80:1") if rule in GPU_RULES else ("cpu", None)
        assert (job["Partition"], job.get("TresPerJob")) == expected, rule
        assert job["JobState"] == "COMPLETED", rule
        if rule in GPU_RULES:
            granted.append(rule)
    assert sorted(granted) == sorted(job["rule"] for job in job_records(out) if job["gpus"])
    out.rename(reference)
    brainloom("demo", out, *options)
    assert result_files(out) == result_files(reference)
    # Training magnifies the last digit of its data in the weights, though not in the predictions.
    models = [name for name in result_files(out) if name.match("dwi/*_model.npz")]
    others = [name for name in result_files(out) if name not in models]
    assert not differing(out, reference, others, tolerance=1e-5)
    assert not differing(out, reference, models, tolerance=1e-3)
    return set(granted)


def test_an_analysis_with_a_gpu_rule(slurm, tmp_path):
    options = ("--analysis", "bundles", "--config", tmp_path / "short.yaml")
    options[-1].write_text("bundles: {epochs: 1, samples: 2000}")
    granted = on_the_cluster_and_here(slurm, tmp_path, *options)
    assert granted == {"dmri_train"}


@pytest.mark.slow
def test_every_analysis_of_the_demo(slurm, tmp_path):
    small = ROOT / "tests/whole/small_demo.yaml"
    assert on_the_cluster_and_here(slurm, tmp_path, "--config", small) == GPU_RULES
