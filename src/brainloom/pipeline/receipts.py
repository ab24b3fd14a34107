"""What a job's results follow from, in a form that does not depend on where the folders are."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from brainloom.io.files import split_extension
from brainloom.pipeline.contents import Seen, look


@dataclass
class Receipt:
    """It is kept in the job's record, with the content that each source had."""

    code: str
    settings: str  # a hash of the other params
    files: str  # a hash of the names of the inputs and outputs
    sources: list[str]
    run: str = ""
    known: dict[str, Seen] = field(default_factory=dict)  # sources that need not be read again

    def filled(self) -> dict[str, Any]:
        return {
            "code": self.code,
            "settings": self.settings,
            "files": self.files,
            "folder": os.getcwd(),
            "sources": {
                path: look(path, self.known.get(path), settled=not os.path.isabs(path))
                for path in self.sources
            },
        }


def sidecar_name(place: str) -> str | None:
    """Of a result, given relative to the output folder."""
    if "/" not in place or place.startswith("logs/") or place.endswith(".json"):
        return None
    folder, _, name = place.rpartition("/")
    return f"{folder}/{split_extension(name)[0]}.json"


def receipt_for(
    params: Mapping[str, Any], inputs: Any, outputs: Sequence[str], simulated: bool
) -> Receipt:
    """The working folder is the output folder, so the user's files have the absolute paths.

    Each of those, in the inputs or anywhere in the params, counts by its name and its content.
    With `params.literal`, a rule says that it reports where files are, so that their paths count.
    """
    given = set(inputs)
    sources: dict[str, int] = {}
    root = os.getcwd() + os.sep

    def neutral(value: Any) -> Any:
        if isinstance(value, str):
            if not value.startswith(os.sep):
                return value
            if value not in given and value not in sources:
                if simulated and (real := os.path.realpath(value) + os.sep).startswith(root):
                    return real.removeprefix(root)
                if os.path.isdir(value):
                    return "a folder"
            return sources.setdefault(str.__str__(value), len(sources)), os.path.basename(value)
        if isinstance(value, Mapping):
            return [(neutral(name), neutral(item)) for name, item in value.items()]
        if isinstance(value, list | tuple):
            return [neutral(item) for item in value]
        if isinstance(value, set | frozenset):
            return neutral(sorted(value))
        return neutral(os.fspath(value)) if isinstance(value, os.PathLike) else value

    others = {name: value for name, value in params.items() if name != "code"}
    settings = others if params.get("literal") else neutral(others)
    # An absent file stays in the params but leaves the inputs, which must change nothing.
    names = [neutral(path) for path in inputs if path not in sources]
    for path in inputs:
        if not path.startswith(os.sep):
            for one in filter(None, (str.__str__(path), sidecar_name(path))):
                sources.setdefault(one, len(sources))
    return Receipt(params["code"], _hash(settings), _hash([names, list(outputs)]), list(sources))


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()[:32]
