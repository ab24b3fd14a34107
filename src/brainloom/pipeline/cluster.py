"""Submitting to a cluster: each job with its part of the plan, within the partition's limits."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from snakemake.iocontainers import ResourceList
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

from brainloom.config.base import ClusterSettings
from brainloom.pipeline.handlers import say
from brainloom.pipeline.own_jobs import OwnJob
from brainloom.pipeline.scheduling import around
from brainloom.pipeline.status import INTERRUPTED, NOT_RUN
from brainloom.pipeline.tickets import store, ticket_of

_SLURM = "snakemake_executor_plugin_slurm"
_REMEDIES = {
    "TIMEOUT": "Give it more time: -- --set-resources {rule}:runtime=MINUTES",
    "OUT_OF_MEMORY": "Give it more memory: -- --set-resources {rule}:mem_mb=MB",
}


def adjust_cluster(workflow: Any, executor: Any, settings: ClusterSettings) -> None:
    on_slurm = type(executor).__module__.startswith(_SLURM)
    if on_slurm:
        _allow_any_gpu_model()
    _send_tickets(workflow, executor)

    @around(executor, "run_job")
    def _(original: Any, job: Any) -> None:
        limits = partition_limits(job.resources.get("slurm_partition")) if on_slurm else {}
        chosen = {"runtime": settings.max_runtime, "mem_mb": settings.max_mem_mb}
        _cap(job, {**limits, **{name: most for name, most in chosen.items() if most}})
        try:
            original(job)
        except Exception as error:
            # The plugin fails in turn while it reports a group's fault, and the run would hang.
            cause = error.__context__ if isinstance(error, AttributeError) else error
            executor.report_job_error(SubmittedJobInfo(job), msg=str(cause or error))

    @around(executor, "report_job_error")
    def _(original: Any, info: Any, msg: str | None = None, **details: Any) -> None:
        _note_trouble(info, msg or "")
        original(info, msg, **details)


def _members(job: Any) -> list[Any]:
    return [one for level in job.toposorted for one in level] if job.is_group() else [job]


def _send_tickets(workflow: Any, executor: Any) -> None:
    """The usual command starts Snakemake, which would plan the whole dataset again, twice."""
    folder = Path(".snakemake", "tickets").absolute()
    shutil.rmtree(folder, ignore_errors=True)

    @around(executor, "format_job_exec")
    def _(original: Any, job: Any) -> str:
        members = _members(job)
        if not all(isinstance(one, OwnJob) and one.takes_ticket for one in members):
            return original(job)
        ledger = workflow.dag.ledger
        tickets = [ticket_of(one) for one in members if job.attempt == 1 or not ledger.is_done(one)]
        for ticket in tickets:
            ticket.patience = workflow.execution_settings.latency_wait
        command = store(tickets, str(folder / f"{ledger.run}-{job.jobid}-{job.attempt}"))
        steps = (
            executor.get_job_exec_prefix(job),
            executor.get_envvar_declarations().removesuffix("&&"),
            workflow.remote_execution_settings.precommand,
            shlex.join(command),
            executor.get_job_exec_suffix(job),
        )
        return " && ".join(filter(None, steps))

    @around(executor, "shutdown")
    def _(original: Any) -> None:
        original()
        shutil.rmtree(folder, ignore_errors=True)


def _cap(job: Any, limits: Mapping[str, int]) -> None:
    asked = dict(job.resources.items())
    if lower := {name: most for name, most in limits.items() if (asked.get(name) or 0) > most}:
        job._resources = asked | lower if job.is_group() else ResourceList(fromdict=asked | lower)


@cache
def partition_limits(partition: str | None) -> dict[str, int]:
    """The longest time and the largest node of SLURM's partitions of that name, or its default."""
    try:
        command = ["sinfo", "--noheader", "--exact", "--format", "%P %l %m"]
        listed = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return {}
    return limits_in(listed, partition or os.environ.get("SBATCH_PARTITION"))


def limits_in(listed: str, partition: str | None) -> dict[str, int]:
    wanted = str(partition).split(",") if partition else []
    rows = [
        (_minutes(time), int(memory))
        for name, default, time, memory in re.findall(r"(?m)^(\S+?)(\*?) (\S+) (\d+)\+?$", listed)
        if name in wanted or (default and not wanted)
    ]
    limits = dict(zip(("runtime", "mem_mb"), map(max, zip(*rows))))
    # A cluster that does not schedule memory gives its nodes 1 MB.
    return {name: int(most) for name, most in limits.items() if 1 < most < float("inf")}


def _minutes(text: str) -> float:
    parts = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):\d+", text)
    if not parts:
        return float("inf")
    days, hours, minutes = (int(part or 0) for part in parts.groups())
    return (days * 24 + hours) * 60 + minutes


def _allow_any_gpu_model() -> None:
    """The plugin refuses a model with a hyphen, which SLURM allows."""

    @around(sys.modules[_SLURM], "set_gres_string")
    def _(original: Any, job: Any) -> str:
        model, count = job.resources.get("gpu_model"), job.resources.get("gpu")
        if not model or count is None or job.resources.get("gres"):
            return original(job)
        return f" --gpus={shlex.quote(f'{model}:{count}')}" if count else ""


def _note_trouble(info: Any, message: str) -> None:
    """Keep what the cluster said with the jobs, for the summary and `status.tsv`."""
    own = [job for job in _members(info.job) if isinstance(job, OwnJob)]
    waiting = [job for job in own if not job.ledger.is_done(job)]
    records = [job.ledger.current(job) or {} for job in waiting]
    for job in own:
        job.trouble = None
    if not waiting:
        return
    if info.external_jobid is None:
        quoted = re.search(r"The error message was '(.*?)'\.\n", message, re.S)
        words = " ".join((quoted[1] if quoted else message).split())[:400].rstrip(".")
        text = (
            f"The cluster refused the job: {words}. Check the `cluster` settings: account, "
            "partition, gpu_model, max_runtime and max_mem_mb."
        )
        for job in own:
            job.final = True
        waiting[0].trouble = (NOT_RUN, text)
        say(f"error in {waiting[0].rule.name}: {text}")
    elif any(record.get("input_fault") for record in records):
        for job in own:
            job.final = True
    elif not any(record.get("state") == "failed" for record in records):
        state = "".join(re.findall(r"status is: '(\w+)'", message)[:1]) or "FAILED"
        last = ""
        with contextlib.suppress(OSError, KeyError, TypeError, IndexError):
            last = Path(info.aux["slurm_logfile"]).read_text(errors="replace").splitlines()[-1]
        remedy = _REMEDIES.get(state, "Run again.").format(rule=waiting[0].rule.name)
        said = f" ({last.strip()[:200]})" if last.strip() else ""
        waiting[0].trouble = (INTERRUPTED, f"The cluster ended the job as {state}{said}. {remedy}")
