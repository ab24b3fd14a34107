"""Adjustments that keep Snakemake's own work in proportion to the number of jobs."""

import os
import random
import sys
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from snakemake.iocontainers import Namedlist

_GUARDED = {name: value for name, value in vars(Namedlist()).items() if name != "_names"}


def around(owner: Any, name: str) -> Callable[[Callable[..., Any]], None]:
    """Replace an object's method by the decorated function, whose first argument it becomes."""
    return lambda function: setattr(owner, name, partial(function, getattr(owner, name)))


def plan_lightly(workflow: Any) -> None:
    """Spare the DAG the work that only rules of other kinds need."""
    dag = workflow.dag

    @around(workflow.iocache, "mtime_inventory")
    async def _(original: Any, jobs: Any) -> None:
        await original([job for job in jobs if job.rule.run_func_src and not job.rule.script])

    _remember_signatures()
    checked: set[str] = set()

    # It finds each job's script, and works out the job's params to do so.
    @around(dag.dag_processors[0], "process_job")
    def _(original: Any, job: Any) -> None:
        if job.rule.name not in checked:
            original(job)
            checked.update([job.rule.name] * ("{" not in str(job.rule.script)))

    # Where one job alone can make a file, its other outputs need no search through the rules.
    makers: dict[str, Any] = {}

    @around(dag, "file2jobs")
    async def _(original: Any, path: str, wildcards_dict: Any = None) -> list[Any]:
        if job := makers.pop(path, None):
            return [job]
        jobs = await original(path, wildcards_dict=wildcards_dict)
        if len(jobs) == 1 and "code" in jobs[0].rule.params._names:
            makers.update((other, jobs[0]) for other in jobs[0].output if other != path)
        return jobs

    @around(dag, "check_directory_outputs")
    def _(original: Any) -> None:
        # It makes several path objects of each output to find one that lies inside another.
        outputs = {path for job in dag.jobs for path in job.output}
        folders = {os.path.dirname(path) for path in outputs}
        while folders and folders.isdisjoint(outputs):
            folders = {parent for one in folders if (parent := os.path.dirname(one)) != one}
        if folders:
            original()


def slim(job: Any) -> None:
    """Share what Snakemake keeps anew for each path and list, which is much of a DAG's memory."""
    for files in (job.input, job.output, job.log, job.wildcards):
        for name in _GUARDED.keys() - files._names.keys():
            setattr(files, name, _GUARDED[name])
    # Each path holds a second copy of itself, for flags that most do not have.
    for path in (*job.input, *job.output, *job.log):
        if not path.flags and not path.is_callable():
            path._file = sys.intern(str.__str__(path))


@cache
def _remember_signatures() -> None:
    """Snakemake inspects each function of a rule anew for every job."""
    from snakemake import common, rules

    inspected, known = common.get_function_params, {}

    def parameters(function: Any) -> Any:
        if not hasattr(function, "__code__") or function.__dict__:
            return inspected(function)
        key = function.__code__, hasattr(function, "__self__")
        if key not in known:
            known[key] = inspected(function)
        return known[key]

    common.get_function_params = rules.get_function_params = parameters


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
