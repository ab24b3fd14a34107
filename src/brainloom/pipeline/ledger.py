"""Deciding which results are out of date, from the records that lie in the output folder."""

import os
import time
import uuid
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from brainloom.errors import InputError, counted, listing
from brainloom.pipeline.contents import Contents, look
from brainloom.pipeline.handlers import say
from brainloom.pipeline.ownership import is_foreign, is_signed, made_by
from brainloom.pipeline.receipts import Receipt, receipt_for, sidecar_name
from brainloom.pipeline.status import JobRecord, read_job, write_job


@dataclass
class Verdict:
    """Why a job must run again. With nothing set, it need not."""

    settings: str = ""
    code: bool = False
    files: bool = False
    changed: list[str] = field(default_factory=list)


def record_path(job: Any) -> str:
    return os.path.splitext(job.log[0])[0] + ".json"


class Ledger:
    """Its methods take Snakemake's jobs. The working folder is the output folder."""

    def __init__(self, simulated: bool, may_write: bool) -> None:
        self.run, self._started = uuid.uuid4().hex, time.time()
        self._simulated, self._may_write = simulated, may_write
        self._contents = Contents()
        self._absent: dict[str, None] = {}
        self._edited: list[str] = []
        self._told = time.monotonic()
        self._judged = 0

    def _receipt(self, job: Any) -> Receipt:
        return receipt_for(dict(job.params.items()), job.input, job.output, self._simulated)

    def issue(self, job: Any) -> Receipt:
        """For a job that is about to start. It reads its sources itself, wherever it runs."""
        receipt = self._receipt(job)
        earlier = (read_job(record_path(job)) or {}).get("receipt") or {"sources": {}}
        receipt.run = self.run
        receipt.known = {path: seen for path, seen in earlier["sources"].items() if seen}
        receipt.known |= self._contents.known(receipt.sources)
        return receipt

    def judge(self, job: Any) -> Verdict:
        record = read_job(record_path(job))
        if not record or not record.get("receipt"):
            return Verdict("there is no record of what the results were made from")
        self._show_progress()
        then, now = record["receipt"], self._receipt(job)
        verdict = Verdict(
            settings="a setting, or the list of input files" * (then["settings"] != now.settings),
            code=then["code"] != now.code,
            files=then["files"] != now.files or len(then["sources"]) != len(now.sources),
        )
        if verdict.files or verdict.settings:
            return verdict
        sources, absent = {}, []
        for path, earlier in zip(now.sources, then["sources"].values()):
            differs, seen = self._contents.compare(path, earlier)
            if differs:
                verdict.changed.append(path)
                return verdict
            sources[path] = seen or earlier
            absent += [path] * bool(earlier and not seen and os.path.isabs(path))
        made = self._check_results(record, verdict)
        if verdict == Verdict():
            self._absent.update(dict.fromkeys(absent))
            receipt = then | {"sources": sources, "folder": os.getcwd()}
            if self._may_write and (receipt != then or made != record["made"]):
                write_job(record_path(job), _moved(record, receipt) | {"made": made})
        return verdict

    def _check_results(self, record: JobRecord, verdict: Verdict) -> dict[str, Any]:
        """A result that was edited stands. One with another sidecar is some other job's."""
        made = dict(record["made"])
        sidecars = {sidecar_name(place): place for place in record["outputs"]}
        for place, earlier in record["made"].items():
            differs, seen = self._contents.compare(place, earlier)
            if place in sidecars and (differs or not seen) and os.path.exists(sidecars[place]):
                verdict.settings = f"{place} is missing or belongs to another run"
            elif differs and not place.startswith("logs/"):
                self._edited.append(place)
            elif seen and not differs:
                made[place] = seen
        return made

    def _show_progress(self) -> None:
        self._judged += 1
        if time.monotonic() - self._told > 20:
            self._told = time.monotonic()
            say(f"comparing results with their inputs: {counted(self._judged, 'step')} so far")

    def notes(self) -> list[str]:
        notes = []
        if self._absent:
            notes.append(
                f"{counted(len(self._absent), 'input file')} cannot be read now, so the earlier "
                f"results stand unchecked: {listing(self._absent, 2)}."
            )
        if self._edited:
            notes.append(
                f"{counted(len(self._edited), 'result')} changed after brainloom wrote them, and "
                f"are used as they are: {listing(self._edited, 2)}. Delete one to have it redone."
            )
        return notes

    def guard(self, jobs: Any) -> None:
        """Stop before any job if one would replace a file of the user's.

        Among brainloom's own results, the job sets such a file aside instead.
        """
        root, exists = Path(), cache(os.path.isdir)
        own_folder = is_signed(root, "dataset_description.json")
        foreign = []
        for job in jobs:
            if own_folder and not job.rule.name.startswith("simulate"):
                continue
            if places := [str(one) for one in job.output if exists(os.path.dirname(one) or ".")]:
                made = made_by(read_job(record_path(job)))
                places += filter(None, map(sidecar_name, list(places)))
                foreign += [place for place in places if is_foreign(root, place, made)]
        if foreign:
            raise InputError(
                f"holds {counted(len(foreign), 'file')} that brainloom did not write, or that "
                f"changed since, and that this would replace: {listing(sorted(foreign))}. Name "
                "another folder, or move these away.",
                os.getcwd(),
            )

    def current(self, job: Any) -> JobRecord | None:
        """The record that the job wrote in this run."""
        record = read_job(record_path(job))
        # Without a ticket a job does not know the run. A node's clock may be a little behind.
        recent = record and not record.get("run") and record["started"] >= self._started - 2
        return record if record and (recent or record.get("run") == self.run) else None

    def is_done(self, job: Any) -> bool:
        record = self.current(job)
        if not record or record["state"] != "done" or not record.get("receipt"):
            return False
        self._contents.learn(record["receipt"]["sources"] | record["made"])
        return True

    def vouch(self, job: Any) -> None:
        """Record results as up to date, for `--touch` and for a job that ran without a ticket."""
        outputs = list(map(str, job.output))
        record = read_job(record_path(job)) or {
            **dict.fromkeys(("seconds", "peak_mb"), 0),
            **{name: [] for name in ("records", "errors", "warnings", "exclusions")},
            "rule": job.rule.name,
            "name": Path(job.log[0]).stem,
            "subject": job.wildcards_dict.get("subject"),
            "started": time.time(),
            "declared_mb": job.resources.get("mem_mb"),
            "threads": job.threads,
            "gpus": "",
        }
        places = [*record.get("made", ()), *outputs, *filter(None, map(sidecar_name, outputs))]
        record |= {
            "state": "done",
            "inputs": list(map(str, job.input)),
            "outputs": outputs,
            "receipt": self.issue(job).filled(),
            "made": {place: seen for place in places if (seen := look(place, settled=True))},
        }
        write_job(record_path(job), record)


def _moved(record: JobRecord, receipt: dict[str, Any]) -> JobRecord:
    """The record with today's paths, by which `status.tsv` finds what it says of an input."""
    then = record["receipt"]
    moves = {old: new for old, new in zip(then["sources"], receipt["sources"]) if old != new}

    def follow(text: str) -> str:
        return moves.get(text) or text.replace(then["folder"] + os.sep, receipt["folder"] + os.sep)

    def reword(message: str) -> str:
        named = next((old for old in moves if old in message), None)
        return message.replace(named, moves[named]) if named else follow(message)

    return record | {
        "records": list(map(follow, record["records"])),
        "inputs": list(map(follow, record["inputs"])),
        "warnings": list(map(reword, record["warnings"])),
        "exclusions": [one | {"path": follow(one["path"])} for one in record["exclusions"]],
        "receipt": receipt,
    }
