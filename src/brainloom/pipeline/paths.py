"""Where results go, and the user's files as rules must name them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

from brainloom.errors import InputError
from brainloom.io.records import Key, Record, stamp
from brainloom.pipeline.handlers import stop
from brainloom.pipeline.plan import Plan


class Wildcards(Protocol):
    """Snakemake's wildcards. A subject's rules have `subject` and `entities`."""

    def __getattr__(self, name: str) -> str: ...


class Paths:
    def __init__(self, plan: Plan, by_content: bool = True) -> None:
        """`by_content` is false in a Snakemake module, where the ledger does not decide reruns."""
        self.plan, self._by_content = plan, by_content

    @cached_property
    def root(self) -> str:
        """The output folder: the working folder, unless another Snakefile imports this one."""
        output = self.plan.settings.output
        return "" if os.path.realpath(output) == os.path.realpath(".") else output

    def path(self, *parts: str) -> str:
        """A path in the output folder."""
        return os.path.join(self.root, *parts)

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
        """For `params`: redo a rule when the content of a user's file changes."""
        files = [] if self.plan.simulated else self.given(*paths)
        return list(files) if self._by_content else [stamp(path) for path in files]

    def described(self, records: Iterable[Record]) -> list[dict[str, Any]]:
        """Records for `params.records`, which `Job.records` reads back."""
        return [{"record": one.to_dict(), "stamps": self.stamps(one.files())} for one in records]

    def simulated_files(self, name: str) -> dict[str, Any]:
        """The outputs of a simulator's rule, by name."""
        return dict(self.local(self.plan.simulated[name].files))

    def simulated_path(self, name: str) -> str:
        return str(self.local(os.path.join(self.plan.simulation_folder, name)))

    def planted(self, simulator: str, name: str) -> Any:
        """One of those outputs, or none where that simulator does not run."""
        return self.simulated_files(simulator)[name] if simulator in self.plan.simulated else []


class Wiring:
    """The files, parameters and resources of an area's rules."""

    def __init__(self, paths: Paths) -> None:
        self.paths, self.plan = paths, paths.plan


def each(template: str, keys: Iterable[Key], **wildcards: str) -> list[str]:
    """A subject's path for each (subject, entities) that exists: never their product."""
    return [template.format(subject=name, entities=rest, **wildcards) for name, rest in keys]


def key(wildcards: Wildcards) -> Key:
    return wildcards.subject, wildcards.entities
