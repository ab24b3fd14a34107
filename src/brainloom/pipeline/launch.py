"""Starting Snakemake for `brainloom run`, and keeping its output short."""

import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import yaml

from brainloom.bundle import WORKFLOW
from brainloom.errors import InputError, listing, suggestion
from brainloom.io.files import write_text
from brainloom.io.records import participant_label
from brainloom.pipeline.job import PREFIX
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.planning import preflight
from brainloom.pipeline.resources import machine_limits
from brainloom.pipeline.status import read_job
from brainloom.threads import available_cores

# Snakemake's options that show something and run nothing.
VIEWS = ("--dag", "--rulegraph", "--filegraph", "--report", "--list", "--summary", "--lint")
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
    if profile == "slurm" and not shutil.which("sbatch") and not _wants_snakemake_output(extra):
        raise InputError("--profile slurm needs sbatch. Start the run on the cluster's login node.")
    bundled = WORKFLOW / "profiles" / profile
    command = [
        *(sys.executable, "-m", "snakemake"),
        *("--snakefile", str(WORKFLOW / "Snakefile"), "--directory", str(output)),
        *("--configfile", str(config)),
        *("--profile", str(bundled) if bundled.is_dir() else profile),
        *(("--cores", str(cores or available_cores())) if cores or profile == "local" else ()),
        *(("--resources", *machine_limits()) if profile == "local" else ()),
        # A flag ends the list before it, so that `extra` may begin with a target.
        "--nocolor",
        *targets,
        *extra,
    ]
    if _wants_snakemake_output(extra):
        return subprocess.call(command)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace") as process:
        assert process.stderr is not None
        relay = _Relay(sys.stderr)
        signal.signal(signal.SIGTERM, lambda *_: process.terminate())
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
    return any(word.startswith((*VIEWS, "-n", "--dry", "--unlock", "--verbose")) for word in extra)


def forced(output: Path, stages: Sequence[str], participants: Sequence[str]) -> list[str]:
    """Snakemake's options to redo stages that have run, for some participants or for all."""
    known = {path.parent.name for path in output.glob("logs/*/*.json")}
    wanted = {participant_label(text) for text in participants}
    targets: list[str] = []
    for stage in stages:
        if stage not in known:
            hint = suggestion(stage, sorted(known)) if known else "Nothing has run here yet."
            raise InputError(f"--redo: no stage '{stage}' has run. {hint}", output)
        jobs = [job for job in map(read_job, output.glob(f"logs/{stage}/*.json")) if job]
        if absent := wanted - {job["subject"] for job in jobs}:
            raise InputError(f"--for: {stage} has no job of participant {listing(absent)}.", output)
        own = [job["outputs"][0] for job in jobs if job["subject"] in wanted]
        targets += own if wanted else [stage]
    if participants and not stages:
        raise InputError("--for needs --redo STAGE. To analyse a subset, use --participant-label.")
    return ["--forcerun", *targets] if targets else []


class _Relay:
    """Shows our own lines and the progress. Snakemake's other words matter only if we have none."""

    def __init__(self, terminal: TextIO) -> None:
        self._terminal, self._live = terminal, terminal.isatty()
        self._rest: list[str] = []
        self._errors = 0
        self._explained = self._open_line = self.drained = False
        self._last = time.monotonic()

    def follow(self, lines: Iterable[str]) -> None:
        for line in map(str.rstrip, lines):
            if progress := _PROGRESS.match(line):
                self._show_progress(int(progress[1]), int(progress[2]))
            elif line.startswith(f"{PREFIX}error in "):
                # An early word is useful; the summary at the end has them all.
                self._errors += 1
                if self._errors <= 3:
                    self.say(line)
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
