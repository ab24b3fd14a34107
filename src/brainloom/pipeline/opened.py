"""Noting the files that a job opens besides its declared inputs.

A header names further files: a BrainVision marker file, the next part of a split FIF file, the data
of an EEGLAB set. Only the library that reads it knows which, so Python's audit events tell.
"""

import os
import sys
from collections.abc import Collection
from functools import cache
from typing import Any

from brainloom.pipeline.contents import Seen, look, mark

_LISTENING: list["OpenedFiles"] = []


@cache
def _install_hook() -> None:
    """Once, as a hook cannot be removed and a process may run several jobs."""

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _LISTENING:
            file, _, flags = arguments
            _LISTENING[0].note(file, flags)

    sys.addaudithook(hear)


class OpenedFiles:
    """Those beside one of the job's sources, and those among the results in `root`."""

    def __init__(self, sources: Collection[str], root: str) -> None:
        self._root = os.path.join(os.path.abspath(root), "")
        self._declared = {os.path.join(self._root, source) for source in sources}
        self._folders = {os.path.dirname(source) for source in sources if os.path.isabs(source)}
        self._marks: dict[str, str | None] = {}  # as each was when the job first opened it
        _install_hook()
        _LISTENING[:] = [self]

    def note(self, file: Any, flags: int) -> None:
        if isinstance(file, int) or flags & (os.O_WRONLY | os.O_RDWR):
            return
        path = os.path.abspath(os.fsdecode(file))
        if path in self._declared or path in self._marks:
            return
        if os.path.dirname(path) in self._folders or self._is_result(path):
            self._marks[path] = mark(path) if os.path.isfile(path) else None

    def _is_result(self, path: str) -> bool:
        place = path.removeprefix(self._root)
        return place != path and place.startswith(("sub-", "group/")) and "/." not in place

    def contents(self) -> dict[str, Seen | None]:
        """What each file held. A file that changed while the job ran gets None."""
        _LISTENING.clear()
        contents = {}
        for path, first_mark in self._marks.items():
            if first_mark:
                seen = look(path, settled=True)
                name = path.removeprefix(self._root) if self._is_result(path) else path
                contents[name] = seen if seen and seen[0] == first_mark else None
        return contents
