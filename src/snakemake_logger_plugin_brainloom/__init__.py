"""`--logger brainloom`: the progress in one line, and Snakemake's own words only where needed."""

import contextlib
import logging
import sys
import time
from collections import deque
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from snakemake_logger_plugin_brainloom.pace import Pace

_QUIET_SECONDS = 10


class LogHandler(LogHandlerBase):
    writes_to_stream = True
    writes_to_file = False
    has_filter = False
    has_formatter = False
    needs_rulegraph = False

    def __post_init__(self) -> None:
        # Every Snakemake of the installation imports this module, even with another logger.
        from brainloom.pipeline import terminal

        self._terminal = terminal
        # A dry run keeps Snakemake's own output, and so does a view, which never starts.
        self._brief = not (self.common_settings.dryrun or self.common_settings.verbose)
        self._started = False
        self._before_start: list[str] = []
        self._pace = Pace()
        self._rules: dict[int, str] = {}  # of the running jobs
        self._done = 0
        self._total = 0
        self._errors: deque[str] = deque(maxlen=8)
        self._next_line = 0.0

    def emit(self, record: Any) -> None:
        event = getattr(record, "event", None)
        self._started |= event in (LogEvent.WORKFLOW_STARTED, LogEvent.RUN_INFO)
        if not self._brief:
            self._show(self.format(record))
        elif not self._started:
            self._before_start.append(self.format(record))
        elif event == LogEvent.RUN_INFO and hasattr(record, "stats"):
            self._plan(record.stats)
        elif event == LogEvent.JOB_INFO:
            self._rules[record.jobid] = record.rule_name
            self._pace.start(record.rule_name)
            self._show_progress()
        elif event == LogEvent.JOB_FINISHED:
            self._end(record.job_id)
        elif event == LogEvent.PROGRESS:
            self._done = record.done
            self._show_progress()
        elif record.levelno >= logging.ERROR:
            self._end(getattr(record, "jobid", None))
            self._errors.append(self.format(record))

    def _plan(self, jobs_of_rules: dict[str, int]) -> None:
        jobs = {rule: count for rule, count in jobs_of_rules.items() if rule != "total"}
        self._pace.plan(jobs)
        self._total = sum(jobs.values())

    def _end(self, job: Any) -> None:
        if rule := self._rules.pop(job, None):
            self._pace.end(rule)

    def _show(self, text: str) -> None:
        stream = sys.stdout if self.common_settings.stdout else sys.stderr
        with contextlib.suppress(BrokenPipeError):  # as behind `| head`
            if text and text != "None":
                print(text, file=stream, flush=True)

    def _show_progress(self) -> None:
        line = f"{self._done} of {self._total} steps done"
        if self._done == self._total:
            self._terminal.say(line)
        elif sys.stderr.isatty() or time.monotonic() > self._next_line:
            # The first line has no estimate yet, so the next one follows soon.
            self._next_line = time.monotonic() + (_QUIET_SECONDS if self._done else 1)
            self._terminal.say(f"{line}; {self._pace}", passing=True)

    def close(self) -> None:
        if self._brief and not self._terminal.explained:
            if not self._started:
                self._show("\n".join(self._before_start))
            elif self._errors:
                self._terminal.say("Snakemake says:\n" + "\n".join(self._errors))
            elif not self._total:
                self._terminal.say("Nothing to be done.")
        self._brief = False
        super().close()
