"""Starting Snakemake for `brainloom run`, and keeping its output short."""

import hashlib
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import yaml

from brainloom.bundle import WORKFLOW
from brainloom.io.files import write_text
from brainloom.pipeline.job import PREFIX
from brainloom.pipeline.plan import Plan, preflight
from brainloom.threads import available_cores

_PROGRESS = re.compile(r"(\d+) of (\d+) steps \(.*\) done")
_ROUTINE = re.compile(
    r"(\[.*\]|Finished job|Select jobs|Execute \d|Building DAG|Using |host:|Assuming)"
)


def launch(
    plan: Plan,
    values: Mapping[str, Any],
    cores: int | None = None,
    profile: str = "local",
    targets: Sequence[str] = (),
    extra: Sequence[str] = (),
) -> int:
    """Run the workflow with the config `values`. Snakemake's own options in `extra` come last."""
    preflight(plan)
    output = Path(plan.settings.output)
    # Cluster jobs read the config too, so it lies in the output folder. Its name follows its
    # content, so that a second command cannot change it under a run in progress.
    text = yaml.safe_dump(_resolved(values, plan.settings.pick()) | {"output": str(output)})
    config = output / ".snakemake" / f"config-{hashlib.sha256(text.encode()).hexdigest()[:12]}.yaml"
    write_text(config, text)
    bundled = WORKFLOW / "profiles" / profile
    command = [
        *(sys.executable, "-m", "snakemake", *targets),
        *("--snakefile", str(WORKFLOW / "Snakefile"), "--directory", str(output)),
        *("--configfile", str(config)),
        *("--profile", str(bundled) if bundled.is_dir() else profile),
        *(("--cores", str(cores or available_cores())) if cores or profile == "local" else ()),
        *extra,
    ]
    if _wants_snakemake_output(extra):
        return subprocess.call(command)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace") as process:
        assert process.stderr is not None
        relay = _Relay(sys.stderr)
        while process.poll() is None or not relay.drained:
            try:
                relay.follow(process.stderr)
                process.wait()
            except KeyboardInterrupt:
                relay.say(f"{PREFIX}stopping; the same command resumes the run.")
    relay.finish(process.returncode, output)
    return process.returncode


def _resolved(given: Any, settings: Any) -> Any:
    """The keys that the user gave, with their checked values: paths are absolute by now."""
    if isinstance(given, Mapping) and isinstance(settings, Mapping):
        return {key: _resolved(given[key], settings[key]) for key in given if key in settings}
    return settings


def _wants_snakemake_output(extra: Sequence[str]) -> bool:
    shown = (
        "-n",
        "--dry",
        "--dag",
        "--rulegraph",
        "--filegraph",
        "--report",
        "--list",
        "--summary",
    )
    return any(word.startswith((*shown, "--unlock", "--verbose", "--lint", "-p")) for word in extra)


class _Relay:
    """Shows our own lines and the progress. Snakemake's other words matter only if we have none."""

    def __init__(self, terminal: TextIO) -> None:
        self._terminal, self._live = terminal, terminal.isatty()
        self._rest: list[str] = []
        self._explained = self._open_line = self.drained = False
        self._last = time.monotonic()

    def follow(self, lines: Iterable[str]) -> None:
        for line in map(str.rstrip, lines):
            if progress := _PROGRESS.match(line):
                self._show_progress(int(progress[1]), int(progress[2]))
            elif line.startswith((PREFIX, "Nothing to be done")):
                self._explained |= line.startswith((f"{PREFIX}error: ", f"{PREFIX}  "))
                self.say(line)
            elif line and not _ROUTINE.match(line):
                self._rest = [*self._rest[-39:], line]
        self.drained = True

    def say(self, line: str) -> None:
        print("\r\033[K" * self._open_line + line, file=self._terminal, flush=True)
        self._open_line = False

    def _show_progress(self, done: int, total: int) -> None:
        line = f"{PREFIX}{done} of {total} steps done"
        if self._live and done < total:
            print(f"\r\033[K{line}", end="", file=self._terminal, flush=True)
            self._open_line = True
        elif done == total or time.monotonic() - self._last > 10:
            self._last = time.monotonic()
            self.say(line)

    def finish(self, status: int, output: Path) -> None:
        if status and not self._explained:
            self.say("\n".join(self._rest))
            self.say(f"{PREFIX}Snakemake's full log is in {output / '.snakemake' / 'log'}")
        elif not status and os.path.exists(output / "report.html"):
            self.say(f"{PREFIX}report: {output / 'report.html'}")
