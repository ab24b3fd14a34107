"""What jobs find on a cluster: an install that they cannot write to, and few cores of many."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, snakemake

COMPILE = """
import numpy as np
from brainloom.topology import betti_curves
print(betti_curves(np.array([[0, 3, 1], [3, 0, 2], [1, 2, 0.0]]), [0, 1.5, 4])[0].tolist())
"""


@pytest.mark.parametrize("has_home", [True, False])
def test_jobs_compile_at_once_from_a_read_only_install(tmp_path, has_home):
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "src/brainloom", tmp_path / "brainloom", ignore=ignore)
    # Permissions do not hold root back, but a file in a folder's place does.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if has_home else home.touch()
    environment = {"PYTHONPATH": str(tmp_path), "HOME": str(home), "PATH": os.environ["PATH"]}
    command = [sys.executable, "-c", COMPILE]
    # The second round loads what the first one's jobs wrote over each other.
    for count in (3, 1) if has_home else (1,):
        jobs = [
            subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)
            for _ in range(count)
        ]
        assert [job.communicate()[0] for job in jobs] == ["[1, 1, 3]\n"] * count
    assert bool(list(tmp_path.rglob("*.nbi"))) == has_home


SCRIPT = """
import numba, scipy.linalg, threadpoolctl, torch
from brainloom.io.files import write_json
from brainloom.pipeline.job import run_job
from brainloom.threads import thread_count

def main(job):
    pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    counts = [numba.get_num_threads(), torch.get_num_threads(), thread_count(), *pools]
    write_json(job.output("counts"), counts)

run_job(main)
"""
RULE = """
rule count:
    output: counts="counts.json"
    log: "logs/count/group.log"
    threads: 1
    script: "count.py"
"""


def test_libraries_keep_to_the_rules_threads(tmp_path):
    (tmp_path / "count.py").write_text(SCRIPT)
    (tmp_path / "Snakefile").write_text(RULE)
    greedy = {f"{name}_NUM_THREADS": "2" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    snakemake("--cores", 2, cwd=tmp_path, env=os.environ | greedy)
    counts = json.loads((tmp_path / "counts.json").read_text())
    assert len(counts) > 3 and set(counts) == {1}
