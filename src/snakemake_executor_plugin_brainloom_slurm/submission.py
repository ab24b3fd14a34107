"""One of Snakemake's jobs on its way through the cluster, and how its end is judged."""

import contextlib
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from brainloom.pipeline.dispatch import Task

Verdict = Literal["wait", "done", "again", "failed"]
_FAILED = {"BOOT_FAIL", "CANCELLED", "DEADLINE", "ERROR", "FAILED", "OUT_OF_MEMORY", "TIMEOUT"}
# Through no fault of the job's. None stands for a job that SLURM no longer knows.
_LOST = {"PREEMPTED", "NODE_FAIL", None}
_MOST_LOSSES = 10
_REMEDIES = {
    "TIMEOUT": "Give it more time: -- --set-resources {rule}:runtime=MINUTES",
    "OUT_OF_MEMORY": "Give it more memory: -- --set-resources {rule}:mem_mb=MB",
    "PREEMPTED": "Run again, or choose a partition without preemption.",
}


@dataclass(eq=False)
class Submission:
    job: Any
    tasks: list["Task"]  # none for a rule that is not brainloom's
    log: Path = Path()
    refusals: int = 0
    losses: int = 0
    ended: float | None = None  # when it was first seen to have ended

    def begin(self, log: Path) -> None:
        self.log = log
        self.refusals = 0
        self.ended = None
        for task in self.tasks:
            task.step.trouble = None

    def judge(self, state: str | None, latency: float) -> Verdict:
        """From SLURM's state and the jobs' own records, which may show `latency` seconds late."""
        if state != "COMPLETED" and state not in _FAILED | _LOST:
            self.ended = None  # it may have been requeued
            return "wait"
        if not self._unfinished() and (self.tasks or state == "COMPLETED"):
            return "done"
        if state in _FAILED or self.has_bad_input():
            return "failed"
        if self.ended is None:
            self.ended = time.monotonic()
            return "wait"
        if state in ("COMPLETED", None) and time.monotonic() < self.ended + latency:
            return "wait"
        if state == "COMPLETED" or self._records("failed") or self.losses == _MOST_LOSSES:
            return "failed"
        self.losses += 1
        return "again"

    def _unfinished(self) -> list["Task"]:
        return [task for task in self.tasks if not task.step.is_done()]

    def _records(self, state: str) -> list[dict[str, Any]]:
        records = filter(None, (task.step.new_record() for task in self.tasks))
        return [record for record in records if record["state"] == state]

    def has_bad_input(self) -> bool:
        return any(record["input_fault"] for record in self._records("failed"))

    def note_refusal(self, message: str) -> None:
        """Keep what the cluster said, for the summary and `status.tsv`."""
        for task in self._unfinished()[:1]:
            task.step.trouble = ("not run", message)

    def note_end(self, state: str | None) -> None:
        """The same for a job that ended without an error of its own."""
        if self._records("failed"):
            return
        last_words = ""
        with contextlib.suppress(OSError, IndexError):
            last_words = self.log.read_text(errors="replace").strip().splitlines()[-1][:200]
        for task in self._unfinished()[:1]:
            ending = f"ended the job as {state}" if state else "lost the job"
            if last_words:
                ending += f" ({last_words})"
            remedy = _REMEDIES.get(str(state), "Run again.").format(rule=task.step.rule)
            task.step.trouble = ("interrupted", f"The cluster {ending}. {remedy}")
