"""One job's part of the plan, as plain values, so that the job need not load Snakemake."""

import os
import pickle
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from brainloom.io.files import replacing
from brainloom.pipeline.contents import Seen
from brainloom.pipeline.receipts import real_input, real_inputs

# -P keeps the working folder, which holds the user's files, out of Python's search path.
WORKER = (sys.executable, "-P", "-m", "brainloom.pipeline.worker")
_THREAD_LIBRARIES = ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")


class Files(list[str]):
    """A rule's input or output: a list of paths, in which some have names."""

    def __init__(self, files: Any) -> None:
        # `str.__str__` drops Snakemake's subclass of str.
        super().__init__(real_inputs(map(str.__str__, files)))
        self._named: dict[str, str | list[str]] = {}
        for name, entry in files.items():
            if isinstance(entry, str):
                self._named[name] = real_input(str.__str__(entry))
            else:
                self._named[name] = real_inputs(map(str.__str__, entry))

    def items(self) -> Iterable[tuple[str, str | list[str]]]:
        return self._named.items()

    def named(self, name: str) -> list[str]:
        entry = self._named.get(name, [])
        return [entry] if isinstance(entry, str) else entry


@dataclass
class Ticket:
    """Stands in for the `snakemake` object of a script."""

    script: str
    folder: str
    rule: str
    input: Files
    output: Files
    log: list[str]
    params: dict[str, Any]
    wildcards: dict[str, str]
    threads: int
    resources: dict[str, Any]
    environment: dict[str, str] = field(default_factory=dict)
    known: dict[str, Seen] = field(default_factory=dict)  # sources that need not be read again
    patience: float = 0  # seconds to wait for inputs that another machine has just written


def store(tickets: Sequence[Ticket], path: str) -> list[str]:
    """Write tickets to a file. Returns the command that runs them."""
    with replacing(path) as partial:
        partial.write_bytes(pickle.dumps(list(tickets)))
    return [*WORKER, os.path.abspath(path)]


def claim(path: str, claimant: str) -> str:
    """Claim a file of tickets. Returns who has it: the first to claim it.

    An `sbatch` that timed out may have queued its job all the same, and only one job may run.
    """
    link = f"{path}.claim"
    try:
        os.symlink(claimant, link)
    except FileExistsError:
        return os.readlink(link)
    return claimant


def thread_variables(threads: int) -> dict[str, str]:
    """Libraries read these when they are imported."""
    names = (*(f"{name}_NUM_THREADS" for name in _THREAD_LIBRARIES), "VECLIB_MAXIMUM_THREADS")
    return dict.fromkeys(names, str(threads))
