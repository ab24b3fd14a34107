"""`--executor brainloom-slurm`: Snakemake's SLURM plugin, with a flat cost for each job.

The plugin's jobs start Snakemake, which plans the whole dataset again. Ours run from tickets, and
outlast a cluster's ordinary troubles. Every Snakemake of the installation imports this module, so
brainloom's are imported on first use.
"""

import asyncio
import os
import shlex
import shutil
import sys
import threading
import time
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import snakemake_executor_plugin_slurm as slurm
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

from snakemake_executor_plugin_brainloom_slurm import sbatch, squeue
from snakemake_executor_plugin_brainloom_slurm.submission import Submission

common_settings = slurm.common_settings
_USUAL_JOBS = 200
_LONGEST_PAUSE = 60


@dataclass
class ExecutorSettings(slurm.ExecutorSettings):
    patience: int = field(
        default=1800,
        metadata={"help": "Seconds to wait for a busy controller, with no job of ours queued."},
    )


class Executor(slurm.Executor):
    def __post_init__(self, test_mode: bool = False) -> None:
        from brainloom.config.base import ClusterSettings
        from brainloom.pipeline.dispatch import Dispatcher
        from brainloom.pipeline.workflow import RUNS

        self._refuse_options()
        super().__post_init__(test_mode)
        self._cluster = RUNS[0].plan.settings.cluster if RUNS else ClusterSettings()
        self._dispatcher = Dispatcher(self.workflow)
        self._tickets = Path(".snakemake", "tickets", self.run_uuid).absolute()
        asked = self.workflow.resource_settings.nodes
        self._most_jobs = self._cluster.jobs or (asked if asked != sys.maxsize else _USUAL_JOBS)
        self._waiting: deque[Submission] = deque()
        self._queued: set[Submission] = set()
        self._final: set[int] = set()  # the jobs that a retry would not help
        self._sent = 0
        self._ending = threading.Event()
        self._sender = threading.Thread(target=self._send_waiting, daemon=True)
        self._sender.start()

    def _refuse_options(self) -> None:
        from brainloom.errors import InputError
        from brainloom.pipeline.terminal import stop

        if self.executor_settings.array_jobs:
            stop(
                InputError(
                    "Job arrays are not supported by this executor. Leave out the option, or start "
                    "`brainloom INPUT OUTPUT participant` from an array of your own."
                )
            )
        for word in (word for word in sys.argv if word.startswith("--slurm-")):
            stop(InputError(f"With this executor, write {word} as --brainloom-{word[2:]}."))

    def run_jobs(self, jobs: list[Any]) -> None:
        for job in jobs:
            self.run_job(job)

    def run_job(self, job: Any) -> None:
        if job.jobid in self._final:
            self.report_job_error(SubmittedJobInfo(job), msg="A retry would not help. ")
        else:
            self._waiting.append(Submission(job, self._dispatcher.tasks(job)))

    def _send_waiting(self) -> None:
        """Submit the waiting jobs in order, as the queue has room."""
        refused_since = None
        while not self._ending.is_set():
            if not self._waiting or len(self._queued) >= self._most_jobs:
                self._ending.wait(0.1)
                continue
            submission = self._waiting.popleft()
            try:
                self._send(submission)
                refused_since = None
            except sbatch.Busy as busy:
                # While jobs of ours are queued, their end will make room.
                if refused_since is None or self._queued:
                    refused_since = time.monotonic()
                self._wait_out(submission, str(busy), time.monotonic() - refused_since)
            except Exception as error:
                self._refuse(submission, str(error), sbatch.CHECK_SETTINGS)

    def _wait_out(self, submission: Submission, words: str, waited: float) -> None:
        from brainloom.pipeline.terminal import say

        if waited > self.executor_settings.patience:
            self._refuse(submission, words, sbatch.FEWER_JOBS)
            return
        if not submission.refusals and not self._queued:
            say(f"the cluster takes no job for now, so the run waits: {words}")
        submission.refusals += 1
        self._waiting.appendleft(submission)
        self._ending.wait(min(2 ** (submission.refusals - 1), _LONGEST_PAUSE))

    def _refuse(self, submission: Submission, words: str, remedy: str) -> None:
        submission.note_refusal(f"The cluster refused the job: {words.rstrip('.')}. {remedy}")
        self._final.add(submission.job.jobid)
        self.report_job_error(SubmittedJobInfo(submission.job), msg=f"{words} ")

    def _send(self, submission: Submission) -> None:
        from brainloom.pipeline.tickets import claim

        job = submission.job
        if not submission.refusals:
            self.run_job_pre(job)
        left = self._dispatcher.left_to_do(submission.tasks)
        if submission.tasks and not left:
            self.report_job_success(SubmittedJobInfo(job))
            return
        self._sent += 1
        tickets = str(self._tickets / str(self._sent))
        command = self._command(job, left, tickets) if left else self.format_job_exec(job)
        request = sbatch.Request(job, self._cluster)
        log = self.slurm_logdir / job.name / "%j.log"
        log.parent.mkdir(parents=True, exist_ok=True)
        try:
            slurm_id = sbatch.submit(self, request, command, log)
        except sbatch.Busy:
            slurm_id = claim(tickets, "nobody") if left else "nobody"
            if slurm_id == "nobody":
                raise
        submission.begin(log.with_name(f"{slurm_id}.log"))
        self._queued.add(submission)
        info = SubmittedJobInfo(job, external_jobid=slurm_id, aux={"submission": submission})
        # Our jobs replace their outputs only when the new ones are whole, and need no mark.
        self.report_job_submission(info, register_job=not left)

    def _command(self, job: Any, tasks: list[Any], path: str) -> str:
        from brainloom.pipeline.tickets import store

        tickets = [task.ticket() for task in tasks]
        for ticket in tickets:
            ticket.patience = self.workflow.execution_settings.latency_wait
        precommand = self.workflow.remote_execution_settings.precommand
        return " && ".join(filter(None, [precommand, shlex.join(store(tickets, path))]))

    async def check_active_jobs(
        self, active_jobs: list[SubmittedJobInfo]
    ) -> AsyncIterator[SubmittedJobInfo]:
        states = await squeue.states(self, active_jobs) if active_jobs else None
        for info in active_jobs:
            if states is None or not self._settle(info, states.get(info.external_jobid)):
                yield info

    def _settle(self, info: Any, state: str | None) -> bool:
        """Whether the job has left the cluster's hands. `state` is None if SLURM forgot it."""
        submission: Submission = info.aux["submission"]
        verdict = submission.judge(state, self.workflow.execution_settings.latency_wait)
        if verdict == "wait":
            return False
        self._queued.discard(submission)
        if verdict == "done":
            if not self.executor_settings.keep_successful_logs:
                submission.log.unlink(missing_ok=True)
            self.report_job_success(info)
        elif verdict == "again":
            # Should SLURM requeue it after all, it must not run twice.
            squeue.cancel([submission.job], info.external_jobid)
            self._waiting.appendleft(submission)
        else:
            if submission.has_bad_input():
                self._final.add(submission.job.jobid)
            submission.note_end(state)
            self._dispatcher.tell_errors(submission.tasks)
            self.report_job_error(
                info, msg=f"SLURM's state: {state}. ", aux_logs=[str(submission.log)]
            )
        return True

    def handle_job_success(self, job: Any) -> None:
        self._dispatcher.settle(job)

    async def sleep(self) -> None:
        """The plugin's pauses grow until a job can end and be forgotten within one."""
        end = time.monotonic() + self.executor_settings.init_seconds_before_status_checks
        while self.wait and time.monotonic() < end:
            await asyncio.sleep(0.1)

    def cancel_jobs(self, active_jobs: list[SubmittedJobInfo]) -> None:
        """By the run's name, which finds a job whose submission was cut short too."""
        self._ending.set()
        self._sender.join()
        jobs = [submission.job for submission in list(self._queued)]
        squeue.cancel(jobs, f"--name={self.run_uuid}", f"--user={os.getuid()}")

    def shutdown(self) -> None:
        if self.workflow.remote_execution_settings.immediate_submit:
            while self._waiting:
                time.sleep(0.1)
        self._ending.set()
        self._sender.join()
        super().shutdown()
        shutil.rmtree(self._tickets, ignore_errors=True)
