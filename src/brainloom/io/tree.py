"""A listing of a dataset folder, with BIDS names taken apart."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from brainloom.errors import InputError, PathLike
from brainloom.io.files import read_json, split_extension
from brainloom.io.records import label, same_label

_SKIPPED = {"figures", "log", "logs", "derivatives", "sourcedata"}
_HCP_FOLDERS = ("MNINonLinear", "T1w")


@dataclass(frozen=True)
class File:
    path: str
    entities: dict[str, str]  # with "sub"
    words: tuple[str, ...]  # the parts of the name that are not entities: ("bold",)
    extension: str

    @property
    def suffix(self) -> str:
        return self.words[-1] if self.words else ""

    @property
    def folder(self) -> str:
        return os.path.dirname(self.path)

    def applies_to(self, other: "File", ignoring: tuple[str, ...] = ()) -> bool:
        """Whether `other` has all of this file's entities, as BIDS inheritance asks."""
        return all(
            key in ignoring or same_label(key, value, other.entities.get(key, "\0"))
            for key, value in self.entities.items()
        )


def parse_name(path: str) -> File:
    stem, extension = split_extension(os.path.basename(path))
    entities, words = {}, []
    # Early fMRIPrep put the hemisphere between dots: space-fsaverage5.L.func.gii.
    if stem.endswith((".L", ".R")):
        stem, entities["hemi"] = stem[:-2], stem[-1]
    for part in stem.split("_"):
        key, dash, value = part.partition("-")
        if dash and label(value):
            entities[key] = label(value)
        else:
            words.append(part)
    return File(path, entities, tuple(words), extension)


def entity(path: PathLike, key: str) -> str | None:
    return parse_name(os.fspath(path)).entities.get(key)


class Tree:
    """A BIDS, BIDS-derivatives or HCP folder. Only names are read, so listing it is quick."""

    def __init__(self, root: PathLike) -> None:
        self.root = os.path.abspath(root)
        self._folders: dict[str, list[File]] = {}
        self._top = self._list(self.root, descend=False)
        for entry in self._top:
            if entry.name.startswith("sub-"):
                self._list(entry.path, descend=True)

    def _list(self, folder: str, descend: bool) -> list[os.DirEntry[str]]:
        try:
            entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
        except OSError as error:
            raise InputError(f"cannot be listed ({error.strerror}).", folder) from error
        files, folders = self._folders.setdefault(folder, []), []
        for entry in entries:
            if entry.name.startswith(".") or entry.name in _SKIPPED:
                continue
            # A CTF recording is a folder.
            if entry.is_dir() and not entry.name.endswith(".ds"):
                folders.append(entry)
            else:
                files.append(parse_name(entry.path))
        if descend:
            for entry in folders:
                self._list(entry.path, descend=True)
        return folders

    def files(self) -> Iterator[File]:
        """The files that belong to a subject."""
        for files in self._folders.values():
            yield from (file for file in files if "sub" in file.entities)

    def folders(self) -> Iterator[File]:
        """The folders that are named as a subject's files are, as some formats' recordings are."""
        named = (parse_name(path) for path in self._folders if path != self.root)
        return (one for one in named if "sub" in one.entities and one.words)

    def beside(self, file: File) -> list[File]:
        return self._folders[file.folder]

    def inherited(self, file: File, extension: str = ".json", suffix: str = "") -> list[str]:
        """The files that apply to `file` by BIDS inheritance, the most specific last."""
        found: list[File] = []
        folder = file.folder
        while folder in self._folders:
            here = [
                other
                for other in self._folders[folder]
                if other.extension == extension
                and other.suffix == (suffix or file.suffix)
                and other.applies_to(file)
            ]
            found = sorted(here, key=lambda other: len(other.entities)) + found
            folder = "" if folder == self.root else os.path.dirname(folder)
        return [other.path for other in found]

    @cached_property
    def description(self) -> dict[str, object]:
        path = os.path.join(self.root, "dataset_description.json")
        return read_json(path) if os.path.isfile(path) and os.path.getsize(path) else {}

    @cached_property
    def hcp_subjects(self) -> dict[str, str]:
        """The folder of each subject of a Human Connectome Project tree, by label."""
        candidates = [(os.path.basename(self.root), self.root)]
        candidates += [(entry.name, entry.path) for entry in self._top]
        return {
            label(name.removeprefix("sub-")): path
            for name, path in candidates
            if any(os.path.isdir(os.path.join(path, inner)) for inner in _HCP_FOLDERS)
        }

    def nested_datasets(self) -> list[str]:
        """Folders just below the root that look like datasets, for a hint when none is found."""
        return [
            entry.path
            for entry in self._top
            if os.path.isfile(os.path.join(entry.path, "dataset_description.json"))
        ]
