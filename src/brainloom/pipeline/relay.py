"""Turning Snakemake's output into a few lines: our own, and the progress."""

import os
import re
import time
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TextIO

from brainloom.errors import listing
from brainloom.pipeline.job import PREFIX

_COUNT = re.compile(r"(\w+) +(\d+)$")
_STARTED = re.compile(r" *(?:local)?rule (\w+):$")
_ENDED = re.compile(r"Finished jobid: \d+ \(Rule: (\w+)\)| *Error in rule (\w+):")
_STEPS = re.compile(r"(\d+) of (\d+) steps \(.*\) done")
_ROUTINE = re.compile(
    r"(\[.*\]|Finished job|Select jobs|Execute \d|Building DAG|Using |host:|Assuming)"
)
_QUIET_SECONDS = 10


class Progress:
    """The stages at work and the time left, from the pace of each stage so far."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._last = clock, clock()
        self._planned: Counter[str] = Counter()
        self._running: Counter[str] = Counter()
        self._ended: Counter[str] = Counter()
        self._spent: dict[str, float] = {}
        self._latest = ""

    def read(self, line: str) -> None:
        if started := _STARTED.match(line):
            self._share_time()
            self._latest = started[1]
            self._running[started[1]] += 1
        elif ended := _ENDED.match(line):
            self._share_time()
            self._running -= Counter([ended[1] or ended[2]])
            self._ended[ended[1] or ended[2]] += 1
        elif not self._latest and (count := _COUNT.match(line)) and count[1] != "total":
            self._planned[count[1]] = int(count[2])

    def _share_time(self) -> None:
        """Jobs that run side by side share the time that passes."""
        now, jobs = self._clock(), self._running.total()
        for rule, number in self._running.items():
            self._spent[rule] = self._spent.get(rule, 0) + (now - self._last) * number / jobs
        self._last = now

    def seconds_left(self) -> float | None:
        if not self._ended:
            return None
        paces = {rule: self._spent.get(rule, 0) / number for rule, number in self._ended.items()}
        usual = sum(paces.values()) / len(paces)
        left = self._planned - self._ended
        return sum(number * paces.get(rule, usual) for rule, number in left.items())

    def __str__(self) -> str:
        stages = listing(list(self._running) or [self._latest], 2)
        if (seconds := self.seconds_left()) is None:
            return stages
        size, unit = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 90 else (1, "s")
        return f"{stages}, about {max(seconds / size, 1):.0f} {unit} left"


class Relay:
    """Shows our own lines and the progress. Snakemake's other words matter only if we have none."""

    def __init__(self, terminal: TextIO) -> None:
        self._terminal, self._live = terminal, terminal.isatty()
        self._rest: list[str] = []
        self._errors = self._done = self._total = 0
        self._explained = self._open_line = self.drained = False
        self._last = -float("inf")
        self._progress = Progress()

    def follow(self, lines: Iterable[str]) -> None:
        for line in map(str.rstrip, lines):
            self._progress.read(line)
            if steps := _STEPS.match(line):
                self._done, self._total = int(steps[1]), int(steps[2])
                self._show_progress()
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
                if (count := _COUNT.match(line)) and count[1] == "total":
                    self._total = int(count[2])
                elif _STARTED.match(line):
                    self._show_progress()
        self.drained = True

    def say(self, line: str) -> None:
        print("\r\033[K" * self._open_line + line, file=self._terminal, flush=True)
        self._open_line = False

    def _show_progress(self) -> None:
        line = f"{PREFIX}{self._done} of {self._total} steps done"
        if self._done == self._total:
            self.say(line)
        elif self._live:
            # A line that wraps could not be written over.
            width = os.get_terminal_size(self._terminal.fileno()).columns or 80
            line = f"{line}; {self._progress}"[: width - 1]
            print(f"\r\033[K{line}", end="", file=self._terminal, flush=True)
            self._open_line = True
        elif time.monotonic() - self._last > _QUIET_SECONDS:
            # The first line has no estimate yet, so the next one follows soon.
            self._last = time.monotonic() - (0 if self._done else _QUIET_SECONDS - 1)
            self.say(f"{line}; {self._progress}")

    def finish(self, status: int, output: Path) -> None:
        if status and not self._explained:
            self.say("\n".join(self._rest))
            self.say(f"{PREFIX}Snakemake's full log is in {output / '.snakemake' / 'log'}")
        elif not status and os.path.exists(output / "report.html"):
            self.say(f"{PREFIX}report: {output / 'report.html'}")
