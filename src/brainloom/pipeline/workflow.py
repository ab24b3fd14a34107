"""What the Snakefile and its rules call: the plan, paths, inputs and parameters."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from brainloom.bundle import CONFIGS
from brainloom.config.loading import merged, read_config
from brainloom.errors import InputError
from brainloom.io.records import RUN_ENTITIES, Record, stamp
from brainloom.pipeline.fingerprint import script_fingerprint
from brainloom.pipeline.handlers import announce, overview_of, say, stop, summarise_failure
from brainloom.pipeline.launch import VIEWS
from brainloom.pipeline.lock import FolderLock
from brainloom.pipeline.plan import Plan, make_plan, preflight
from brainloom.pipeline.scheduling import keep_linear

WILDCARDS = {
    "subject": r"[^/_]+",
    "entities": rf"(_({'|'.join((*RUN_ENTITIES, 'hemi'))})-[^/_]+)*",
}
InputFunction = Callable[..., Any]


class Run:
    """One invocation of the workflow."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow = workflow
        self.is_main = bool(workflow.modifier.is_main_snakefile())
        self._started = time.time()
        self._lock: FolderLock | None = None
        self._results: dict[str, InputFunction] = {}
        try:
            self.plan: Plan = make_plan(*self._config(config))
            if workflow.is_main_process:
                preflight(self.plan)
            if workflow.is_main_process and self.is_main and not _only_looks(workflow):
                self._lock = FolderLock(self.plan.settings.output)
                self._lock.acquire(unlocking="--unlock" in sys.argv)
        except InputError as error:
            stop(error)
        if self.is_main:
            self._place_snakemake_report()

    def _place_snakemake_report(self) -> None:
        """Have `--report` write where the command was started, and never over our own report."""
        create, start = self._workflow.create_report, Path.cwd()
        ours = Path(self.plan.settings.output, "report.html")

        def create_report(*, report_settings: Any, **others: Any) -> None:
            if getattr(report_settings, "path", None):
                path = start / report_settings.path
                clash = path.resolve() == ours.resolve()
                report_settings.path = path.with_name("snakemake_report.html") if clash else path
                say(f"Snakemake's report goes to {report_settings.path}")
            create(report_settings=report_settings, **others)

        self._workflow.create_report = create_report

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
        files = list(self.local(flat))
        for path in (path for path in files if "{" in path):
            stop(InputError("Snakemake takes braces in a path for wildcards. Rename it.", path))
        return files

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
        return overview_of(self.plan)

    def start(self) -> None:
        workflow = self._workflow
        # One bad subject must not stop the others, with or without --keep-going.
        workflow.scheduler.keepgoing = True
        keep_linear(workflow)
        # Snakemake would spare the next rule if a small result came out the same, even when its
        # sidecar (a TR, say) did not. With no checksum on record, it goes by the time alone.
        workflow.persistence.max_checksum_file_size = 0
        if self._lock:
            self._lock.sign(cluster=workflow.non_local_exec)
        announce(self.overview)

    def succeed(self) -> None:
        made = {job.rule.name for job in self._workflow.dag.jobs}
        if "report" not in made and os.path.exists(self.path("report.html")):
            say("report.html is from an earlier run. A run without targets brings it up to date.")

    def fail(self) -> None:
        sections = [self.section_path(name) for name in self.plan.report_sections()]
        # A node's clock may run a little behind.
        since = self._started - 2
        summarise_failure(self._workflow.dag, Path(self._root), self.overview, sections, since)


def _only_looks(workflow: Any) -> bool:
    """Whether Snakemake was asked for a view of the run, which a busy folder can give too."""
    return bool(workflow.output_settings.dryrun) or any(word.startswith(VIEWS) for word in sys.argv)


def fingerprint(script: str, *resources: str) -> InputFunction:
    """For `params.code`. It is worked out only for the rules that a run needs."""
    return lambda wildcards: script_fingerprint(script, *resources)


def each(template: str, keys: Iterable[tuple[str, str]], **wildcards: str) -> list[str]:
    """A subject's path for each (subject, entities) that exists: never their product."""
    return [template.format(subject=name, entities=rest, **wildcards) for name, rest in keys]


def key(wildcards: Any) -> tuple[str, str]:
    return wildcards.subject, wildcards.entities
