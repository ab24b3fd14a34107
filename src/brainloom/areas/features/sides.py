"""Which hemisphere a surface map is of."""

import os
import re

from brainloom.io.files import extension
from brainloom.io.records import Record

_SIDE = re.compile(r"(?:^|[._-])(?:([lr])h|hemi-([LR])|([LR])(?=\.))(?:[._-]|$)")


def side_of(record: Record) -> str:
    """The hemisphere of a surface map, by the sheet or else by the file's name."""
    named = (
        _SIDE.search(os.path.basename(record.path))
        if extension(record.path).endswith((".gii", ".mgh", ".mgz"))
        else None
    )
    return record.entities.get("hemi") or (
        next(filter(None, named.groups())).upper() if named else ""
    )
