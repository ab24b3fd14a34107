"""Where brainloom steps into Snakemake. Only the jobs of our own scripts are affected."""

import os
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from brainloom.pipeline.scheduling import keep_linear
from brainloom.pipeline.starter import Starter
from brainloom.pipeline.tickets import Ticket, ticket_of


def around(owner: Any, name: str) -> Callable[[Callable[..., Any]], None]:
    """Replace an object's method by the decorated function, whose first argument it becomes."""
    return lambda function: setattr(owner, name, partial(function, getattr(owner, name)))


def is_ours(job: Any) -> bool:
    """Whether a job's script runs in `run_job`. A Snakefile that includes ours may add others."""
    return not job.is_group() and bool(job.rule.script) and "code" in job.rule.params._names


def takes_ticket(job: Any) -> bool:
    """Whether nothing has to be set up around the script, such as a conda environment."""
    deployed = job.dag.workflow.deployment_settings.deployment_method
    return is_ours(job) and not (deployed or job.is_shadow or job.benchmark)


def adjust_scheduler(workflow: Any) -> None:
    scheduler = workflow.scheduler
    # One bad subject must not stop the others, with or without --keep-going.
    scheduler.keepgoing = True
    keep_linear(workflow)
    local = scheduler._local_executor or scheduler._executor
    if hasattr(local, "run_single_job"):
        _start_by_ticket(workflow, local)


def _start_by_ticket(workflow: Any, executor: Any) -> None:
    from snakemake.exceptions import SpawnedJobError

    starter = Starter(Counter(job.rule.name for job in workflow.dag.needrun_jobs()))

    def run(ticket: Ticket) -> None:
        if not starter.run(ticket):
            raise SpawnedJobError

    @around(executor, "run_single_job")
    def _(original: Any, job: Any) -> Any:
        if not takes_ticket(job):
            return original(job)
        workflow.async_run(job.prepare())
        ticket = ticket_of(job)
        if scratch := ticket.environment.get("TMPDIR"):
            os.makedirs(scratch, exist_ok=True)
        return executor.pool.submit(run, ticket)

    @around(executor, "shutdown")
    def _(original: Any) -> None:
        original()
        starter.close()
