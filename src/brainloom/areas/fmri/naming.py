"""Region names: from a label table for atlas files, and chosen by pattern."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, listing, suggestion
from brainloom.io.labels import is_background, names_for_keys, read_labels

_SIDES = {"L": re.compile(r"(?<![a-z])(l|lh|left)(?![a-z])", re.I)}
_SIDES["R"] = re.compile(r"(?<![a-z])(r|rh|right)(?![a-z])", re.I)


@dataclass(frozen=True)
class Region:
    code: int
    name: str  # the file's own, or empty
    side: str  # "L" or "R" for a file of one hemisphere


def names_from_table(path: PathLike, regions: Sequence[Region], two_files: bool) -> list[str]:
    names, codings = read_labels(path)
    # FreeSurfer's table has the names of its annotations, under other codes.
    for form in ("{name}", "ctx-{side}h-{name}", "ctx_{side}h_{name}"):
        spelt = [form.format(name=one.name, side=one.side.lower()) for one in regions]
        if set(spelt) <= set(names) and (two_files or form != "{name}"):
            return spelt
    codes = [region.code for region in regions]
    ordered = [name for _, name in sorted(zip(codings[0], names))] if codings else names
    real = [name for name in ordered if not is_background(name)]
    if len(set(codes)) < len(codes) == len(real):
        found = real  # each side counts from 1, and the table runs through left and then right
    elif len(set(codes)) < len(codes):
        lookup = dict(zip(sorted(set(codes)), names_for_keys(path, sorted(set(codes)))))
        found = [lookup[code] for code in codes]
    else:
        found = names_for_keys(path, codes)
    _require_agreement(path, regions, found, set(names))
    return found


def _require_agreement(
    path: PathLike, regions: Sequence[Region], found: Sequence[str], names: set[str]
) -> None:
    def other_side(name: str, side: str) -> bool:
        return bool(side) and [key for key in _SIDES if _SIDES[key].search(name)] == [
            "R" if side == "L" else "L"
        ]

    clashes = [
        f"label {one.code} ({one.name or 'hemisphere ' + one.side}) would be {name}"
        for one, name in zip(regions, found)
        if (one.name in names and one.name != name) or other_side(name, one.side)
    ]
    if clashes:
        raise InputError(
            f"contradicts the atlas: {listing(clashes, 2)}. Correct its codes, or remove "
            "fmri.atlas_labels to use the atlas's own names.",
            path,
        )


def matching(names: Sequence[str], patterns: Sequence[str], setting: str) -> Array:
    """Which names fit one of the patterns. A pattern that fits none is an error."""
    matched = np.zeros(len(names), dtype=bool)
    for pattern in patterns:
        hits = fitting(names, pattern)
        if not hits.any():
            hint = suggestion(pattern, names)
            raise InputError(f"has no region '{pattern}' for {setting}. {hint}")
        matched |= hits
    return matched


def fitting(names: Sequence[str], pattern: str) -> Array:
    return np.array([name == pattern or fnmatchcase(name, pattern) for name in names])
