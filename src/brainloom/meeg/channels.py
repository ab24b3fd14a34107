"""Tidying channel names and types, and finding gaps and flat channels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, suggestion
from brainloom.meeg.sensors import TYPES

_NON_SCALP = {
    "eog": r"eog|^(loc|roc)\b|^(lo|io|so)\d$",
    "ecg": r"e[ck]g",
    "emg": r"emg|^chin",
    "misc": r"^(exg|gsr|erg|aux|acc|misc)[\W_]*[\dxyz]*$|^(resp|temp|plet|photic|pulse|s[ap]o2)",
}
_REFERENCE = r"[-:_ ](ref|le|ar|avg?|car|[am][12]|a1a2)$"
_SITE = r"(fp|af|f|ft|fc|t|c|tp|cp|p|po|o|a|m)(\d{1,2}|z)"
_SHORTEST_GAP = 0.1  # seconds; a few channels can stand still together for less


def name_key(name: str) -> str:
    """Reduce a channel's name to what `Fc5.`, `FC5` and `EEG FC5-REF` share."""
    text = re.sub(r"^eeg[-_ ]+(?=[a-z])", "", name.strip(" .").casefold())
    return re.sub(r"[\s.]", "", re.sub(_REFERENCE, "", text))


def find_channels(raw: Any, names: Iterable[str], setting: str, needed: bool = True) -> list[str]:
    """Return the recording's spelling of each name. Unless `needed`, absent ones are skipped."""
    spellings = []
    for name in names:
        matches = [channel for channel in raw.ch_names if name_key(channel) == name_key(name)]
        if name in raw.ch_names:
            spellings.append(name)
        elif len(matches) == 1:
            spellings.append(matches[0])
        elif needed:
            hint = suggestion(name, raw.ch_names)
            raise InputError(f"has no channel '{name}', which {setting} names. {hint}")
    return spellings


def channels_of(raw: Any, *kinds: str) -> list[str]:
    """Name the channels of these types, bad ones included."""
    return [name for name, kind in zip(raw.ch_names, raw.get_channel_types()) if kind in kinds]


def good_channels_of(raw: Any, *kinds: str) -> list[str]:
    """Name the channels of these types that are not marked as bad."""
    return [name for name in channels_of(raw, *kinds) if name not in raw.info["bads"]]


def set_types(raw: Any, types: Mapping[str, str]) -> None:
    """Give the named channels these types, in place."""
    current = dict(zip(raw.ch_names, raw.get_channel_types()))
    changes = {name: kind for name, kind in types.items() if current[name] != kind}
    if changes:
        raw.set_channel_types(changes, on_unit_change="ignore")


def non_scalp_types(raw: Any) -> dict[str, str]:
    """Find the true types of the channels that are stored as EEG, but named as something else."""
    types = {}
    for name in channels_of(raw, "eeg"):
        for kind, pattern in _NON_SCALP.items():
            if re.search(pattern, name.strip(" ."), re.I):
                types[name] = kind
                break
    return types


def is_bipolar(names: Sequence[str]) -> bool:
    """Tell whether most channels are named as differences of two sites, against no single one.

    Examples
    --------
    >>> is_bipolar(["FP1-F7", "F7-T7"]), is_bipolar(["Fp1-Cz", "F7-Cz"]), is_bipolar(["C3-A2"])
    (True, False, False)
    """
    pairs = [key for key in map(name_key, names) if re.fullmatch(f"{_SITE}-{_SITE}", key)]
    references = {key.partition("-")[2] for key in pairs}
    return 2 * len(pairs) > len(names) and len(references) > 1


def _runs(mask: Array) -> Array:
    """Return the start and the stop of each run of true values, as [runs, 2]."""
    changes = np.diff(mask, prepend=False, append=False)
    return np.flatnonzero(changes).reshape(-1, 2)


def _mark_splices(raw: Any) -> None:
    """Annotate as gaps the places where EEGLAB or BrainVision joined two recordings."""
    marks = list(zip(raw.annotations.onset, raw.annotations.description))
    for onset, text in marks:
        if text.startswith(("boundary", "New Segment")) and onset > raw.first_time:
            raw.annotations.append(onset, 0, "BAD_gap")


def _gap_mask(raw: Any) -> Array:
    """Mark the samples at which every sensor stands still or is missing."""
    all_unchanged = np.ones(raw.n_times - 1, bool)
    all_blank = np.ones(raw.n_times, bool)
    any_missing = np.zeros(raw.n_times, bool)
    for name in channels_of(raw, *TYPES):
        values = raw.get_data([name])[0]
        missing = ~np.isfinite(values)
        stays_missing = missing[1:] & missing[:-1]
        all_unchanged &= (values[1:] == values[:-1]) | stays_missing
        all_blank &= missing | (values == 0)
        any_missing |= missing
    if all_unchanged.all() or all_blank.all():
        raise InputError("holds no signal: every channel is constant or missing. Export it again.")

    gaps = all_blank & any_missing
    for start, last in _runs(all_unchanged):
        if last + 1 - start >= _SHORTEST_GAP * raw.info["sfreq"]:
            gaps[start : last + 1] = True
    return gaps


def mark_gaps(raw: Any) -> None:
    """Annotate as bad any splices, and where every sensor is constant or missing."""
    _mark_splices(raw)
    rate = raw.info["sfreq"]
    for start, stop in _runs(_gap_mask(raw)):
        values, _ = raw[:, start:stop]
        raw[:, start:stop] = np.nan_to_num(values, posinf=0, neginf=0)
        raw.annotations.append(raw.first_time + start / rate, (stop - start) / rate, "BAD_gap")


def silence_gaps(raw: Any) -> None:
    """Set the gaps to zero. Filters skip them, so their offsets would ring in resampling."""
    rows = [raw.ch_names.index(name) for name in channels_of(raw, *TYPES)]
    for mark in raw.annotations:
        start = round((mark["onset"] - raw.first_time) * raw.info["sfreq"])
        stop = start + round(mark["duration"] * raw.info["sfreq"])
        if mark["description"] == "BAD_gap" and stop > start:
            raw[rows, start:stop] = 0


def dead_channels(raw: Any) -> dict[str, str]:
    """Find the sensors that are flat or have missing values, each with the reason.

    Missing values become 0, in any channel.
    """
    reasons = {}
    sensors = channels_of(raw, *TYPES)
    for row, name in enumerate(raw.ch_names):
        values = raw.get_data([row])[0]
        if not np.isfinite(values).all():
            raw[row, :] = np.nan_to_num(values, posinf=0, neginf=0)
            reasons[name] = "missing values"
        elif name in sensors:
            repeats = values[1:] == values[:-1]
            if repeats.mean() > 0.95:
                reasons[name] = "flat"
    return reasons
