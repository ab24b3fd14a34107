"""Tidying channel names and types, and finding bad channels."""

import re
from collections.abc import Iterable, Mapping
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
_OUTLIER_RATIO = 4.0
_OUTLIER_CORRELATION = 0.5


def name_key(name: str) -> str:
    """What `Fc5.`, `FC5` and `EEG FC5-REF` share."""
    text = re.sub(r"^eeg[-_ ]+(?=[a-z])", "", name.strip(" .").casefold())
    return re.sub(r"[\s.]", "", re.sub(_REFERENCE, "", text))


def find_channels(raw: Any, names: Iterable[str], setting: str, needed: bool = True) -> list[str]:
    """The recording's spelling of each name. Unless `needed`, absent ones are skipped."""
    found = []
    for name in names:
        alike = [own for own in raw.ch_names if name_key(own) == name_key(name)]
        if name in raw.ch_names or len(alike) == 1:
            found.append(name if name in raw.ch_names else alike[0])
        elif needed:
            hint = suggestion(name, raw.ch_names)
            raise InputError(f"has no channel '{name}', which {setting} names. {hint}")
    return found


def channels_of(raw: Any, *kinds: str) -> list[str]:
    return [name for name, kind in zip(raw.ch_names, raw.get_channel_types()) if kind in kinds]


def set_types(raw: Any, types: Mapping[str, str]) -> None:
    now = dict(zip(raw.ch_names, raw.get_channel_types()))
    changes = {name: kind for name, kind in types.items() if now[name] != kind}
    if changes:
        raw.set_channel_types(changes, on_unit_change="ignore")


def non_scalp_types(raw: Any) -> dict[str, str]:
    """The channels that are stored as EEG, but named as something else."""
    return {
        name: kind
        for name in channels_of(raw, "eeg")
        for kind, pattern in reversed(_NON_SCALP.items())
        if re.search(pattern, name.strip(" ."), re.I)
    }


def mark_gaps(raw: Any) -> None:
    """Annotate as bad the stretches in which every sensor is zero or missing, and any splices."""
    for onset, text in list(zip(raw.annotations.onset, raw.annotations.description)):
        if text.startswith(("boundary", "New Segment")) and onset > raw.first_time:
            raw.annotations.append(onset, 0, "BAD_gap")
    names = channels_of(raw, *TYPES)
    blank = np.ones(raw.n_times, bool)
    for name in names:
        values = raw.get_data([name])[0]
        blank &= (values == 0) | ~np.isfinite(values)
    if blank.all():
        raise InputError("holds no signal: every channel is zero or missing. Export it again.")
    edges = np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2)
    rate = raw.info["sfreq"]
    missing = ~np.isfinite(raw.get_data(names[:1])[0])
    for start, stop in edges:
        # A few channels can pass through zero together for a moment.
        if stop - start >= 0.1 * rate or missing[start:stop].any():
            raw[:, start:stop] = np.nan_to_num(raw[:, start:stop][0], posinf=0, neginf=0)
            raw.annotations.append(raw.first_time + start / rate, (stop - start) / rate, "BAD_gap")


def dead_channels(raw: Any) -> dict[str, str]:
    """Sensors that are flat or have missing values. Missing values become 0, in any channel."""
    found, sensors = {}, channels_of(raw, *TYPES)
    for row, name in enumerate(raw.ch_names):
        values = raw.get_data([row])[0]
        if not np.isfinite(values).all():
            raw[row, :] = np.nan_to_num(values, posinf=0, neginf=0)
            found[name] = "missing values"
        elif name in sensors and np.mean(values[1:] == values[:-1]) > 0.95:
            found[name] = "flat"
    return found


def outlying(signals: Array) -> Array:
    """A mask of the channels that are much larger than the others, and unlike every one of them.

    Channels by the eyes are large too, but they follow their neighbours.
    """
    if len(signals) < 8:
        return np.zeros(len(signals), bool)
    spread = signals.std(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        likeness = np.nan_to_num(np.abs(np.corrcoef(signals)) - np.eye(len(signals))).max(axis=1)
    return (spread > _OUTLIER_RATIO * np.median(spread)) & (likeness < _OUTLIER_CORRELATION)
