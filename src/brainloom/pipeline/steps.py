"""One job as its rule declares it, read through Snakemake's `rules` variable."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from brainloom.pipeline.receipts import Receipt, real_inputs, receipt_for
from brainloom.pipeline.status import JobRecord, read_job

_WILDCARD = re.compile(r"\{(\w+)\}")


@dataclass(slots=True, eq=False)
class Step:
    """What the run knows of one job. Its paths are spelt as in the rules."""

    rule: str
    wildcards: dict[str, str]
    log: str
    inputs: list[str]
    outputs: list[str]
    records: list[str] | None  # the user's inputs that it works on, if its rule names them
    uses_device: bool
    reasons: list[str] = field(default_factory=list)  # why it is out of date
    earlier_start: float | None = None  # in the record that it had when the run was planned
    skipped: bool = False  # its inputs were redone, and came out the same
    trouble: tuple[str, str] | None = None  # its state, and what the cluster said of it

    @property
    def root(self) -> str:
        """The output folder, which is "" where that is the working folder."""
        return root_of(self.log)

    @property
    def name(self) -> str:
        return os.path.basename(self.log).removesuffix(".log")

    @property
    def record_path(self) -> str:
        return self.log.removesuffix(".log") + ".json"

    def new_record(self) -> JobRecord | None:
        """The record that the job has written in this run."""
        record = read_job(self.record_path)
        is_new = record and record["started"] != self.earlier_start
        return record if is_new else None

    def is_done(self) -> bool:
        """Whether it has finished in this run. Its outputs may be old, so they do not tell."""
        record = self.new_record()
        return self.skipped or bool(record and record["state"] == "done")


def root_of(log: str) -> str:
    """A log is `<output folder>/logs/<rule>/<name>.log`."""
    return os.path.dirname(os.path.dirname(os.path.dirname(log)))


class Wildcards:
    """Stands in for Snakemake's wildcards in a call of a rule's functions."""

    def __init__(self, values: Mapping[str, str]) -> None:
        vars(self).update(values)

    def __getattr__(self, name: str) -> str:
        raise AttributeError(f"The rule has no wildcard '{name}'.")


def declared(name: str, rule: Any, values: dict[str, str]) -> tuple[Step, Receipt]:
    """The job that `rule`, a member of `rules`, gives for these values of its wildcards."""
    wildcards = Wildcards(values)
    due = rule.input.due
    entries = [entry for entry in rule.input if entry is not due]
    inputs = real_inputs(_paths(entries, wildcards))
    outputs = list(_paths(rule.output, wildcards))
    (log,) = _paths(rule.log, wildcards)
    params = {key: _param(value, wildcards) for key, value in rule.params.items()}
    records = None
    if "records" in params:
        records = [entry["record"]["path"] for entry in params["records"]]
    step = Step(name, values, log, inputs, outputs, records, uses_device="device" in params)
    return step, receipt_for(params, inputs, outputs, root_of(log))


def _paths(entry: Any, wildcards: Wildcards) -> Iterator[str]:
    if isinstance(entry, str):
        yield _filled(entry, wildcards)
    elif callable(entry):
        yield from _paths(entry(wildcards), wildcards)
    else:
        items = entry.values() if isinstance(entry, dict) else entry
        for item in items:
            yield from _paths(item, wildcards)


def _param(value: Any, wildcards: Wildcards) -> Any:
    """As Snakemake gives it to the job: a function is called, and text gets the wildcards."""
    if callable(value):
        return value(wildcards)
    if isinstance(value, str):
        return _filled(value, wildcards)
    if isinstance(value, list):
        return [_filled(item, wildcards) if isinstance(item, str) else item for item in value]
    return value


def _filled(pattern: str, wildcards: Wildcards) -> str:
    text = str.__str__(pattern)
    return _WILDCARD.sub(lambda match: getattr(wildcards, match[1]), text)
