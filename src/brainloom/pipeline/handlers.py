"""What a run says when it starts, and what it leaves behind when it ends."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from brainloom.errors import InputError, condensed, counted, listing
from brainloom.pipeline.job import PREFIX
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.status import assess, read_job, write_status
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
        "notes": plan.notes,
    }


def announce(overview: Mapping[str, Any]) -> None:
    used = [row for row in overview["inputs"] if row["status"] == "used"]
    people = counted(len({row["participant_id"] for row in used}), "participant")
    say(
        ", ".join(overview["analyses"])
        + (f": {counted(len(used), 'file')} of {people}" * bool(used))
    )
    if overview["not_run"]:
        say(f"not run: {listing(overview['not_run'], 20)} (`brainloom check` says why)")
    for note in grouped({note: [] for note in overview["notes"]}):
        say(f"warning: {note}")


def summarise_failure(
    dag: Any, root: Path, overview: Mapping[str, Any], sections: list[str], since: float
) -> None:
    """After a partly failed run: one summary, the status table, and a report of what exists."""
    from brainloom.report.page import write_report

    unfinished = {job for job in dag.needrun_jobs() if not dag.finished(job)}
    current = {
        os.path.relpath(file, root)
        for job in dag.jobs
        if job not in unfinished
        for file in job.output
    }
    records = (read_job(Path(log).with_suffix(".json")) for job in unfinished for log in job.log)
    failed = [r for r in records if r and r["state"] != "done" and r["started"] >= since]
    failed.sort(key=lambda job: (job["rule"], job["name"]))
    outcome = assess(root, overview["inputs"], current, failed)
    for line in terminal_lines(outcome):
        say(line)
    if outcome.failures:
        say(f"the run is incomplete, with {counted(len(outcome.failures), 'problem')}:")
        lines = condensed(outcome.failures)
        for line in lines[:_MOST_FAILURES]:
            say(f"  {line}")
        if len(lines) > _MOST_FAILURES:
            say("  status.tsv lists the rest.")
        say("Mend or exclude these, then run the same command. Finished work is kept.")
    else:
        outcome.failures.append((None, "The run was stopped, or a job did not start."))
        say("the run is incomplete. The same command resumes it.")
    ready = [Path(path) for path in sections if os.path.relpath(path, root) in current]
    try:
        # Without its marker, the report is made again once the run is whole.
        (root / "logs" / "report" / "complete.txt").unlink(missing_ok=True)
        write_status(root / "status.tsv", outcome)
        write_report(root / "report.html", overview, outcome, ready, complete=False)
        say(f"report: {os.path.abspath(root / 'report.html')}")
    except OSError as error:
        say(f"The report could not be written ({error.strerror}).")
