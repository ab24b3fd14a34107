"""What a run says when it starts, and what it leaves behind when it ends."""

import contextlib
import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from brainloom.errors import InputError, condensed, counted, listing
from brainloom.pipeline.job import PREFIX
from brainloom.pipeline.ownership import is_foreign, made_by, set_aside
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.status import Outcome, assess, read_job, write_status
from brainloom.report.attention import grouped, terminal_lines

_MOST_FAILURES = 40


def say(message: str) -> None:
    print(f"{PREFIX}{message}", file=sys.stderr, flush=True)


def stop(error: InputError) -> NoReturn:
    for one in error.each():
        say(f"error: {one}")
    # Snakemake would catch SystemExit here and bury the message under a traceback.
    sys.stdout.flush()
    os._exit(1)


def overview_of(plan: Plan) -> dict[str, Any]:
    """What the plan contributes to `status.tsv` and the report."""
    rows = []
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
        "named": bool(plan.settings.analyses),
        "notes": plan.notes,
    }


def announce(overview: Mapping[str, Any]) -> None:
    used = [row for row in overview["inputs"] if row["status"] == "used"]
    people = counted(len({row["participant_id"] for row in used}), "participant")
    say(
        ", ".join(overview["analyses"])
        + (f": {counted(len(used), 'file')} of {people}" * bool(used))
    )
    if overview["not_run"] and not overview["named"]:
        say(f"not run: {listing(overview['not_run'], 20)} (`brainloom check` says why)")
    for note in grouped({note: [] for note in overview["notes"]}):
        say(f"warning: {note}")


def _own_inputs(dag: Any, job: Any) -> list[str]:
    """The paths of the inputs that a job works on, itself or through its subject's earlier jobs."""
    if (entries := job.params.get("records")) is not None:
        return [entry["record"]["path"] for entry in entries]
    if "subject" not in job.wildcards_dict:
        return []
    earlier = [one for one in dag._dependencies[job] if "subject" in one.wildcards_dict]
    return [path for one in earlier for path in _own_inputs(dag, one)]


def _outcome(dag: Any, root: Path, overview: Mapping[str, Any]) -> tuple[Outcome, set[str]]:
    """The state of an unfinished run, and the results that are up to date."""
    unfinished, failed = set(), []
    for job in (job for job in dag.needrun_jobs() if not dag.finished(job)):
        record = dag.ledger.current(job) if hasattr(job, "trouble") else None
        if record and record["state"] == "done":  # in a group that failed later
            continue
        unfinished.add(job)
        if trouble := getattr(job, "trouble", None):
            record = {
                "rule": job.rule.name,
                "name": Path(job.log[0]).stem,
                "subject": job.wildcards_dict.get("subject"),
                "state": trouble[0],
                "errors": [{"path": None, "message": trouble[1]}],
            }
        if record:
            failed.append(record | {"records": _own_inputs(dag, job)})
    failed.sort(key=lambda job: (job["rule"], job["name"]))
    # An input with steps of its own is used once those are done, whatever the group's steps do.
    own = {job for job in dag.jobs if "subject" in job.wildcards_dict}
    waiting = {path for job in unfinished - own for path in _own_inputs(dag, job)}
    if waiting:
        waiting -= {path for job in own for path in _own_inputs(dag, job)}
    waiting |= {path for job in unfinished & own for path in _own_inputs(dag, job)}
    current = {str(file) for job in dag.jobs if job not in unfinished for file in job.output}
    return assess(root, overview["inputs"], current, failed, waiting), current


def _replace_summary(root: Path, outcome: Outcome) -> None:
    """Write the status table in the report rule's place, which makes that rule run again."""
    record = root / "logs" / "report" / "group.json"
    made = made_by(read_job(record))
    for place in ("status.tsv", "outdated.tsv", "report.html", "report_figures"):
        if is_foreign(root, place, made):
            say(f"warning: {set_aside(root, place)}")
    # Without the record, nothing would show that these are ours.
    shutil.rmtree(root / "report_figures", ignore_errors=True)
    record.unlink(missing_ok=True)
    (root / "logs" / "report" / "complete.txt").unlink(missing_ok=True)
    write_status(root / "status.tsv", outcome)


def mark_waiting(dag: Any, root: Path, overview: Mapping[str, Any]) -> None:
    """Before the first job: a run that is killed must not leave `used` beside unfinished inputs."""
    if any(job.rule.name == "report" for job in dag.needrun_jobs()):
        with contextlib.suppress(OSError):
            _replace_summary(root, _outcome(dag, root, overview)[0])


def summarise_failure(
    dag: Any, root: Path, overview: Mapping[str, Any], sections: list[str]
) -> None:
    """After a partly failed run: one summary, the status table, and a report of what exists."""
    from brainloom.report.page import write_report

    outcome, current = _outcome(dag, root, overview)
    for line in terminal_lines(outcome):
        say(line)
    if outcome.failures:
        say(f"the run is incomplete, with {counted(len(set(outcome.failures)), 'problem')}:")
        lines = condensed(outcome.failures)
        for line in lines[:_MOST_FAILURES]:
            say(f"  {line}")
        if len(lines) > _MOST_FAILURES:
            say("  status.tsv lists the rest.")
        mend = "Mend or exclude" if any(r["status"] == "failed" for r in outcome.rows) else "Mend"
        say(f"{mend} these, then run the same command. Finished work is kept.")
    else:
        outcome.failures.append((None, "The run was stopped, or a job did not start."))
        say("the run is incomplete. The same command resumes it.")
    ready = [Path(path) for path in sections if os.path.relpath(path, root) in current]
    try:
        _replace_summary(root, outcome)
        write_report(root / "report.html", overview, outcome, ready, complete=False)
        say(f"report: {os.path.abspath(root / 'report.html')}")
    except OSError as error:
        say(f"The report could not be written ({error.strerror}).")
