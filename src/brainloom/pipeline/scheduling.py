"""Adjustments that keep Snakemake's own work in proportion to the number of jobs."""

import os
import random
import threading
from collections.abc import Callable
from functools import partial
from typing import Any


def around(owner: Any, name: str) -> Callable[[Callable[..., Any]], None]:
    """Replace an object's method by the decorated function, whose first argument it becomes."""
    return lambda function: setattr(owner, name, partial(function, getattr(owner, name)))


def plan_lightly(workflow: Any) -> None:
    """Spare the DAG the work that only rules of other kinds need."""
    dag = workflow.dag

    @around(workflow.iocache, "mtime_inventory")
    async def _(original: Any, jobs: Any) -> None:
        await original([job for job in jobs if job.rule.run_func_src and not job.rule.script])

    @around(dag, "check_directory_outputs")
    def _(original: Any) -> None:
        # It makes several path objects of each output to find one that lies inside another.
        outputs = {path for job in dag.jobs for path in job.output}
        folders = {os.path.dirname(path) for path in outputs}
        while folders and folders.isdisjoint(outputs):
            folders = {parent for one in folders if (parent := os.path.dirname(one)) != one}
        if folders:
            original()


def keep_linear(workflow: Any) -> None:
    scheduler, dag = workflow.scheduler, workflow.dag
    # Before each start Snakemake goes through every waiting job, and works out the resources of
    # those that are ready. As many as can fill every free slot serve as well.
    slots = 200 if workflow.non_local_exec else 2 * (workflow.resource_settings.cores or 1)

    def sample(_: Any) -> list[Any]:
        return random.sample(list(dag.ready_jobs), min(len(dag.ready_jobs), slots + 2))

    members = {"open_jobs": property(sample)}
    if not any(job.temp_output for job in dag.needrun_jobs()):
        # With --keep-going, they are listed only to weigh temporary files.
        members["remaining_jobs"] = property(lambda _: [])
    scheduler.__class__ = type("Scheduler", (type(scheduler),), members)
    if hasattr(scheduler, "_schedule_reevalutation") and hasattr(scheduler, "_open_jobs"):
        scheduler._schedule_reevalutation = SingleAlarm(scheduler._open_jobs)


class SingleAlarm:
    """Wakes the scheduler after a delay, unless it is already due to be woken.

    Snakemake sets a timer after every round, and each timer starts a round. So each finished job
    would add one more round a second, for as long as jobs are waiting.
    """

    def __init__(self, wake: threading.Semaphore) -> None:
        self._wake = wake
        self._pending = False

    def __call__(self, delay: float) -> None:
        if not self._pending:
            self._pending = True
            timer = threading.Timer(delay, self._ring)
            timer.daemon = True
            timer.start()

    def _ring(self) -> None:
        self._pending = False
        self._wake.release()
