"""`make test-gpu`: training, inference and cryo-EM on CUDA against the CPU, with the times of both.

It needs only NumPy, SciPy, numba and torch, and no data. `python -m tests.gpu cpu` runs both sides
on the CPU, which checks this program itself.
"""

import contextlib
import importlib
import sys
import time
import types
from pathlib import Path

import numpy as np
import torch

sys.path.insert(0, str(Path(__file__).parents[2] / "src"))
# The package uses these two only to load itself lazily, and to count BLAS's threads.
STAND_INS = {
    "lazy_loader": {"attach_stub": lambda name, file: (absent, list, [])},
    "threadpoolctl": {"threadpool_limits": lambda *_, **__: contextlib.nullcontext()},
}


def absent(name):
    raise AttributeError(name)


def timed(work, device):
    start = time.perf_counter()
    result = np.asarray(work(device), float)
    return result, time.perf_counter() - start


def main(device):
    for name, members in STAND_INS.items():
        try:
            importlib.import_module(name)
        except ImportError:
            sys.modules[name] = types.SimpleNamespace(**members)
    from tests.gpu.cases import CASES

    if device == "cuda" and not torch.cuda.is_available():
        sys.exit("PyTorch finds no GPU here.")
    card = torch.cuda.get_device_name() if device == "cuda" else "the CPU"
    print(f"{card} against {torch.get_num_threads()} CPU threads, torch {torch.__version__}")
    print(f"{'':26}{'CPU (s)':>9}{device + ' (s)':>10}{'difference':>12}{'allowed':>9}  repeats")
    failed = 0
    for name, (prepare, allowed) in CASES.items():
        work = prepare()
        # The first call compiles, and loads CUDA's libraries.
        first, _ = timed(work, device)
        second, seconds = timed(work, device)
        reference, cpu_seconds = (first, seconds) if device == "cpu" else timed(work, "cpu")
        difference = np.linalg.norm(second - reference) / np.linalg.norm(reference)
        repeats = np.array_equal(first, second)
        failed += not (repeats and difference <= allowed)
        figures = f"{cpu_seconds:9.2f}{seconds:10.2f}{difference:12.1e}{allowed:9.0e}"
        print(f"{name:26}{figures}  {'yes' if repeats else 'NO'}", flush=True)
    print(f"{len(CASES) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if sys.argv[1:] else "cuda"))
