"""Snakemake's jobs as brainloom's rules need them. Other rules in a Snakefile keep their ways.

Snakemake goes by times and by its hidden records, and removes a job's results before it starts.
Here the ledger decides, and results stay until whole new ones take their place.
"""

import asyncio
import os
import time
from collections.abc import AsyncIterator
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import IOFile
from snakemake.jobs import Job
from snakemake.persistence import MetadataRecord, PersistenceBase

from brainloom.pipeline.ledger import Ledger, Verdict, record_path
from brainloom.pipeline.status import read_job


def has_own_rule(job: Any) -> bool:
    rule = job.rule
    return bool(rule.script and rule.log and rule.output) and "code" in rule.params._names


class OwnJob(Job):
    """A job whose script runs in `run_job`. Its DAG has a `ledger`."""

    verdict = Verdict()
    final = False  # whether a retry would fail in the same way
    trouble: tuple[str, str] | None = None  # its state and what the cluster said of it

    @property
    def ledger(self) -> Ledger:
        return self.dag.ledger

    @property
    def takes_ticket(self) -> bool:
        """Whether nothing has to be set up around the script, such as a conda environment."""
        return self.dag.plain and not (self.is_shadow or self.rule.benchmark)

    @property
    def restart_times(self) -> int:
        record = self.ledger.current(self)
        self.final |= bool(record and record.get("input_fault"))
        return 0 if self.final else super().restart_times

    @property
    async def output_mintime(self) -> float:
        return 0  # so no input counts as newer

    async def outputs_older_than_script_or_notebook(self) -> AsyncIterator[str]:
        nothing: tuple[str, ...] = ()
        for path in nothing:
            yield path

    @property
    def conda_env_spec(self) -> Any:
        # Snakemake would work out every job's params for it, even where conda is not used.
        return None if self.dag.plain else super().conda_env_spec

    async def check_protected_output(self) -> None:
        if any(os.access(path, os.F_OK) and not os.access(path, os.W_OK) for path in self.output):
            await super().check_protected_output()

    async def remove_existing_output(self) -> None:
        """New results replace the old ones when they are whole."""

    async def cleanup(self, *arguments: Any, **options: Any) -> None:
        """A failed job has replaced nothing."""

    def register(self, external_jobid: str | None = None) -> None:
        """The job's own record says that it has started."""

    async def postprocess(self, error: bool = False, **options: Any) -> None:
        workflow = self.dag.workflow
        if workflow.touch or not self.takes_ticket:
            await super().postprocess(error=error, **options | {"check_output_mtime": False})
            if not error and workflow.is_main_process:
                self.ledger.vouch(self)
        elif not error:
            # Old results may lie there, so only the record shows that the job has finished.
            end = time.monotonic() + workflow.execution_settings.latency_wait
            while not self.ledger.is_done(self):
                if time.monotonic() > end:
                    raise WorkflowError(f"{record_path(self)} does not say that the job finished.")
                await asyncio.sleep(0.5)
            if absent := [path for path in self.output if not os.path.exists(path)]:
                await self.dag.check_and_touch_output(
                    self,
                    wait=workflow.execution_settings.latency_wait,
                    ignore_missing_output=[path for path in self.output if path not in absent],
                    check_output_mtime=False,
                )


class LedgerPersistence(PersistenceBase):
    """Goes before Snakemake's persistence class, and answers for our jobs."""

    def has_metadata(self, job: Any) -> bool:
        """Snakemake asks this first, and only of jobs that nothing else makes it run."""
        if not isinstance(job, OwnJob):
            return super().has_metadata(job)
        reason = self.dag.reason(job)
        if not any(map(os.path.lexists, (record_path(job), *job.output))):
            reason.missing_output.update(job.output)
            return True
        job.verdict = job.ledger.judge(job)
        reason.updated_input.update(IOFile(path, job.rule) for path in job.verdict.changed)
        return True

    def has_outdated_metadata(self, job: Any) -> bool:
        return not isinstance(job, OwnJob) and super().has_outdated_metadata(job)

    def params_changed(self, job: Any, file: Any = None) -> Any:
        if isinstance(job, OwnJob):
            return _Change(job.verdict.settings, job.output)
        return super().params_changed(job, file)

    def code_changed(self, job: Any, file: Any = None) -> Any:
        if isinstance(job, OwnJob):
            return list(job.output) if job.verdict.code else []
        return super().code_changed(job, file)

    def input_changed(self, job: Any, file: Any = None) -> Any:
        if isinstance(job, OwnJob):
            return list(job.output) if job.verdict.files else []
        return super().input_changed(job, file)

    def software_stack_changed(self, job: Any, file: Any = None) -> Any:
        return [] if isinstance(job, OwnJob) else super().software_stack_changed(job, file)

    async def incomplete(self, job: Any) -> list[Any]:
        return [] if isinstance(job, OwnJob) else await super().incomplete(job)

    def metadata(self, target: Any) -> Any:
        """For `--summary` and `--report`."""
        if not hasattr(self, "_makers"):
            own = (job for job in self.dag.jobs if isinstance(job, OwnJob))
            self._makers = {path: job for job in own for path in job.output}
        if not (job := self._makers.get(target)):
            return super().metadata(target)
        record = read_job(record_path(job))
        return record and MetadataRecord(
            rule=job.rule.name,
            input=record["inputs"],
            log=list(job.log),
            job_hash=hash(job),
            starttime=record["started"],
            endtime=record["started"] + record["seconds"],
        )


class _Change:
    """As Snakemake's ParamsChange: it has a truth, a text, and the files that it concerns."""

    def __init__(self, text: str, files: Any) -> None:
        self._text, self._files = text, files

    def __bool__(self) -> bool:
        return bool(self._text)

    def __str__(self) -> str:
        return self._text

    def __iter__(self) -> Any:
        return iter(self._files if self else ())
