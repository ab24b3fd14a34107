"""Starting Snakemake for `brainloom run`."""

import contextlib
import gc
import hashlib
import os
import shutil
import signal
import sys
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from brainloom.bundle import WORKFLOW
from brainloom.errors import InputError, listing, suggestion
from brainloom.io.files import write_text
from brainloom.io.records import participant_label
from brainloom.pipeline.job import PREFIX
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.planning import preflight
from brainloom.pipeline.relay import Relay
from brainloom.pipeline.resources import machine_limits
from brainloom.pipeline.starter import CAN_FORK
from brainloom.pipeline.status import read_job
from brainloom.pipeline.worker import leave_after
from brainloom.threads import available_cores

# Snakemake's options that show something and run nothing.
VIEWS = ("--dag", "--rulegraph", "--filegraph", "--report", "--list", "--summary", "--lint")
_HANDED_OVER: dict[Path, Plan] = {}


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
    _find_cache_folder(output)
    bundled = WORKFLOW / "profiles" / profile
    command = [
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
    _HANDED_OVER[config.resolve()] = plan
    if _wants_snakemake_output(extra):
        return _wait(_start(command, None))
    reader, writer = os.pipe()
    process = _start(command, (reader, writer))
    os.close(writer)
    relay = Relay(sys.stderr)
    signal.signal(signal.SIGTERM, lambda *_: os.kill(process, signal.SIGTERM))
    with open(reader, errors="replace") as lines:
        while not relay.drained:
            try:
                relay.follow(lines)
            except KeyboardInterrupt:
                relay.say(f"{PREFIX}stopping; the same command resumes the run.")
    status = _wait(process)
    relay.finish(status, output)
    return status


def handed_over(given: Any) -> Plan | None:
    """The checked plan of the `brainloom run` that forked this Snakemake, if its config holds."""
    files = [Path(file).resolve() for file in given.configfiles]
    return _HANDED_OVER.get(files[0]) if len(files) == 1 and not given.config else None


def _start(arguments: Sequence[str], pipe: tuple[int, int] | None) -> int:
    """Start Snakemake and return its process ID. A fork has the plan and the imports already."""
    if not CAN_FORK:
        command = [sys.executable, "-m", "snakemake", *arguments]
        actions = [(os.POSIX_SPAWN_DUP2, pipe[1], 2)] if pipe else []
        return os.posix_spawn(sys.executable, command, os.environ, file_actions=actions)
    sys.stdout.flush()
    sys.stderr.flush()
    if not (process := os.fork()):
        if pipe:
            os.dup2(pipe[1], 2)
            for end in pipe:
                os.close(end)
            sys.stderr = open(2, "w", buffering=1, errors="backslashreplace")  # noqa: SIM115
        leave_after(lambda: _snakemake(arguments))
    return process


def _snakemake(arguments: Sequence[str]) -> int:
    sys.argv = ["snakemake", *arguments]
    warnings.showwarning = warnings._showwarning_orig  # type: ignore[attr-defined]
    # Nearly all that is made from here on lasts until the end, so collecting is time lost.
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)
    try:
        from snakemake.cli import main

        main(list(arguments))
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(bool(ending.code))
    return 0


def _wait(process: int) -> int:
    while True:
        with contextlib.suppress(KeyboardInterrupt):  # Snakemake gets it too, and winds down
            status = os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
            return status if status >= 0 else 128 - status


def _find_cache_folder(output: Path) -> None:
    """Snakemake and the libraries keep caches in the home folder, which may not be writable."""
    for variable, usual in (("XDG_CACHE_HOME", ".cache"), ("XDG_CONFIG_HOME", ".config")):
        nearest = os.path.abspath(os.environ.get(variable) or os.path.expanduser(f"~/{usual}"))
        while not os.path.exists(nearest):
            nearest = os.path.dirname(nearest)
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError:
            os.environ[variable] = str(output / ".snakemake" / usual.lstrip("."))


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
