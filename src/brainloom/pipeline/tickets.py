"""One job's part of the plan, as plain values, so that the job need not load Snakemake."""

import os
import pickle
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from brainloom.io.files import replacing
from brainloom.pipeline.receipts import Receipt

# -P keeps the working folder, which holds the user's files, out of Python's search path.
WORKER = (sys.executable, "-P", "-m", "brainloom.pipeline.worker")
_THREAD_LIBRARIES = ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")


class Files(list[str]):
    """A rule's input or output: a list of paths, in which some have names."""

    def __init__(self, files: Any = ()) -> None:
        super().__init__(map(_text, files))
        self._named = {
            name: _text(entry) if isinstance(entry, str) else [_text(path) for path in entry]
            for name, entry in (files.items() if files else ())
        }

    def get(self, name: str) -> str | list[str] | None:
        return self._named.get(name)

    def keys(self) -> Iterable[str]:
        return self._named.keys()


def _text(path: str) -> str:
    """Without Snakemake's subclass of str."""
    return str.__str__(path)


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
    receipt: Receipt | None = None
    patience: float = 0  # seconds to wait for inputs that another machine has just written


def ticket_of(job: Any) -> Ticket:
    """From one of Snakemake's jobs."""
    script = os.path.normpath(os.path.join(str(job.rule.basedir), job.rule.script))
    resources, environment = job.resources, {}
    if resources.get("gpu") == 0:
        environment["CUDA_VISIBLE_DEVICES"] = ""
    if (scratch := resources.get("tmpdir")) and os.path.isabs(scratch):
        environment["TMPDIR"] = _text(scratch)
    return Ticket(
        *(script, os.getcwd(), job.rule.name, Files(job.input), Files(job.output)),
        log=[_text(path) for path in job.log],
        params=dict(job.params.items()),
        wildcards=dict(job.wildcards.items()),
        threads=job.threads,
        resources={"mem_mb": resources.get("mem_mb")},
        environment=environment,
        receipt=job.ledger.issue(job),
    )


def store(tickets: Sequence[Ticket], path: str) -> list[str]:
    """Write tickets to a file. Returns the command that runs them."""
    with replacing(path) as partial:
        partial.write_bytes(pickle.dumps(list(tickets)))
    return [*WORKER, os.path.abspath(path)]


def thread_variables(threads: int) -> dict[str, str]:
    """Libraries read these when they are imported."""
    names = (*(f"{name}_NUM_THREADS" for name in _THREAD_LIBRARIES), "VECLIB_MAXIMUM_THREADS")
    return dict.fromkeys(names, str(threads))
