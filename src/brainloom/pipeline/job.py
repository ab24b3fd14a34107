"""What every script runs inside: staged outputs, sidecars, a log, and errors without tracebacks."""

import errno
import gc
import hashlib
import logging
import os
import resource
import shutil
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from brainloom import __version__
from brainloom.arrays import seeded
from brainloom.bundle import FORMAT_VERSION
from brainloom.config.values import as_settings
from brainloom.errors import DataWarning, InputError, PathLike
from brainloom.io.files import as_json_value, read_json, sidecar_of, write_json
from brainloom.io.privacy import PathHider, folders_in
from brainloom.io.records import Record
from brainloom.pipeline.contents import digest, mark
from brainloom.pipeline.opened import OpenedFiles
from brainloom.pipeline.ownership import is_foreign, made_by, set_aside
from brainloom.pipeline.receipts import receipt_for, sidecar_name
from brainloom.pipeline.status import new_record, read_job, write_job
from brainloom.pipeline.steps import root_of
from brainloom.pipeline.terminal import say
from brainloom.pipeline.tickets import Files, Ticket

Item = TypeVar("Item")
Settings = TypeVar("Settings")
_LIBRARIES = ("numpy", "scipy", "numba", "nibabel", "nilearn", "torch", "mne", "dipy", "sklearn")
_PROGRESS_SECONDS = 15.0


class Job(Generic[Settings]):
    """One job of one rule. Outputs are written to hidden folders and move into place together.

    A script names the type of its settings, as in `Job["FmriSettings"]`.
    """

    def __init__(self, snakemake: Any) -> None:
        self._snakemake = snakemake
        self._input = Files(snakemake.input)
        self._output = Files(snakemake.output)
        self.rule: str = snakemake.rule
        self.params: dict[str, Any] = dict(snakemake.params.items())
        self.settings: Settings = as_settings(self.params.get("settings", {}))
        self.wildcards: dict[str, str] = dict(snakemake.wildcards.items())
        self.threads: int = snakemake.threads
        self._log = Path(snakemake.log[0])
        self.root = self._log.parents[2]
        self._prefix = os.path.join(os.path.abspath(self.root), "")
        self.name = f"{self.rule} {self._log.stem}".removesuffix(" group")
        self.log = logging.getLogger("brainloom")
        self._staging = f".partial-{self.rule}-{self._log.stem}"
        self._fields: dict[str | None, dict[str, Any]] = {}
        self._warnings: list[str] = []
        self._exclusions: list[dict[str, Any]] = []
        self._code = self.params.get("code", {})
        self._receipt: dict[str, Any] | None = None
        self._cpu_start = time.process_time()
        self._device: str | None = None
        self._earlier = read_job(self._log.with_suffix(".json")) or {}
        self._made = made_by(self._earlier)

    def inputs(self, name: str) -> list[Path]:
        return [Path(path) for path in self._input.named(name)]

    def input(self, name: str) -> Path:
        (path,) = self.inputs(name)
        return path

    def optional_input(self, name: str) -> Path | None:
        return next(iter(self.inputs(name)), None)

    def outputs(self, name: str) -> list[Path]:
        """Where to write the outputs of that name."""
        return [self._staged(Path(path)) for path in self._output.named(name)]

    def output(self, name: str) -> Path:
        (path,) = self.outputs(name)
        return path

    def records(self, name: str = "records") -> list[Record]:
        """The rows of the input table that the rule passed with `described`."""
        return [Record.from_dict(entry["record"]) for entry in self.params[name]]

    def rng(self, *keys: object) -> np.random.Generator:
        """Random numbers that depend on the seed, this job's wildcards and the keys alone."""
        return seeded(self.params["seed"], *sorted(self.wildcards.items()), *keys)

    def describe(self, output: str | None = None, /, **fields: Any) -> None:
        """Add fields to the sidecar of one named output, or of all."""
        self._fields.setdefault(output, {}).update(fields)

    def warn(self, message: str) -> None:
        """Put a warning in the log, the sidecars and the report."""
        if message not in self._warnings:
            self._warnings.append(message)
            self.log.warning(message)

    def exclude(self, record: Record, reason: str) -> None:
        """Record in `status.tsv` and the report that a stated rule left an input out."""
        self._exclusions.append({"path": record.path, "reason": reason})
        self.log.warning("%s is excluded: %s", record.path, reason)

    def progress(self, items: Iterable[Item], what: str) -> Iterator[Item]:
        """Pass items through, telling the user how far long work has come."""
        total = f" of {len(items)}" if isinstance(items, Sized) else ""
        last = time.monotonic()
        for done, item in enumerate(items):
            if time.monotonic() - last > _PROGRESS_SECONDS:
                last = time.monotonic()
                self.log.info("%s%s %s", done, total, what)
                say(f"{self.name}: {done}{total} {what}")
            yield item

    def checkpoint_folder(self) -> Path:
        """A folder that outlives a killed job, for as long as inputs, settings and code hold."""
        receipt = self._receipt or {"sources": {}}
        hashes = [receipt.get(part) for part in ("code", "settings", "files")]
        digests = [seen[1] if seen else None for seen in receipt["sources"].values()]
        state = repr((*hashes, digests))
        folder = self._checkpoints / hashlib.sha256(state.encode()).hexdigest()[:16]
        if not folder.is_dir():
            shutil.rmtree(self._checkpoints, ignore_errors=True)
            folder.mkdir(parents=True)
        return folder

    @property
    def _checkpoints(self) -> Path:
        return self._log.with_suffix(".checkpoint")

    def _staged(self, path: Path) -> Path:
        folder = path.parent / self._staging
        folder.mkdir(parents=True, exist_ok=True)
        return folder / path.name

    def _relative(self, path: PathLike) -> str:
        """Paths in the output folder are recorded relative to it, so that it can be moved."""
        return os.path.abspath(path).removeprefix(self._prefix)

    def _take_receipt(self) -> OpenedFiles | None:
        """Note what the sources hold before the work reads them, and watch for further ones."""
        if not self._code:
            return None
        root = root_of(self._snakemake.log[0])
        known = (self._earlier.get("receipt") or {}).get("sources", {})
        known |= getattr(self._snakemake, "known", {})
        receipt = receipt_for(self.params, self._input, self._output, root)
        self._receipt = receipt.filled(root, known)
        return OpenedFiles(receipt.sources, root)

    def _note_device(self) -> None:
        torch = sys.modules.get("torch")
        self._device = "cpu"
        if "device" not in self.params or not torch:
            return
        if torch.cuda.is_initialized():
            self._device = torch.cuda.get_device_name()
        elif os.environ.get("SLURM_JOB_GPUS") and not torch.cuda.is_available():
            self.warn("The job was granted a GPU that PyTorch cannot use, and ran on the CPU.")

    def _provenance(self) -> dict[str, Any]:
        """The fields that every sidecar ends with."""
        versions = {
            "brainloom": __version__,
            "brainloom_commit": self._code.get("commit"),
            "python": sys.version.split()[0],
        }
        for library in _LIBRARIES:
            if library in sys.modules:
                versions[library] = sys.modules[library].__version__
        return {
            "Rule": self.rule,
            "Sources": [self._relative(path) for path in self._input],
            "Settings": self.settings,
            "Seed": self.params.get("seed"),
            "Warnings": self._warnings,
            "Device": self._device,
            "Versions": versions,
            "BrainloomFormatVersion": FORMAT_VERSION,
        }

    def _add_sidecars(self) -> None:
        provenance = self._provenance()
        of_all_outputs = self._fields.get(None, {})
        for name, _ in self._output.items():
            for path in self._output.named(name):
                place = self._relative(path)
                sidecar = sidecar_of(self._staged(Path(path)))
                if not sidecar_name(place) or sidecar.exists():
                    continue
                content = as_json_value(of_all_outputs | self._fields.get(name, {}) | provenance)
                if place.startswith("group"):
                    content = self._hider.nested(content)
                write_json(sidecar, content)

    @cached_property
    def _hider(self) -> PathHider:
        return PathHider(folders_in([self.params, list(self._input)]))

    def _keep_sidecars(self, staged: dict[str, Path], digests: dict[str, str]) -> None:
        """A result that came out as before keeps its sidecar, so that nothing after it is due."""
        for place in staged:
            sidecar = sidecar_name(place)
            earlier = self._made.get(place)
            is_as_before = earlier and earlier[1] == digests[place]
            if sidecar is None or sidecar not in staged or not is_as_before:
                continue
            old = self.root / sidecar
            if not old.is_file() or is_foreign(self.root, sidecar, self._made):
                continue
            unversioned = {"Versions": None}
            if read_json(old) | unversioned == read_json(staged[sidecar]) | unversioned:
                shutil.copyfile(old, staged[sidecar])
                digests[sidecar] = digest(str(old))

    def _publish(self, started: float) -> None:
        """Move the staged files into their places, and note what each holds."""
        files = []
        for folder in self._staging_folders():
            for file in list(folder.glob("*")):
                # A hidden file is a table's binary copy, which checks itself and needs no record.
                if file.name.startswith("."):
                    os.replace(file, folder.parent / file.name)
                else:
                    files.append(file)
        # Sidecars go first, so that no result is ever seen without its own.
        files.sort(key=lambda path: path.suffix != ".json")
        staged = {self._relative(file.parents[1] / file.name): file for file in files}
        digests = {place: digest(str(file)) for place, file in staged.items()}
        self._keep_sidecars(staged, digests)
        foreign = [place for place in staged if is_foreign(self.root, place, self._made)]
        for place in foreign:
            self.warn(set_aside(self.root, place))

        # Should the job be killed now, the next one knows that these files are not the user's.
        self._made = dict.fromkeys(staged)
        self._save_state("running", started)
        for place, file in staged.items():
            target = self.root / place
            if file.is_dir():
                shutil.rmtree(target, ignore_errors=True)
            os.replace(file, target)
            self._made[place] = [mark(str(target)) or "", digests[place]]

    def _staging_folders(self) -> set[Path]:
        return {Path(path).parent / self._staging for path in self._output}

    def _discard_staging(self) -> None:
        for folder in self._staging_folders():
            shutil.rmtree(folder, ignore_errors=True)

    def _save_state(
        self, state: str, started: float, errors: Iterable[InputError] = (), final: bool = False
    ) -> None:
        """The job's record beside its log, which `status.tsv` and the report are made from."""
        record = new_record(self.rule, self._log.stem, self.wildcards) | {
            "state": state,
            "started": started,
            "seconds": time.time() - started,
            "cpu_seconds": time.process_time() - self._cpu_start,
            "peak_mb": _peak_mb(),
            "declared_mb": self._snakemake.resources.get("mem_mb"),
            "threads": self.threads,
            "gpus": os.environ.get("CUDA_VISIBLE_DEVICES", ""),
            "device": self._device,
            "records": [entry["record"]["path"] for entry in self.params.get("records", ())],
            "inputs": [self._relative(path) for path in self._input],
            "outputs": [self._relative(path) for path in self._output],
            "errors": [{"path": error.path, "message": error.message} for error in errors],
            "warnings": self._warnings,
            "exclusions": self._exclusions,
            "input_fault": final,
            "receipt": self._receipt if state == "done" else None,
            "made": self._made,
        }
        write_job(self._log.with_suffix(".json"), record)

    def _show_warning(self, message: Warning | str, category: type[Warning], *_: Any) -> None:
        if issubclass(category, DataWarning):
            self.warn(str(message))
        else:
            self.log.warning("%s: %s", category.__name__, message)

    def _open_log(self) -> None:
        self._log.parent.mkdir(parents=True, exist_ok=True)
        # The old log may be a link to a file that cannot be written, as DataLad leaves it.
        self._log.unlink(missing_ok=True)
        logging.basicConfig(
            filename=self._log, encoding="utf-8", format="%(asctime)s %(message)s", force=True
        )
        self.log.setLevel(logging.INFO)
        self.log.info("%s started with settings %s", self.name, self.settings)

    def execute(self, main: Callable[["Job"], None]) -> int:
        """Run a script's work, and publish its outputs or record its errors. Returns the status."""
        started = time.time()
        self._limit_threads()
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = self._show_warning  # type: ignore[assignment]
        try:
            self._open_log()
            self._save_state("running", started)
            self._discard_staging()
            opened = self._take_receipt()
            main(self)
            if opened and self._receipt:
                self._receipt["opened"] = opened.contents()
            self._note_device()
            self._add_sidecars()
            self._publish(started)
            self._discard_staging()
            shutil.rmtree(self._checkpoints, ignore_errors=True)
            self._save_state("done", started)
            self.log.info("finished in %.1f s", time.time() - started)
            return 0
        except Exception as error:
            self._discard_staging()
            faults = self._explain(error).each()
            for fault in faults:
                self.log.error("%s", fault)
                if not isinstance(self._snakemake, Ticket):  # whose executor tells the user
                    say(f"error in {self.name}: {fault}")
            self._save_state("failed", started, faults, final=isinstance(error, InputError))
            return 1
        finally:  # after an interrupt too
            self._discard_staging()

    def _limit_threads(self) -> None:
        os.environ["OMP_NUM_THREADS"] = str(self.threads)
        if numba := sys.modules.get("numba"):
            numba.set_num_threads(min(self.threads, numba.config.NUMBA_NUM_THREADS))
        else:
            os.environ["NUMBA_NUM_THREADS"] = str(self.threads)
        if torch := sys.modules.get("torch"):
            torch.set_num_threads(self.threads)

    def _explain(self, error: Exception) -> InputError:
        if isinstance(error, InputError):
            return error
        self.log.error("%s", traceback.format_exc())
        if isinstance(error, MemoryError):
            return InputError(f"Out of memory. Raise it: --set-resources {self.rule}:mem_mb=...")
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return InputError(
                f"A write failed ({error.strerror}). Free some space, then run the same command."
            )
        cause = " ".join(str(error).split())[:200]
        # The folder, so that the same fault in many jobs is one line.
        logs = os.path.dirname(os.path.abspath(self._log))
        name = type(error).__name__
        return InputError(f"Unexpected {name}: {cause.rstrip('.')}. The details are in {logs}")


def _peak_mb() -> float:
    try:
        # Linux's ru_maxrss would include the parent's memory from before the fork.
        status = Path("/proc/self/status").read_text()
        after_label = status.split("VmHWM:")[1]
        kilobytes = int(after_label.split()[0])
        return kilobytes / 1024
    except (OSError, IndexError):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def run_job(main: Callable[[Job], None]) -> None:
    """The last line of every script: run `main` on the job that Snakemake gave the script."""
    # The collector would go through every object of the imported libraries, again at the exit.
    gc.freeze()
    status = Job(main.__globals__["snakemake"]).execute(main)
    gc.freeze()
    sys.exit(status)
