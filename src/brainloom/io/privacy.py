"""Keeping the names of folders, which often hold a user's name, out of what a lab passes on."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

_FOLDERS = re.compile(r"(?<![\w.:/*<>)~-])/(?:[^\s/'\"]+/)+")


def folders_in(value: Any) -> Iterator[str]:
    """The folder of each absolute path in settings or parameters, however nested."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from folders_in(item)
    elif isinstance(value, str | os.PathLike) and os.path.isabs(value):
        yield os.path.dirname(value)


class PathHider:
    """Leaves only a file's name of its path. Paths with spaces are known by `folders`."""

    def __init__(self, folders: Iterable[str] = ()) -> None:
        unusual = {folder for folder in folders if re.search(r"[\s'\"]", folder)}
        self._unusual = sorted(unusual, key=len, reverse=True)

    def text(self, text: str) -> str:
        if "/" not in text:
            return text
        for folder in self._unusual:
            text = text.replace(folder, "/folder")
        return _FOLDERS.sub("", text)

    def nested(self, value: Any) -> Any:
        """The same throughout plain values, such as a sidecar's."""
        if isinstance(value, dict):
            return {self.nested(key): self.nested(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.nested(item) for item in value]
        return self.text(value) if isinstance(value, str) else value
