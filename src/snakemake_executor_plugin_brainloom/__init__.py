"""`--executor brainloom`: this machine's jobs, as forks of a process that has their imports.

Every Snakemake of the installation imports this module, so brainloom's are imported on first use.
"""

import shlex
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.real import RealExecutor
from snakemake_interface_executor_plugins.settings import CommonSettings, ExecMode

if TYPE_CHECKING:
    from brainloom.pipeline.dispatch import Task

common_settings = CommonSettings(
    non_local_exec=False,
    implies_no_shared_fs=False,
    job_deploy_sources=False,
    pass_envvar_declarations_to_cmd=False,
    auto_deploy_default_storage_provider=False,
)
# Threads start only as needed, and Snakemake decides how many jobs run at once.
_MOST_JOBS = 4096


class Executor(RealExecutor):
    def __post_init__(self) -> None:
        from brainloom.pipeline.dispatch import Dispatcher
        from brainloom.pipeline.ledger import LEDGERS
        from brainloom.pipeline.starter import Starter

        self._dispatcher = Dispatcher(self.workflow)
        steps = (step for ledger in LEDGERS for step in ledger.steps.values())
        self._starter = Starter(Counter(step.rule for step in steps))
        self._pool = ThreadPoolExecutor(_MOST_JOBS)

    def run_job(self, job: Any) -> None:
        info = SubmittedJobInfo(job)
        # Our jobs replace their outputs only when the new ones are whole, and need no mark.
        self.report_job_submission(info, register_job=False)
        self._pool.submit(self._run, info)

    def _run(self, info: SubmittedJobInfo) -> None:
        try:
            tasks = self._dispatcher.tasks(info.job)
            succeeded = self._run_tickets(tasks) if tasks else self._run_in_snakemake(info.job)
        except Exception as error:
            self.report_job_error(info, msg=repr(error))
            return
        if succeeded:
            self.report_job_success(info)
        else:
            self.report_job_error(info)

    def _run_tickets(self, tasks: list["Task"]) -> bool:
        for task in self._dispatcher.left_to_do(tasks):
            if not self._starter.run(task.ticket()):
                self._dispatcher.tell_errors([task])
                return False
        return True

    def _run_in_snakemake(self, job: Any) -> bool:
        """A lab's own rule, or one of ours in a conda environment or a container."""
        if not job.is_group() and job.is_norun:  # a target, which only lists its inputs
            return True
        return subprocess.call(self.format_job_exec(job), shell=True) == 0

    def handle_job_success(self, job: Any) -> None:
        self._dispatcher.settle(job)

    def shutdown(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._starter.close()

    def cancel(self) -> None:
        self.shutdown()

    @property
    def cores(self) -> Any:
        return self.workflow.resource_settings.cores

    @property
    def job_specific_local_groupid(self) -> bool:
        return False

    def get_job_exec_prefix(self, job: Any) -> str:
        return f"cd {shlex.quote(str(self.workflow.workdir_init))}"

    def get_python_executable(self) -> str:
        return sys.executable

    def get_exec_mode(self) -> ExecMode:
        return ExecMode.SUBPROCESS
