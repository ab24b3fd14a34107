"""Bringing the electric channels of a recording to volts, whatever its header says."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from brainloom.areas.meeg.discovery import format_of
from brainloom.errors import listing, tell, warn
from brainloom.io.files import read_text
from brainloom.meeg.channels import channels_of
from brainloom.meeg.units import VOLTS, likeliest_unit, volts_in

_ELECTRIC = ("eeg", "eog", "ecg", "emg")
# For each channel: the volts of the header's unit, if that is known, and those that MNE assumed.
Stored = list[tuple[float | None, float]]


def stored_units(raw: Any, path: str) -> Stored:
    ending = format_of(path)
    if ending in (".edf", ".bdf", ".gdf"):
        return _edf_units(raw, path, ending)
    if ending == ".vhdr":
        with warnings.catch_warnings(action="ignore"):
            section = read_text(path).partition("[Channel Infos]")[2].partition("\n[")[0]
        lines = dict(re.findall(r"^Ch(\d+)=(.*)", section, re.M | re.I))
        units = [(lines.get(str(n), "") + ",,,").split(",")[3] for n in range(1, len(lines) + 1)]
        if len(units) == len(raw.ch_names):
            return [
                (volts_in(u.strip() or "uV"), c["range"]) for u, c in zip(units, raw.info["chs"])
            ]
    assumed = 1e-6 if ending in (".set", ".cnt", ".raw", ".mff", ".vhdr") else 1.0
    return [(assumed, assumed)] * len(raw.ch_names)


def _edf_units(raw: Any, path: str, ending: str) -> Stored:
    """MNE takes each spelling that it does not know for volts, and shows that only here."""
    extras = raw._raw_extras[0]
    with open(path, "rb") as stream:
        head = stream.read(256)
        count = int.from_bytes(head[252:254], "little") if ending == ".gdf" else _count(head)
        fields = stream.read(104 * count)[96 * count :]
    if ending == ".gdf" and float(head[4:8]) >= 1.9:
        # GDF 2 has codes: 4256 is volts, and the last five bits are its prefix.
        codes = np.frombuffer(fields[6 * count :], "<u2").tolist()
        stated = list(map({4256: 1.0, 4274: 1e-3, 4275: 1e-6, 4276: 1e-9}.get, codes))
    else:
        stated = [volts_in(fields[8 * row : 8 * row + 8]) for row in range(count)]
    return [(stated[row], float(one)) for row, one in zip(extras["sel"], extras["units"])]


def _count(head: bytes) -> int:
    return int(head[252:256].partition(b"\0")[0])


def misread_as_other(raw: Any, stored: Stored) -> list[str]:
    """MNE types a BrainVision channel as misc if it does not know the spelling of its unit."""
    pairs = zip(raw.ch_names, raw.get_channel_types(), stored)
    return [n for n, kind, (unit, used) in pairs if kind == "misc" and unit and unit < used / 2]


def to_volts(raw: Any, stored: Stored, listed: Mapping[str, str], setting: str) -> None:
    """The unit is that of the `setting`, the header or the `listed` ones of channels.tsv."""
    electric = set(channels_of(raw, *_ELECTRIC))
    rows = [row for row, name in enumerate(raw.ch_names) if name in electric]
    units = {
        row: volts_in(setting) or stored[row][0] or volts_in(listed.get(raw.ch_names[row], ""))
        for row in rows
    }
    eeg = set(channels_of(raw, "eeg"))
    if unknown := [row for row in rows if not units[row] and raw.ch_names[row] in eeg]:
        # Differences over a tenth of a second leave out the amplifier's offsets and drift.
        step = max(min(round(raw.info["sfreq"] / 10), raw.n_times // 4), 1)
        spreads = [np.diff(raw.get_data([r])[0, ::step]).std() / stored[r][1] for r in unknown]
        name = likeliest_unit(float(np.nanmedian(spreads)))
        if 2 * len(unknown) < len(eeg):
            others = [units[row] for row in rows if units[row] and raw.ch_names[row] in eeg]
            name = min(VOLTS, key=lambda one: -others.count(VOLTS[one]))
        units = {row: unit or VOLTS[name] for row, unit in units.items()}
        warn(
            f"No known unit is given for {listing((raw.ch_names[row] for row in unknown), 4)}. By "
            f"the EEG's size it is {name}, and was read so. State it in meeg.unit."
        )
    factors = {row: unit / stored[row][1] for row, unit in units.items() if unit}
    changed = [row for row, factor in factors.items() if not np.isclose(factor, 1)]
    for row in changed:
        raw[row, :] = raw.get_data([row]) * factors[row]
    if changed:
        names = {name for name, size in VOLTS.items() for row in changed if units[row] == size}
        tell(f"The voltages were read in {listing(sorted(names))}.")
