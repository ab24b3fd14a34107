"""Telling the files that brainloom wrote from those that it must not replace."""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from brainloom.pipeline.contents import Seen, look
from brainloom.pipeline.receipts import sidecar_name

# For each file that a job wrote, what it wrote there; None where that is not known.
Made = dict[str, Seen | None]
# What the files without a sidecar have near their start.
_SIGNS = {
    "status.tsv": b"participant_id\tsession\ttask\trun\tkind\tpath\tstatus\treason",
    "outdated.tsv": b"path\n",
    "report.html": b"brainloom",
    "effective_config.yaml": b"participant_label:",
}


def made_by(record: Mapping[str, Any] | None) -> Made:
    if record and "made" not in record and record.get("state") == "done":
        # Release 0.1.0 recorded the names alone.
        outputs = record["outputs"]
        return dict.fromkeys([*outputs, *filter(None, map(sidecar_name, outputs))])
    return dict(record.get("made", {})) if record else {}


def is_foreign(root: Path, place: str, made: Made) -> bool:
    """Whether someone else wrote or changed the file at that place in the output folder."""
    path = os.path.join(root, place)
    if place.startswith("logs/") or not os.path.lexists(path):
        return False
    if place in made:
        then = made[place]
        return bool(then and (look(path, then, settled=True) or then)[1] != then[1])
    return not is_signed(root, place)


def is_signed(root: Path, place: str) -> bool:
    try:
        with open(root / (sidecar_name(place) or place), "rb") as stream:
            if place in _SIGNS:
                return _SIGNS[place] in stream.read(4096)
            # It is the last field of a sidecar.
            stream.seek(max(stream.seek(0, os.SEEK_END) - 4096, 0))
            return b'"BrainloomFormatVersion"' in stream.read()
    except OSError:
        return False


def set_aside(root: Path, place: str) -> str:
    """Move a file out of a result's way. Returns a warning that says where to."""
    target = root / "set-aside" / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}" / place
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(root / place, target)
    return f"{place} was not as brainloom wrote it. It is kept as {os.path.relpath(target, root)}."
