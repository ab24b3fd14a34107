"""Fetching the files of the manifest, and checking each against its hash."""

import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from urllib.parse import quote

import pooch
import yaml


@dataclass(frozen=True)
class Source:
    folder: str
    credit: str
    files: dict[str, str | None]  # each name's SHA-256
    address: str = ""
    wheel: str = ""
    debian: str = ""
    inside: str = ""
    listing: str = ""
    commit: str = ""

    def lies_in(self, folder: str) -> bool:
        return Path(self.folder).is_relative_to(folder)


def manifest() -> list[Source]:
    entries = yaml.safe_load(Path(__file__).with_name("manifest.yaml").read_text())
    for entry in (entry for entry in entries if "numbered" in entry):
        numbers = [f"{number:02d}" for number in range(1, entry.pop("numbered") + 1)]
        names = (name.replace("NN", number) for name in entry["files"] for number in numbers)
        entry["files"] = dict.fromkeys(names)
    return [Source(**entry) for entry in entries]


def run(*words: object, cwd: Path) -> str:
    command = list(map(str, words))
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


def _unpack(source: Source, scratch: Path) -> None:
    if source.wheel:
        pip = (sys.executable, "-m", "pip", "download", "--quiet", "--no-deps")
        run(*pip, "--only-binary", ":all:", source.wheel, cwd=scratch)
        with zipfile.ZipFile(next(scratch.glob("*.whl"))) as wheel:
            wheel.extractall(scratch, [source.inside + name for name in source.files])
    elif source.debian:
        run("apt-get", "download", "-qq", source.debian, cwd=scratch)
        run("dpkg-deb", "--extract", next(scratch.glob("*.deb")), ".", cwd=scratch)
    else:
        run("git", "init", "--quiet", cwd=scratch)
        shallow = ("--quiet", "--depth", 1, "--filter=blob:none")
        run("git", "fetch", *shallow, source.listing, source.commit, cwd=scratch)
        for name in source.files:
            tree = f"{source.commit}:{name.removesuffix('.files.txt')}"
            paths = run("git", "ls-tree", "-r", "--name-only", tree, cwd=scratch).splitlines()
            (scratch / name).write_text("".join(f"{path}\n" for path in sorted(paths)))


def _copier(source: Source, scratch: Path) -> Callable[[str, str, object], None]:
    """A downloader for pooch, for files that come in one package."""
    unpack = cache(lambda: _unpack(source, scratch))

    def copy(name: str, target: str, _: object) -> None:
        unpack()
        shutil.copyfile(scratch / source.inside / name, target)

    return copy


def fetch(source: Source, root: Path) -> None:
    """A file that is there and sound is kept. One with the wrong hash is never put in place."""
    pooch.get_logger().setLevel("WARNING")
    with tempfile.TemporaryDirectory() as scratch:
        copier = None if source.address else _copier(source, Path(scratch))
        for name, digest in source.files.items():
            target = root / source.folder / name
            address = source.address + quote(name) if source.address else name
            pooch.retrieve(address, digest, target.name, target.parent, downloader=copier)
