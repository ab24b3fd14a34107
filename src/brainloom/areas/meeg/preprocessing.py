"""One run from its files to clean continuous data and epochs."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from brainloom.areas.meeg.recordings import read_bids_montage, read_montage, read_raw
from brainloom.areas.meeg.tables import Event, read_channels, read_component_labels, read_events
from brainloom.arrays import Array
from brainloom.errors import InputError, blame, counted, listing, warn
from brainloom.io.records import Record, label, parse_selector
from brainloom.io.sheet import ENTITY_COLUMNS
from brainloom.meeg import channels, cleaning
from brainloom.meeg.events import existing
from brainloom.meeg.sensors import TYPES

if TYPE_CHECKING:
    from brainloom.areas.meeg.settings import MeegSettings


@dataclass
class Run:
    raw: Any
    events: list[Event]
    bad: dict[str, str]  # each bad channel, with the reason
    facts: dict[str, Any]  # what was done, for the sidecars
    epochs: Any = None
    ica: Any = None
    components: list[dict[str, Any]] = field(default_factory=list)


def open_run(record: Record, settings: "MeegSettings", preload: bool = True) -> Run:
    """A recording with its channel types, positions, marked channels and events."""
    mne.set_log_level("error")
    raw = read_raw(record.path, preload)
    with blame(record.path):
        bad = _type_channels(raw, record, settings)
        raw.info["bads"] = list(bad)
        order = list(raw.ch_names)
        positions = channels.place_electrodes(raw, *_montage(record, settings))
        bad = {raw.ch_names[order.index(name)]: reason for name, reason in bad.items()}
        if not channels.channels_of(raw, *TYPES):
            raise InputError("has no EEG or MEG channels. Mark them in meeg.channel_types.")
        facts = {"Input": record.path, "Positions": positions, "InputRate": raw.info["sfreq"]}
        facts["Run"] = {"participant_id": f"sub-{record.participant}"} | {
            name: record.entities[key]
            for name, key in ENTITY_COLUMNS.items()
            if key in record.entities
        }
        return Run(raw, _events(raw, record), bad, facts)


def _type_channels(raw: Any, record: Record, settings: "MeegSettings") -> dict[str, str]:
    bad, types = dict.fromkeys(raw.info["bads"], "marked in the file"), dict[str, str]()
    if table := record.companions.get("channels"):
        listed, marked = read_channels(table)
        electric = channels.channels_of(raw, "eeg", "eog", "ecg", "emg", "misc")
        for name, kind in listed.items():
            own = channels.find_channels(raw, [name], table, needed=False)
            types |= {one: kind for one in own if one in electric}
        bad |= dict.fromkeys(channels.find_channels(raw, marked, table), "marked in channels.tsv")
    channels.set_types(raw, types)
    types = channels.non_scalp_types(raw)
    for name, kind in settings.channel_types.items():
        own = channels.find_channels(raw, [name], "", needed=False)
        types |= dict.fromkeys(own, kind)
        if not own:
            warn(f"meeg.channel_types names '{name}', which is not a channel of this recording.")
    channels.set_types(raw, types)
    for selector, names in settings.bad_channels.items():
        if record.matches(parse_selector(selector)):
            named = channels.find_channels(raw, names, "meeg.bad_channels")
            bad |= dict.fromkeys(named, "named in meeg.bad_channels")
    return bad


def _montage(record: Record, settings: "MeegSettings") -> tuple[Any, str]:
    if settings.montage_file:
        return read_montage(settings.montage_file), "meeg.montage_file"
    if settings.montage != "auto":
        return channels.builtin_montage(settings.montage), f"the montage {settings.montage}"
    if table := record.companions.get("electrodes"):
        montage = read_bids_montage(record.path, table)
        places = montage.get_positions()["ch_pos"].values() if montage else ()
        if any(np.isfinite(place).all() for place in places):
            return montage, "electrodes.tsv"
        warn("electrodes.tsv gives no position in a known coordinate system, and is not used.")
    return None, ""


def _events(raw: Any, record: Record) -> list[Event]:
    """Those of the events table; without one, the annotations and the triggers."""
    if table := record.companions.get("events"):
        events = read_events(table)
        for event in events:
            if event.names[0].casefold().startswith("bad_"):
                raw.annotations.append(raw.first_time + event.onset, event.duration, event.names[0])
        return events
    events = [
        Event(onset - raw.first_time, duration, (text, text.rpartition("/")[2]))
        for onset, duration, text in zip(
            raw.annotations.onset, raw.annotations.duration, map(str, raw.annotations.description)
        )
    ]
    if lines := channels.channels_of(raw, "stim"):
        summed = [name for name in ("STI101", "STI 014", "STI014") if name in lines]
        # BioSemi keeps its own status in the bits above the 16 of the trigger.
        mask = {"mask": 2**16 - 1} if record.path.casefold().endswith(".bdf") else {}
        found = mne.find_events(
            raw, summed[:1] or lines, consecutive=True, shortest_event=1, **mask
        )
        times = (found[:, 0] - raw.first_samp) / raw.info["sfreq"]
        events += [Event(time, 0.0, (str(code),)) for time, code in zip(times, found[:, 2])]
    return events


def _key(name: str) -> str:
    """BrainVision pads its markers, as in `S  1`, and spreadsheets write 1 as 1.0."""
    text = "".join(name.split())
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def event_counts(events: Iterable[Event]) -> dict[str, int]:
    return dict(sorted(Counter(event.names[0] for event in events).items()))


def classified(run: Run, classes: Mapping[str, Sequence[str]]) -> Array:
    """MNE's events array, in which class i has the code i + 1."""
    codes = {_key(mark): code for code, marks in enumerate(classes.values(), 1) for mark in marks}
    rate, found = run.raw.info["sfreq"], set()
    for event in run.events:
        sample = round(event.onset * rate)
        found |= {(sample, codes[key]) for key in map(_key, event.names) if key in codes}
    loose = {label(key).casefold() for key in codes}
    unused = (one for one in run.events if not codes.keys() & map(_key, one.names))
    if near := {n for one in unused for n in one.names if label(n).casefold() in loose}:
        warn(f"The events {listing(sorted(near))} are not used: meeg.events spells them otherwise.")
    if not found:
        raise InputError(
            f"has no events of the classes {listing(classes)}. "
            f"{existing(event_counts(run.events))} Correct meeg.events, or exclude it."
        )
    samples, labels = np.array(sorted(found)).T
    if (clash := np.flatnonzero(np.diff(samples) == 0)).size:
        raise InputError(
            f"has events of two classes at {samples[clash[0]] / rate:.3f} s. Correct meeg.events."
        )
    if outside := int(((samples < 0) | (samples >= run.raw.n_times)).sum()):
        warn(
            f"{outside} of {counted(len(samples), 'event')} lie outside the recording. Check that "
            "it is complete, and that onsets are in seconds."
        )
    return np.column_stack([samples + run.raw.first_samp, 0 * samples, labels])


def preprocess(record: Record, settings: "MeegSettings", seed: int) -> Run:
    run = open_run(record, settings)
    raw, facts, classes = run.raw, run.facts, list(settings.events)
    with blame(record.path):
        events = classified(run, settings.events) if classes else None
        channels.mark_gaps(raw)
        run.bad = channels.dead_channels(raw) | run.bad
        raw.info["bads"] = list(run.bad)
        facts |= cleaning.band_pass(raw, settings.high_pass, settings.low_pass, settings.notch)
        if settings.find_bad_channels:
            run.bad |= dict.fromkeys(cleaning.noisy_channels(raw), "large and unlike all others")
            raw.info["bads"] = list(run.bad)
        cleaning.require_good_channels(raw)
        facts["Projectors"] = len(raw.info["projs"])
        raw.apply_proj()
        if settings.ica:
            _remove_components(run, record, settings, seed)
        facts["Interpolated"] = cleaning.interpolate(raw) if settings.interpolate else []
        facts["Reference"] = cleaning.rereference(raw, settings.reference)
        rate = cleaning.output_rate(raw.info["sfreq"], settings.low_pass, settings.resample)
        if events is not None:
            # Cutting before resampling keeps each event's own sample at time zero.
            window = settings.epoch_start, settings.epoch_end
            cut = cleaning.cut_epochs(
                raw, events, classes, window, settings.baseline, dict(settings.reject)
            )
            facts["EpochStart"] = cut.tmin
            facts["EpochOnsets"] = (cut.events[:, 0] - raw.first_samp) / raw.info["sfreq"]
            for name, codes in (("EventsOfClass", events), ("EpochsOfClass", cut.events)):
                facts[name] = dict(
                    zip(classes, np.bincount(codes[:, 2], None, len(classes) + 1)[1:])
                )
            run.epochs = cut.resample(rate) if rate != raw.info["sfreq"] else cut
        if rate != raw.info["sfreq"]:
            raw.resample(rate, npad="auto")
    facts |= {
        "SamplingFrequency": rate,
        "RecordingDuration": raw.n_times / rate,
        "Channels": dict(Counter(raw.get_channel_types())),
        "BadChannels": run.bad,
        "Events": event_counts(run.events),
    }
    return run


def _remove_components(run: Run, record: Record, settings: "MeegSettings", seed: int) -> None:
    ica, automatic = cleaning.fit_ica(run.raw, settings.ica_components, seed)
    table, overruled = settings.ica_labels, {}
    for one in read_component_labels(table) if table else ():
        if record.matches(one.entities):
            if one.component >= ica.n_components_:
                raise InputError(
                    f"line {one.line}: the components of {record.name()} run from 0 to "
                    f"{ica.n_components_ - 1}. Correct the number.",
                    table,
                )
            overruled[one.component] = one.bad
    numbers = range(ica.n_components_)
    ica.exclude = [number for number in numbers if overruled.get(number, number in automatic)]
    ica.apply(run.raw)
    run.ica, run.facts["RemovedComponents"] = ica, ica.exclude
    run.components = [
        run.facts["Run"]
        | {
            "component": number,
            "status": "bad" if number in ica.exclude else "good",
            "follows": automatic.get(number),
            "labelled_by": "table" if number in overruled else "correlation",
        }
        for number in numbers
    ]


def channel_rows(run: Run) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "type": kind,
            "status": "bad" if name in run.bad else "good",
            "status_description": run.bad.get(name),
            "interpolated": name in run.facts["Interpolated"],
        }
        for name, kind in zip(run.raw.ch_names, run.raw.get_channel_types())
    ]
