"""Raw M/EEG files, and the files of electrode positions."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mne

from brainloom.areas.meeg.discovery import EXTENSIONS
from brainloom.errors import InputError, PathLike, listing, warn
from brainloom.io.files import check_size, extension, read_text, reading, require_file

_FORMATS = {
    ".fif": "a continuous FIF recording",
    ".fif.gz": "a continuous FIF recording",
    ".ds": "a CTF recording",
    ".edf": "EDF",
    ".bdf": "BDF",
    ".vhdr": "BrainVision",
    ".set": "a continuous EEGLAB recording",
}
# MNE reads on after these, and the recording would silently be shorter or wrong.
_DAMAGE = ("does not match the file size", "Invalid tag", "Split raw file detected")
_WORTH_KNOWING = ("outside data range", "not unique", "boundary")


@contextmanager
def _mne_warnings(path: PathLike) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        yield
    for text in dict.fromkeys(" ".join(str(one.message).split()) for one in caught):
        if any(sign in text for sign in _DAMAGE):
            cause = text.split(". ")[0][:160]
            raise InputError(f"is incomplete ({cause}). Copy or export it again.", path)
        if any(sign in text for sign in _WORTH_KNOWING):
            warn(f"MNE remarks on reading: {text[:200]}")


def read_raw(path: PathLike, preload: bool = True) -> Any:
    """A continuous recording as an `mne.io.Raw`."""
    require_file(path)
    ending = extension(os.fspath(path).rstrip("/"))
    if ending not in EXTENSIONS:
        hint = "Name its .vhdr or .set file" if ending in (".eeg", ".vmrk", ".fdt") else "Export it"
        raise InputError(f"is not one of {listing(EXTENSIONS)}. {hint} instead.", path)
    with reading(path, _FORMATS[ending]), _mne_warnings(path):
        _require_companions(os.fspath(path), ending)
        try:
            raw = _opened(path, ending)
        except FileNotFoundError as error:
            raise InputError(
                f"needs a companion file that is missing ({error}). Put it beside this file.", path
            ) from error
        check_size((len(raw.ch_names), raw.n_times), path)
        return raw.load_data() if preload else raw


def _opened(path: PathLike, ending: str) -> Any:
    if ending in (".edf", ".bdf"):
        with open(path, "rb") as stream:
            if stream.read(197)[192:] in (b"EDF+D", b"BDF+D"):
                warn("The file is marked as interrupted (EDF+D). Events after a gap may be late.")
        try:
            return mne.io.read_raw(path)
        except Exception as error:
            if "latin1" not in str(error):
                raise
            return mne.io.read_raw(path, encoding="latin1")
    # Raw MaxShield data is refused by MNE with the reason, as it needs Maxwell filtering first.
    return mne.io.read_raw(path)


def _require_companions(path: str, ending: str) -> None:
    folder, names = os.path.dirname(path), []
    if ending == ".vhdr":
        with warnings.catch_warnings(action="ignore"):
            names = re.findall(r"^(?:Data|Marker)File=(.*\S)", read_text(path), re.M | re.I)
    if ending == ".ds":
        folder, stem = path, os.path.basename(path.rstrip("/"))[:-3]
        names = [f"{stem}.res4", f"{stem}.meg4"]
    for name in names:
        if not os.path.exists(os.path.join(folder, name)):
            raise InputError(
                f"needs its companion file {name}, which is missing. Put it back under that name.",
                path,
            )


def read_montage(path: PathLike) -> Any:
    with reading(path, "electrode positions"), _mne_warnings(path):
        if extension(path) == ".fif":
            return mne.channels.read_dig_fif(path)
        # Only formats of angles are scaled to a head size; measured positions keep their own.
        measured = extension(path) in (".elc", ".sfp", ".bvef")
        return mne.channels.read_custom_montage(path, **({"head_size": None} if measured else {}))


def read_bids_montage(path: PathLike, electrodes: PathLike) -> Any:
    """The positions that a BIDS recording's electrodes.tsv and coordsystem.json give."""
    import mne_bids

    with reading(electrodes, "BIDS electrode positions"), warnings.catch_warnings(action="ignore"):
        located = mne_bids.get_bids_path_from_fname(path, check=False)
        return mne_bids.read_raw_bids(located, verbose="error").get_montage()
