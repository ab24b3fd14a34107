"""What can be known of GPUs without one."""

import subprocess
import sys

import pytest
import torch

from tests.support import ROOT, brainloom

# As on a machine that has only NumPy, SciPy, numba and torch.
BARE = """
import runpy, sys
for name in "lazy_loader threadpoolctl mne dipy sklearn nibabel pandas pydantic yaml".split():
    sys.modules[name] = None
sys.argv[1:] = ["cpu"]
runpy.run_module("tests.gpu", run_name="__main__")
"""


def test_the_gpu_check_runs_on_four_libraries():
    done = subprocess.run([sys.executable, "-c", BARE], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0 and " passed, 0 failed" in done.stdout, done.stdout + done.stderr


@pytest.mark.skipif(torch.backends.cuda.is_built(), reason="this torch has CUDA")
def test_a_run_stops_before_it_asks_for_gpus_that_torch_cannot_use(tmp_path):
    said = brainloom("demo", tmp_path, "--analysis", "cryoem", "--set", "device=cuda", ok=False)
    assert "built without CUDA" in said and not list(tmp_path.glob("logs/*/*.json"))
