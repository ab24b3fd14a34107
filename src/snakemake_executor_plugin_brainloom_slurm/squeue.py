"""Asking SLURM what has become of a run's jobs."""

import contextlib
import shlex
import shutil
import subprocess
from collections.abc import Iterable
from typing import Any

from snakemake_executor_plugin_slurm.job_status_query import (
    query_job_status,
    query_job_status_sacct,
    query_job_status_squeue,
)


async def states(executor: Any, active_jobs: list[Any]) -> dict[str, str] | None:
    """Each job's state by its ID, or None if the controller does not answer."""
    clusters = _clusters(info.job for info in active_jobs)
    command = " ".join([query_job_status_squeue(executor.run_uuid), *map(shlex.quote, clusters)])
    listed, _ = await query_job_status(command, executor.logger)
    if listed is None:
        return None
    # squeue forgets a job some minutes after its end. sacct does not, but many clusters lack it.
    if any(info.external_jobid not in listed for info in active_jobs) and shutil.which("sacct"):
        command = query_job_status_sacct(executor.run_uuid)
        accounted, _ = await query_job_status(command, executor.logger)
        listed = (accounted or {}) | listed
    # sacct writes "CANCELLED by 1000".
    return {job: state.partition(" ")[0] for job, state in listed.items()}


def cancel(jobs: Iterable[Any], *which: str) -> None:
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        subprocess.run(["scancel", *_clusters(jobs), *which], capture_output=True, timeout=60)


def _clusters(jobs: Iterable[Any]) -> list[str]:
    """The option that reaches jobs on other clusters than the login node's."""
    names = ("cluster", "clusters", "slurm_cluster")
    elsewhere = any(job.resources.get(name) for job in jobs for name in names)
    return ["--clusters=all"] if elsewhere else []
