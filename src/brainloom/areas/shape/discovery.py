"""Cortical surfaces in fMRIPrep and HCP trees, and the choice of one version for the cohort."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence

from brainloom.errors import InputError, listing
from brainloom.io.records import UNREAD, Record
from brainloom.io.tree import Tree

SURFACES = ("midthickness", "white", "smoothwm", "pial")
_HCP_NAME = re.compile(rf".*\.([LR])\.({'|'.join(SURFACES)})(?:_(MSMAll))?\.32k_fs_LR\.surf\.gii")
# Warping to MNI removes much of a brain's size and shape, so the T1w folder comes first.
_HCP_SPACES = {"T1w": "fsLR", "MNINonLinear": "fsLRMNI"}
_VERSION = ("surface", "space", "den", "desc")
_REGISTRATIONS = ("MSMAll", "msmsulc", "")


def find_surfaces(tree: Tree) -> Iterator[Record]:
    for file in tree.files(*SURFACES):
        if file.extension in (".surf.gii", ".vtk") and file.suffix in SURFACES:
            entities = {key: value for key, value in file.entities.items() if key != "sub"}
            entities["surface"] = file.suffix
            yield Record(file.entities["sub"], "surface", file.path, entities)
        elif file.suffix in SURFACES and file.extension in (".gii", ".ply", ".obj", ".stl"):
            reason = f"{UNREAD}surfaces in a tree end in .surf.gii or .vtk, not {file.extension}"
            yield Record(file.entities["sub"], "surface", file.path, excluded=reason)
    for participant, root in tree.hcp_subjects.items():
        for inner, space in _HCP_SPACES.items():
            folder = os.path.join(root, inner, "fsaverage_LR32k")
            for name in sorted(os.listdir(folder)) if os.path.isdir(folder) else ():
                if match := _HCP_NAME.fullmatch(name):
                    entities = {"hemi": match[1], "surface": match[2], "space": space, "den": "32k"}
                    entities |= {"desc": match[3]} if match[3] else {}
                    yield Record(participant, "surface", os.path.join(folder, name), entities)


def _version(record: Record) -> tuple[str, ...]:
    return tuple(record.entities.get(key, "") for key in _VERSION)


def _rank(version: tuple[str, ...], people: int) -> tuple[object, ...]:
    surface, space, density, desc = version
    return (
        space in ("", "fsnative", "T1w"),
        SURFACES.index(surface) if surface else 0,
        -people,
        space != "fsLR",
        density != "32k",
        _REGISTRATIONS.index(desc) if desc in _REGISTRATIONS else len(_REGISTRATIONS),
        version,
    )


def select_surfaces(records: Sequence[Record], wanted: Mapping[str, str]) -> list[Record]:
    """Keep what `wanted` names, and then one version: on a standard mesh, of the first kind in
    SURFACES, and the one that most participants have."""
    chosen = list(records)
    for key, value in wanted.items():
        have = sorted({r.entities.get(key, "none") for r in chosen if not r.excluded})
        if value not in have:
            raise InputError(f"shape.select: no surface has {key}-{value}. Found: {listing(have)}.")
        chosen = [
            r if r.entities.get(key, "none") == value else r.leave_out(f"not {key}-{value}")
            for r in chosen
        ]
    people: dict[tuple[str, ...], set[str]] = {}
    for record in chosen:
        if not record.excluded:
            people.setdefault(_version(record), set()).add(record.participant)
    best = min(people, key=lambda version: _rank(version, len(people[version])))
    name = "_".join(f"{key}-{value}" for key, value in zip(_VERSION, best) if value)
    return [r if _version(r) == best else r.leave_out(f"{name} is used") for r in chosen]
