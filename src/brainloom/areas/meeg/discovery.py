"""M/EEG in BIDS trees, and the files that belong to a recording."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from brainloom.errors import InputError, listing, raise_all, suggestion
from brainloom.io.files import split_extension
from brainloom.io.records import UNREAD, Record, group_records, same_label
from brainloom.io.tree import File, Tree

EXTENSIONS = (".fif", ".fif.gz", ".ds", ".edf", ".bdf", ".vhdr", ".set")
_SUFFIXES = ("eeg", "meg", "ieeg", "nirs")
# Files that go with a recording, and are none themselves.
_BESIDE = (
    ".json",
    ".eeg",
    ".vmrk",
    ".fdt",
    ".dat",
    ".mrk",
    ".kdf",
    ".chn",
    ".trg",
    ".mhd",
    ".html",
)
_PARTS = {".vhdr": {"signal": ".eeg", "markers": ".vmrk"}, ".set": {"signal": ".fdt"}}


def find_meeg(tree: Tree) -> Iterator[Record]:
    for file in (*tree.files(*_SUFFIXES), *tree.folders()):
        entities = {key: value for key, value in file.entities.items() if key != "sub"}
        if file.suffix not in _SUFFIXES or file.extension in _BESIDE:
            continue
        if file.words not in (("eeg",), ("meg",)) or file.extension not in EXTENSIONS:
            yield Record(file.entities["sub"], "meeg", file.path, entities, excluded=_why_not(file))
            continue
        # MNE follows a split file's own links to its later parts.
        if entities.pop("split", "1").lstrip("0") != "1":
            continue
        if entities.get("acq") in ("calibration", "crosstalk"):
            continue
        companions = {
            role: found[-1]
            for role in ("events", "channels")
            if (found := tree.inherited(file, ".tsv", role))
        }
        for other in tree.beside(file):
            is_table = (other.suffix, other.extension) == ("electrodes", ".tsv")
            if is_table and other.applies_to(file, ignoring=("space",)):
                companions["electrodes"] = other.path
        sidecars = tuple(tree.inherited(file))
        record = Record(file.entities["sub"], "meeg", file.path, entities, companions, sidecars)
        empty_room = record.participant == "emptyroom" or entities.get("task") == "noise"
        yield record.leave_out("an empty-room recording") if empty_room else record


def _why_not(file: File) -> str:
    if file.suffix not in ("eeg", "meg"):
        return f"{UNREAD}{file.suffix} recordings are not supported"
    if file.extension in EXTENSIONS:
        return f"{UNREAD}the name is not as in BIDS, with key-value parts before _{file.suffix}"
    return f"{UNREAD}the format {file.extension or '4D'} is not supported (MNE can save it as FIF)"


def with_companions(record: Record) -> Record:
    """Add the files beside a recording that a sample sheet does not name."""
    stem, extension = split_extension(record.path)
    beside = {role: stem + ending for role, ending in _PARTS.get(extension, {}).items()}
    if re.search(r"sub-[^/]*_(eeg|meg)$", stem):
        shared = re.sub(r"(_split-\d+)?_(eeg|meg)$", "", stem)
        beside |= {role: f"{shared}_{role}.tsv" for role in ("events", "channels")}
    if extension == ".ds":
        inner = os.path.join(record.path, os.path.basename(stem))
        beside |= {"signal": f"{inner}.meg4", "header": f"{inner}.res4"}
    present = {role: path for role, path in beside.items() if os.path.lexists(path)}
    return replace(record, companions=present | record.companions)


def select_meeg(records: list[Record], wanted: Mapping[str, Sequence[str]]) -> list[Record]:
    """Leave out the records without the wanted entities. One version of each run must remain."""
    for key, labels in wanted.items():
        have = {record.entities[key] for record in records if key in record.entities}
        for name in labels:
            if not any(same_label(key, name, own) for own in have):
                hint = suggestion(name, have) if have else f"None has a {key}."
                raise InputError(f"No M/EEG recording has {key}-{name}. {hint}")
        records = [
            record
            if any(record.matches({key: name}) for name in labels)
            else record.leave_out(f"not {key}-{listing(labels)}")
            for record in records
        ]
    raise_all(
        InputError(
            f"and {listing(one.path for one in versions[1:])} are versions of one run. Choose with "
            "meeg.select, such as {proc: sss}, or list those to use in a sample sheet.",
            versions[0].path,
        )
        for versions in group_records(one for one in records if not one.excluded).values()
        if len(versions) > 1
    )
    return records
