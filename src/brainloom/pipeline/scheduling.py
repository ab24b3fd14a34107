"""Adjustments that keep Snakemake's own work in proportion to the number of jobs."""

import threading
from typing import Any


def keep_linear(workflow: Any) -> None:
    scheduler = workflow.scheduler
    # Before each start Snakemake works out the resources of every waiting job. A sample that can
    # fill every free slot serves as well.
    slots = 200 if workflow.non_local_exec else 2 * (workflow.resource_settings.cores or 1)
    scheduler.subsample = scheduler.subsample or slots + 2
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
