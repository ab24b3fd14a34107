"""What the benchmarks share. Each area's module lists its own in `BENCHMARKS`."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"
DATA = Path(os.environ.get("BRAINLOOM_DATA", ROOT / "data")).resolve()


@dataclass(frozen=True)
class Row:
    """One line of a table.

    `target` is a bound for maintainers, which the manual does not show. `met` is worked out from
    the measurement, and a run names the rows that miss theirs.
    """

    what: str
    measured: str
    peer: str
    target: str
    met: bool | None  # None where there is no target


def named(names: Iterable[str], values: Iterable[Any], form: str) -> str:
    """Each value behind its name, so that no cell holds a bare list of numbers."""
    return ", ".join(f"{name} {value:{form}}" for name, value in zip(names, values, strict=True))


def cpu_clock() -> float:
    """The CPU seconds of this process, and of the programs that it has waited for."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold the loaded libraries, and the programs that the block starts, to one thread.

    Threads that wait for work would count as CPU time.
    """
    with patch.dict(os.environ, OMP_NUM_THREADS="1"), threadpool_limits(1):
        yield


def timed(
    function: Callable[[], Any], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Any]:
    """The shortest time in seconds, and the result."""
    best = float("inf")
    result = None
    for _ in range(repeats):
        start = clock()
        result = function()
        best = min(best, clock() - start)
    return best, result


def measured(command: Sequence[object]) -> tuple[float, float, str]:
    """Run a command. Returns wall seconds, its largest process's peak memory in MB, and stdout."""
    # A small go-between, as a child's peak memory starts from that of the process that forked it.
    between = (
        "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]);"
        "print(); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
    )
    words = [sys.executable, "-c", between, *map(str, command)]
    seconds, done = timed(lambda: subprocess.run(words, capture_output=True, text=True, cwd=ROOT))
    if done.returncode:
        raise RuntimeError(f"{words[3:]} failed:\n{done.stderr[-3000:]}")
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return seconds, int(peak) / (2**20 if sys.platform == "darwin" else 2**10), output


def measured_python(program: str) -> tuple[float, float, str]:
    return measured([sys.executable, "-c", program])


def measured_brainloom(*arguments: object) -> tuple[float, float, str]:
    return measured([sys.executable, "-m", "brainloom", *arguments])


def gathered(prefix: str) -> list[Callable[[Path], Iterable[Row]]]:
    """The benchmarks of every `_<prefix>_<topic>.py`."""
    paths = sorted((ROOT / "benchmarks").glob(f"_{prefix}_*.py"))
    modules = [import_module(f"benchmarks.{path.stem}") for path in paths]
    return [benchmark for module in modules for benchmark in module.BENCHMARKS]
