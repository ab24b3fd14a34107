"""What the Snakefile and its rules call: the plan, its results and the handlers."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

from brainloom.bundle import CONFIGS
from brainloom.config.loading import merged, read_config
from brainloom.errors import InputError
from brainloom.io.records import RUN_ENTITIES
from brainloom.pipeline.fingerprint import script_fingerprint
from brainloom.pipeline.handlers import (
    announce,
    mark_waiting,
    overview_of,
    say,
    stop,
    summarise_failure,
)
from brainloom.pipeline.hooks import adjust_scheduler, follow_ledger
from brainloom.pipeline.launch import VIEWS, handed_over
from brainloom.pipeline.ledger import Ledger
from brainloom.pipeline.lock import FolderLock
from brainloom.pipeline.paths import Paths, Wiring
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.planning import make_plan, preflight

WILDCARDS = {
    "subject": r"[^/_]+",
    "entities": rf"(_({'|'.join((*RUN_ENTITIES, 'hemi'))})-[^/_]+)*",
}
InputFunction = Callable[..., Any]
Wired = TypeVar("Wired", bound=Wiring)


class Run:
    """One invocation of the workflow."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow = workflow
        self.is_main = bool(workflow.modifier.is_main_snakefile())
        self._lock: FolderLock | None = None
        self._wirings: dict[type, Wiring] = {}
        self._results: dict[str, InputFunction] = {}
        try:
            ready = handed_over(workflow.config_settings) if self.is_main else None
            self.plan: Plan = ready or make_plan(*self._config(config))
            if workflow.is_main_process and not ready:
                preflight(self.plan)
            if workflow.is_main_process and self.is_main and not _only_looks(workflow):
                self._lock = FolderLock(self.plan.settings.output)
                self._lock.acquire(unlocking="--unlock" in sys.argv)
        except InputError as error:
            stop(error)
        self.paths = Paths(self.plan, by_content=self.is_main)
        if self.is_main:
            follow_ledger(workflow, Ledger(bool(self.plan.simulated), may_write=bool(self._lock)))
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

    def wiring(self, kind: type[Wired]) -> Wired:
        """An area's wiring, which its rule files share."""
        if kind not in self._wirings:
            self._wirings[kind] = kind(self.paths)
        return cast(Wired, self._wirings[kind])

    def results(self, analysis: str, files: Callable[[], Iterable[str]]) -> InputFunction:
        """The input of an analysis's target rule: its files and its section of the report."""

        def resolve(wildcards: Any) -> list[str]:
            if obstacle := self.plan.obstacle(analysis):
                stop(InputError(f"{analysis} cannot run. {obstacle}"))
            return [*files(), self.paths.section_path(analysis)]

        self._results[analysis] = resolve
        return resolve

    def all_results(self) -> list[str]:
        return [file for name in self.plan.analyses for file in self._results[name](None)]

    @cached_property
    def overview(self) -> dict[str, Any]:
        return overview_of(self.plan)

    def start(self) -> None:
        workflow = self._workflow
        adjust_scheduler(workflow, self.plan.settings.cluster)
        if self._lock:
            self._lock.sign(cluster=workflow.non_local_exec)
        announce(self.overview)
        if not workflow.touch:
            mark_waiting(workflow.dag, Path(self.paths.root), self.overview)

    def succeed(self) -> None:
        made = {job.rule.name for job in self._workflow.dag.jobs}
        if "report" not in made and os.path.exists(self.paths.path("report.html")):
            say("report.html is from an earlier run. A run without targets brings it up to date.")

    def fail(self) -> None:
        sections = [self.paths.section_path(name) for name in self.plan.report_sections()]
        summarise_failure(self._workflow.dag, Path(self.paths.root), self.overview, sections)


def _only_looks(workflow: Any) -> bool:
    """Whether Snakemake was asked for a view of the run, which a busy folder can give too."""
    return bool(workflow.output_settings.dryrun) or any(word.startswith(VIEWS) for word in sys.argv)


def fingerprint(script: str, *resources: str) -> InputFunction:
    """For `params.code`. It is worked out only for the rules that a run needs."""
    return lambda wildcards: script_fingerprint(script, *resources)
