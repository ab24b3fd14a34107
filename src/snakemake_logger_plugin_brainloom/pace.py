"""The stages at work and the time left, from the pace of each stage so far."""

import time
from collections import Counter
from collections.abc import Callable, Mapping

from brainloom.errors import listing


class Pace:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._last = clock()
        self._planned: Counter[str] = Counter()
        self._running: Counter[str] = Counter()
        self._ended: Counter[str] = Counter()
        self._spent: dict[str, float] = {}
        self._latest = ""

    def plan(self, jobs_of_rules: Mapping[str, int]) -> None:
        self._planned = Counter(jobs_of_rules)

    def start(self, rule: str) -> None:
        self._share_time()
        self._latest = rule
        self._running[rule] += 1

    def end(self, rule: str) -> None:
        self._share_time()
        self._running -= Counter([rule])
        self._ended[rule] += 1

    def _share_time(self) -> None:
        """Jobs that run side by side share the time that passes."""
        now = self._clock()
        for rule, jobs in self._running.items():
            share = jobs / self._running.total()
            self._spent[rule] = self._spent.get(rule, 0) + (now - self._last) * share
        self._last = now

    def seconds_left(self) -> float | None:
        if not self._ended:
            return None
        paces = {rule: self._spent.get(rule, 0) / jobs for rule, jobs in self._ended.items()}
        usual = sum(paces.values()) / len(paces)
        left = self._planned - self._ended
        return sum(jobs * paces.get(rule, usual) for rule, jobs in left.items())

    def __str__(self) -> str:
        stages = listing(list(self._running) or [self._latest], 2)
        seconds = self.seconds_left()
        if seconds is None:
            return stages
        if seconds > 7200:
            return f"{stages}, about {seconds / 3600:.0f} h left"
        if seconds > 90:
            return f"{stages}, about {seconds / 60:.0f} min left"
        return f"{stages}, about {max(seconds, 1):.0f} s left"
