"""Where brainloom steps into a Snakemake run: its DAG, its scheduler and its executors."""

import os
from collections import Counter
from typing import Any

from snakemake.exceptions import SpawnedJobError
from snakemake.settings.types import SharedFSUsage

from brainloom.config.base import ClusterSettings
from brainloom.errors import InputError
from brainloom.pipeline.cluster import adjust_cluster
from brainloom.pipeline.handlers import say, stop
from brainloom.pipeline.ledger import Ledger
from brainloom.pipeline.own_jobs import LedgerPersistence, OwnJob, has_own_rule
from brainloom.pipeline.scheduling import around, keep_linear, plan_lightly, slim
from brainloom.pipeline.starter import Starter
from brainloom.pipeline.tickets import Ticket, ticket_of


def follow_ledger(workflow: Any, ledger: Ledger) -> None:
    """Call it from the Snakefile, which is read before there is a DAG."""

    @around(workflow, "_prepare_dag")
    def _(original: Any, *arguments: Any, **options: Any) -> None:
        original(*arguments, **options)
        dag, persistence = workflow.dag, workflow.persistence
        dag.ledger, dag.plain = ledger, _is_plain(workflow)
        persistence.__class__ = type("Persistence", (LedgerPersistence, type(persistence)), {})
        plan_lightly(workflow)

        @around(dag.job_factory, "new")
        async def _(original: Any, *arguments: Any, **options: Any) -> Any:
            job = await original(*arguments, **options)
            if type(job) is not OwnJob and has_own_rule(job):
                job.__class__ = OwnJob
                slim(job)
            elif job.is_norun:  # a target, which lists the whole cohort's results
                slim(job)
            return job

    @around(workflow, "_build_dag")
    def _(original: Any) -> None:
        original()
        if workflow.is_main_process and _will_run(workflow):
            try:
                ledger.guard(job for job in workflow.dag.needrun_jobs() if isinstance(job, OwnJob))
            except InputError as error:
                stop(error)
            for note in ledger.notes():
                say(f"warning: {note}")


def _will_run(workflow: Any) -> bool:
    return workflow.executor_plugin is not None and not workflow.touch


def _is_plain(workflow: Any) -> bool:
    """Whether jobs run in this installation, on files that all machines share."""
    storage = workflow.storage_settings
    return (
        workflow.is_main_process
        and workflow.executor_plugin is not None
        and not workflow.deployment_settings.deployment_method
        and not storage.default_storage_provider
        and set(storage.shared_fs_usage) >= set(SharedFSUsage.all())
        and not workflow.remote_execution_settings.immediate_submit
    )


def adjust_scheduler(workflow: Any, cluster: ClusterSettings) -> None:
    scheduler = workflow.scheduler
    # One bad subject must not stop the others, with or without --keep-going.
    scheduler.keepgoing = True
    keep_linear(workflow)
    local = scheduler._local_executor or scheduler._executor
    if hasattr(local, "run_single_job"):
        _start_by_ticket(workflow, local)
    if scheduler._local_executor:
        adjust_cluster(workflow, scheduler._executor, cluster)


def _start_by_ticket(workflow: Any, executor: Any) -> None:
    starter = Starter(Counter(job.rule.name for job in workflow.dag.needrun_jobs()))

    def run(ticket: Ticket) -> None:
        if not starter.run(ticket):
            raise SpawnedJobError

    @around(executor, "run_single_job")
    def _(original: Any, job: Any) -> Any:
        if not (isinstance(job, OwnJob) and job.takes_ticket):
            return original(job)
        ticket = ticket_of(job)
        if scratch := ticket.environment.get("TMPDIR"):
            os.makedirs(scratch, exist_ok=True)
        return executor.pool.submit(run, ticket)

    @around(workflow.scheduler, "schedule")
    def _(original: Any) -> Any:
        try:
            return original()
        finally:
            starter.close()
