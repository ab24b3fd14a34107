"""What the Snakefile and its rules call: paths, inputs, resources, and the handlers of a run."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

from brainloom.bundle import CONFIGS
from brainloom.config.loading import merged, read_config
from brainloom.errors import InputError, counted, listing
from brainloom.io.records import RUN_ENTITIES, Record, stamp
from brainloom.pipeline.fingerprint import script_fingerprint
from brainloom.pipeline.job import PREFIX
from brainloom.pipeline.plan import Plan, make_plan, preflight
from brainloom.pipeline.status import assess, jobs_behind, read_job, write_status

WILDCARDS = {
    "subject": r"[^/_]+",
    "entities": rf"(_({'|'.join((*RUN_ENTITIES, 'hemi'))})-[^/_]+)*",
}
InputFunction = Callable[..., Any]


def say(message: str) -> None:
    print(f"{PREFIX}{message}", file=sys.stderr, flush=True)


def stop(error: InputError) -> NoReturn:
    for one in error.each():
        say(f"error: {one}")
    # Snakemake would catch SystemExit here and bury the message under a traceback.
    sys.stdout.flush()
    os._exit(1)


class Run:
    """One invocation of the workflow."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow = workflow
        self.is_main = bool(workflow.modifier.is_main_snakefile())
        self._started = time.time()
        self._results: dict[str, InputFunction] = {}
        try:
            self.plan: Plan = make_plan(*self._config(config))
            if workflow.is_main_process:
                preflight(self.plan)
        except InputError as error:
            stop(error)

    def _config(self, config: Mapping[str, Any]) -> tuple[Mapping[str, Any], list[Path]]:
        """Read the files again: Snakemake's YAML reader turns the ID 010 into the number 8."""
        given = self._workflow.config_settings
        if not self.is_main:
            return config, []
        files = list(given.configfiles) or [CONFIGS / "config.yaml"]
        return merged(*map(read_config, files), dict(given.config or {})), files

    @cached_property
    def _root(self) -> str:
        """The output folder: the working folder, unless another Snakefile imports this one."""
        output = self.plan.settings.output
        return "" if os.path.realpath(output) == os.path.realpath(".") else output

    def path(self, *parts: str) -> str:
        """A path in the output folder."""
        return os.path.join(self._root, *parts)

    def local(self, paths: Any) -> Any:
        """Absolute paths (nested in any way) as rules must spell those in the output folder."""
        if isinstance(paths, Mapping):
            return {name: self.local(value) for name, value in paths.items()}
        if not isinstance(paths, str):
            return [self.local(path) for path in paths]
        inside = self.plan.simulated and paths.startswith(self.plan.settings.output + os.sep)
        return self.path(os.path.relpath(paths, self.plan.settings.output)) if inside else paths

    def subject_path(self, datatype: str, ending: str) -> str:
        return self.path("sub-{subject}", datatype, f"sub-{{subject}}{{entities}}_{ending}")

    def group_path(self, folder: str, ending: str) -> str:
        return self.path("group", folder, f"group{{entities}}_{ending}")

    def section_path(self, name: str) -> str:
        return self.path("logs", "report-sections", "current", f"{name}.json")

    def log_path(self, rule: str, name: str = "sub-{subject}{entities}") -> str:
        return self.path("logs", rule, f"{name}.log")

    def given(self, *paths: str | Sequence[str] | None) -> list[str]:
        """Files named in the settings as a rule's input, skipping those that are not set."""
        flat = [
            path
            for entry in paths
            if entry
            for path in ([entry] if isinstance(entry, str) else entry)
        ]
        return list(self.local(flat))

    def files_of(self, records: Iterable[Record]) -> list[str]:
        """The records' files as a rule's input.

        A missing file is left out, or Snakemake would stop every subject for it. Its own job fails.
        """
        files = dict.fromkeys(file for record in records for file in record.files())
        return self.given([file for file in files if self.plan.simulated or os.path.exists(file)])

    def stamps(self, *paths: str | Sequence[str] | None) -> list[Any]:
        """For `params`: redo a rule when a user's file is swapped, even for an older one."""
        return [] if self.plan.simulated else [stamp(path) for path in self.given(*paths)]

    def described(self, records: Iterable[Record]) -> list[dict[str, Any]]:
        """Records for `params.records`, which `Job.records` reads back."""
        return [{"record": one.to_dict(), "stamps": self.stamps(one.files())} for one in records]

    def results(self, analysis: str, files: Callable[[], Iterable[str]]) -> InputFunction:
        """The input of an analysis's target rule: its files and its section of the report."""

        def resolve(wildcards: Any) -> list[str]:
            if obstacle := self.plan.obstacle(analysis):
                stop(InputError(f"{analysis} cannot run. {obstacle}"))
            return [*files(), self.section_path(analysis)]

        self._results[analysis] = resolve
        return resolve

    def all_results(self) -> list[str]:
        return [file for name in self.plan.analyses for file in self._results[name](None)]

    @cached_property
    def overview(self) -> dict[str, Any]:
        """What the plan contributes to `status.tsv` and the report."""
        plan, rows = self.plan, []
        for record in plan.inputs:
            uses = [] if record.excluded else plan.uses(record)
            rows.append(
                {
                    "participant_id": f"sub-{record.participant}",
                    "session": record.entities.get("ses"),
                    "task": record.entities.get("task"),
                    "run": record.entities.get("run"),
                    "kind": record.kind,
                    "path": record.path,
                    "files": record.files(),
                    "status": "used" if uses else "excluded",
                    "reason": ", ".join(uses) or record.excluded or "no chosen analysis reads it",
                }
            )
        return {
            "input": plan.settings.input,
            "inputs": rows,
            "analyses": plan.analyses,
            "not_run": plan.not_run,
            "notes": plan.notes,
        }

    def start(self) -> None:
        """One bad subject must not stop the others, with or without --keep-going."""
        self._workflow.scheduler.keepgoing = True
        plan = self.plan
        used = [row for row in self.overview["inputs"] if row["status"] == "used"]
        people = len({row["participant_id"] for row in used})
        files, chosen = counted(len(used), "file"), ", ".join(plan.analyses)
        say(f"{chosen}: {files} of {counted(people, 'participant')}")
        if plan.not_run:
            say(f"not run: {listing(plan.not_run, 20)} (`brainloom check` says why)")
        for note in plan.notes:
            say(f"warning: {note}")

    def fail(self) -> None:
        """After a partly failed run: the status table, a report of what exists, and one summary."""
        from brainloom.report.page import write_report

        root, dag = Path(self._root or "."), self._workflow.dag
        unfinished = {job for job in dag.needrun_jobs() if not dag.finished(job)}
        current = [
            os.path.relpath(f, root)
            for job in dag.jobs
            if job not in unfinished
            for f in job.output
        ]
        records = (
            read_job(Path(log).with_suffix(".json")) for job in unfinished for log in job.log
        )
        failed = [
            r for r in records if r and r["state"] != "done" and r["started"] >= self._started - 2
        ]
        failed.sort(key=lambda job: (job["rule"], job["name"]))
        outcome = assess(self.overview["inputs"], jobs_behind(root, current), failed)
        left = (
            os.path.relpath(file, root)
            for job in unfinished
            for file in job.output
            if os.path.exists(file)
        )
        outcome.outdated = sorted(path for path in left if path.startswith(("sub-", "group")))
        finished = set(current)
        sections = {name: self.section_path(name) for name in self.plan.report_sections()}
        ready = [
            Path(path) for path in sections.values() if os.path.relpath(path, root) in finished
        ]
        say(f"the run is incomplete, with {counted(len(outcome.failures), 'problem')}:")
        for failure in outcome.failures:
            say(f"  {failure['path'] or failure['job']}: {failure['message']}")
        say("Mend or exclude these, then run the same command. Finished work is kept.")
        try:
            # Without its marker, the report is made again once the run is whole.
            Path(self.path("logs", "report", "complete.txt")).unlink(missing_ok=True)
            write_status(root / "status.tsv", outcome)
            write_report(root / "report.html", self.overview, outcome, ready, complete=False)
            say(f"report: {os.path.abspath(root / 'report.html')}")
        except OSError as error:
            say(f"The report could not be written ({error.strerror}).")


def fingerprint(script: str, *resources: str) -> InputFunction:
    """For `params.code`. It is worked out only for the rules that a run needs."""
    return lambda wildcards: script_fingerprint(script, *resources)


def _size_mb(files: Iterable[str]) -> float:
    return sum(os.path.getsize(file) for file in files if os.path.isfile(file)) / 2**20


def memory_for(base: int = 400, inputs: float = 0) -> InputFunction:
    """`mem_mb`: a base plus a multiple of the inputs' size, doubled on each retry."""
    return lambda wildcards, input, attempt: int(
        (base + (inputs and inputs * _size_mb(input))) * 2 ** (attempt - 1)
    )


def time_for(minutes: float = 10, per_gb: float = 0) -> InputFunction:
    """`runtime`: minutes, plus more per gigabyte of input, doubled on each retry."""
    return lambda wildcards, input, attempt: int(
        (minutes + (per_gb and per_gb * _size_mb(input) / 1024)) * 2 ** (attempt - 1)
    )


def each(template: str, keys: Iterable[tuple[str, str]], **wildcards: str) -> list[str]:
    """A subject's path for each (subject, entities) that exists: never their product."""
    return [template.format(subject=name, entities=rest, **wildcards) for name, rest in keys]


def key(wildcards: Any) -> tuple[str, str]:
    return wildcards.subject, wildcards.entities
