"""What a job's results follow from, in a form that does not depend on where the folders are.

A *place* is the path of a result relative to the output folder. The user's files keep their
absolute paths.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from brainloom.io.files import split_extension
from brainloom.pipeline.contents import Seen, look

# Inputs that exist only to steer Snakemake: see `Ledger.due` and `Paths.given`.
DUE_FOLDER = os.path.join(".snakemake", "due", "")
LINK_FOLDER = os.path.join(".snakemake", "ahead")


@dataclass
class Receipt:
    """It is kept in the job's record, with the content that each source had."""

    code: str
    settings: str  # a hash of the other params
    files: str  # a hash of the names of the inputs and outputs
    sources: list[str]

    def filled(self, root: str, known: Mapping[str, Seen | None]) -> dict[str, Any]:
        """With the sources' content. Those that are still as `known` are not read again."""
        sources = {}
        for source in self.sources:
            is_result = not os.path.isabs(source)
            sources[source] = look(os.path.join(root, source), known.get(source), settled=is_result)
        return {
            "code": self.code,
            "settings": self.settings,
            "files": self.files,
            "folder": os.path.abspath(root),
            "sources": sources,
        }


def real_input(path: str) -> str:
    """The user's file, where Snakemake was given a link to it."""
    _, is_link, rest = path.rpartition(LINK_FOLDER)
    return os.path.dirname(rest) if is_link else path


def real_inputs(paths: Iterable[str]) -> list[str]:
    return [real_input(path) for path in paths if DUE_FOLDER not in path]


def place_of(path: str, root: str) -> str:
    return path.removeprefix(root + os.sep) if root else path


def sidecar_name(place: str) -> str | None:
    if "/" not in place or place.startswith("logs/") or place.endswith(".json"):
        return None
    folder, _, name = place.rpartition("/")
    return f"{folder}/{split_extension(name)[0]}.json"


def receipt_for(
    params: Mapping[str, Any], inputs: Sequence[str], outputs: Sequence[str], root: str
) -> Receipt:
    """Each absolute path, in the inputs or anywhere in the params, counts by name and content.

    With `params.literal`, a rule says that it reports where files are, so that their paths count.
    """
    inputs = [place_of(path, root) for path in inputs]
    outputs = [place_of(path, root) for path in outputs]
    given = set(inputs)
    sources: dict[str, int] = {}
    simulated = params["code"]["simulated"]
    inside = os.path.join(os.path.realpath(root), "") if simulated else None

    def neutral(value: Any) -> Any:
        if isinstance(value, str):
            if not value.startswith(os.sep):
                return value
            if value not in given and value not in sources:
                if inside and (real := os.path.realpath(value) + os.sep).startswith(inside):
                    return real.removeprefix(inside)
                if os.path.isdir(value):
                    return "a folder"
            return sources.setdefault(str.__str__(value), len(sources)), os.path.basename(value)
        if isinstance(value, dict):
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
            sources.setdefault(path, len(sources))
            if sidecar := sidecar_name(path):
                sources.setdefault(sidecar, len(sources))
    code = params["code"]["fingerprint"]
    return Receipt(code, _hash(settings), _hash([names, outputs]), list(sources))


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()[:32]
