"""One run from its files to clean continuous data and epochs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from brainloom.areas.meeg import voltages
from brainloom.areas.meeg.interruptions import is_interrupted, with_gaps
from brainloom.areas.meeg.positions import read_bids_montage, read_montage
from brainloom.areas.meeg.recordings import Cut, Recording, read_recording
from brainloom.areas.meeg.tables import Event, read_channels, read_component_labels
from brainloom.areas.meeg.trials import classified, event_counts, find_events
from brainloom.arrays import Array
from brainloom.errors import InputError, blame, listing, tell, warn
from brainloom.io.records import Record, parse_selector
from brainloom.io.sheet import ENTITY_COLUMNS
from brainloom.meeg import channels, cleaning, placement, screening
from brainloom.meeg.anonymity import anonymise
from brainloom.meeg.events import membership
from brainloom.meeg.sensors import TYPES
from brainloom.meeg.survey import good_stretches

if TYPE_CHECKING:
    from brainloom.areas.meeg.settings import MeegSettings


@dataclass
class Run:
    raw: Any
    events: list[Event]
    bad: dict[str, str]  # each bad channel, with the reason
    facts: dict[str, Any]  # what was done, for the sidecars
    cut: Cut | None = None  # if the file held epochs
    epochs: Any = None
    ica: Any = None
    components: list[dict[str, Any]] = field(default_factory=list)


def open_run(record: Record, settings: "MeegSettings", preload: bool = True) -> Run:
    """A recording with its channel types, positions, marked channels and events."""
    mne.set_log_level("error")
    recording = read_recording(record.path, preload, record.companions, settings.sample_format)
    raw = recording.raw
    with blame(record.path):
        stored = voltages.stored_units(raw, record.path)
        if is_interrupted(record.path):
            raw = with_gaps(raw, record.path)
            recording = replace(recording, raw=raw)
        channels.set_types(raw, dict.fromkeys(voltages.misread_as_other(raw, stored), "eeg"))
        # MNE cannot pick a channel by a name such as `ecg`, which is also a type.
        kinds = {*mne.io.get_channel_type_constants(), "meg"}
        raw.rename_channels({name: name.upper() for name in raw.ch_names if name in kinds})
        marked, units = _apply_table(raw, record)
        names = list(raw.ch_names)
        _apply_settings(raw, settings)
        events = find_events(recording, record, settings)
        if preload:
            listed = {new: units[old] for old, new in zip(names, raw.ch_names) if old in units}
            voltages.to_volts(raw, stored, listed, settings.unit)
        # By row, as names change.
        rows = {names.index(name): reason for name, reason in marked.items()}
        named, positions = _name_and_place(raw, record, settings)
        rows |= dict.fromkeys(named, "named in meeg.bad_channels")
        bad = {raw.ch_names[row]: reason for row, reason in rows.items()}
        raw.info["bads"] = list(bad)
        if not channels.channels_of(raw, *TYPES):
            raise InputError("has no EEG or MEG channels. Mark them in meeg.channel_types.")
        facts = {"Input": record.path, "Positions": positions, "InputRate": raw.info["sfreq"]}
        facts["Run"] = {"participant_id": f"sub-{record.participant}"} | {
            name: record.entities[key]
            for name, key in ENTITY_COLUMNS.items()
            if key in record.entities
        }
        return Run(raw, events, bad, facts, recording.cut)


def _apply_table(raw: Any, record: Record) -> tuple[dict[str, str], dict[str, str]]:
    """Set the types of channels.tsv. Return the bad channels' reasons, and the channels' units."""
    bad = dict.fromkeys(raw.info["bads"], "marked in the file")
    table = record.companions.get("channels")
    if not table:
        return bad, {}
    listed_types, marked, listed_units = read_channels(table)
    electric = channels.channels_of(raw, "eeg", "eog", "ecg", "emg", "misc")
    types = {}
    units = {}
    for name in listed_types | listed_units:
        channel = _spelling(raw, name)
        if channel is None or channel not in electric:
            continue
        if name in listed_types:
            types[channel] = listed_types[name]
        units[channel] = listed_units.get(name, "")
    bad |= dict.fromkeys(channels.find_channels(raw, marked, table), "marked in channels.tsv")
    channels.set_types(raw, types)
    return bad, units


def _spelling(raw: Any, name: str) -> str | None:
    """Return the recording's name for a channel, if it has that channel."""
    matches = channels.find_channels(raw, [name], "", needed=False)
    return matches[0] if matches else None


def _by_channel(raw: Any, setting: str, values: Mapping[str, str]) -> dict[str, str]:
    """Key a setting's values by the recording's names, and warn of channels that it lacks."""
    present = {}
    absent = []
    for name, value in values.items():
        channel = _spelling(raw, name)
        if channel is None:
            absent.append(f"'{name}'")
        else:
            present[channel] = value
    if absent:
        warn(f"{setting} names {listing(absent)}, which is not a channel of this recording.")
    return present


def _apply_settings(raw: Any, settings: "MeegSettings") -> None:
    """Rename channels and set their types, as the settings and their names say."""
    new_names = _by_channel(raw, "meeg.rename_channels", dict(settings.rename_channels))
    staying = set(raw.ch_names) - set(new_names)
    if taken := staying & set(new_names.values()):
        raise InputError(f"has a channel {listing(taken)} already. Correct meeg.rename_channels.")
    raw.rename_channels(new_names)
    given_types = _by_channel(raw, "meeg.channel_types", dict(settings.channel_types))
    channels.set_types(raw, channels.non_scalp_types(raw) | given_types)


def _name_and_place(raw: Any, record: Record, settings: "MeegSettings") -> tuple[list[int], Any]:
    """Place the electrodes. Return the rows in meeg.bad_channels, and the positions' source."""
    marked: list[str] = []
    for selector, names in settings.bad_channels.items():
        if record.matches(parse_selector(selector)):
            marked += names
    # BioSemi's channels may go by their socket or by their site, so look before and after naming.
    by_socket = channels.find_channels(raw, marked, "", needed=False)
    rows = [raw.ch_names.index(name) for name in by_socket]
    remaining = [name for name in marked if _spelling(raw, name) is None]
    placement.name_biosemi_sockets(raw, settings.montage)
    by_site = channels.find_channels(raw, remaining, "meeg.bad_channels")
    rows += [raw.ch_names.index(name) for name in by_site]
    montage, source, oriented = _montage(record, settings)
    return rows, placement.place_electrodes(raw, montage, source, oriented)


def _montage(record: Record, settings: "MeegSettings") -> tuple[Any, str, bool]:
    """Choose the montage. Return it with its name for messages, and whether its axes are known."""
    if settings.montage_file:
        montage, oriented = read_montage(settings.montage_file)
        return montage, "meeg.montage_file", oriented
    if settings.montage != "auto":
        return placement.builtin_montage(settings.montage), f"the montage {settings.montage}", True
    if table := record.companions.get("electrodes"):
        montage, oriented = read_bids_montage(table, record.companions.get("coordinates"))
        if montage:
            return montage, "electrodes.tsv", oriented
        warn("electrodes.tsv gives no position, and is not used.")
    return None, "", True


def _high_pass(run: Run, cutoff: float | None) -> float | None:
    """Drop the high-pass for files of epochs under two of its cycles, which it would bend."""
    if run.cut and cutoff and cutoff * (run.cut.end - run.cut.start) < 2:
        tell(f"The file's epochs are too short for a high-pass at {cutoff:g} Hz, so it has none.")
        return None
    return cutoff


def preprocess(
    record: Record, settings: "MeegSettings", seed: int, own_class: str | None = None
) -> Run:
    """Clean one run and cut its epochs, in the order that docs/meeg.md lists.

    `own_class` is that of the whole run, where its task or participant decides.
    """
    run = open_run(record, settings)
    raw = run.raw
    facts = run.facts
    with blame(record.path):
        anonymise(raw)
        trials = None
        if settings.events:
            trials = classified(Recording(raw, run.cut), run.events, settings, own_class)
        channels.mark_gaps(raw)
        _mend_channels(run, settings)
        facts["Bipolar"] = channels.is_bipolar(channels.channels_of(raw, "eeg"))
        keeps_reference = facts["Bipolar"] and list(settings.reference) == ["average"]
        reference = [] if keeps_reference else list(settings.reference)
        spoilt = _screen(run, settings, averaged=reference == ["average"])
        high_pass = _high_pass(run, settings.high_pass)
        facts |= cleaning.band_pass(raw, high_pass, settings.low_pass, settings.notch)
        channels.silence_gaps(raw)
        cleaning.check_amplitude(raw)
        screening.mark_artefacts(raw, spoilt)
        if settings.ica:
            _remove_components(run, record, settings, seed)
        facts["Interpolated"] = cleaning.interpolate(raw) if settings.interpolate else []
        facts["Reference"] = cleaning.rereference(raw, reference)
        rate = cleaning.output_rate(raw.info["sfreq"], settings.low_pass, settings.resample)
        if trials:
            # Cutting before resampling keeps each event's own sample at time zero.
            _cut(run, *trials, settings)
        if rate != raw.info["sfreq"]:
            raw.resample(rate, npad="auto")
            if trials:
                run.epochs = cleaning.resample_epochs(run.epochs, raw.info)
    facts |= {
        "SamplingFrequency": rate,
        "RecordingDuration": raw.n_times / rate,
        "Channels": dict(Counter(raw.get_channel_types())),
        "BadChannels": run.bad,
        "Events": event_counts(run.events),
        "CutAlready": run.cut is not None,
    }
    return run


def _mend_channels(run: Run, settings: "MeegSettings") -> None:
    """Mark the bad channels, and repair the brief faults of the others."""
    raw = run.raw
    run.bad = channels.dead_channels(raw) | run.bad
    raw.info["bads"] = list(run.bad)
    is_searched = settings.find_bad_channels or settings.find_artefacts
    surveys = screening.take_surveys(raw) if is_searched else {}
    if settings.find_bad_channels:
        run.bad |= screening.bad_channels(raw, surveys)
        raw.info["bads"] = list(run.bad)
    cleaning.require_good_channels(raw)
    run.facts["RepairedShare"] = 0
    if settings.find_artefacts:
        run.facts["RepairedShare"] = screening.repair_channels(raw, surveys, settings.high_pass)


def _screen(run: Run, settings: "MeegSettings", averaged: bool) -> Array:
    """Remove the eyes. Returns the spans of samples that stay spoilt.

    This precedes the filters, which would smear a jump over seconds and could hide the blinks.
    """
    raw = run.raw
    run.facts["Projectors"] = len(raw.info["projs"])
    raw.apply_proj()
    surveys = screening.take_surveys(raw)
    run.facts["SensorNoise"] = screening.sensor_noise(surveys)
    eyes, spoilt = screening.find_eyes_and_artefacts(raw, surveys, settings.high_pass, averaged)
    if not settings.find_artefacts:
        spoilt = spoilt[:0]
    removed = eyes if settings.remove_eyes and not settings.ica else {}
    screening.remove_eyes(raw, removed)

    samples = max(sum(stop - start for start, stop in good_stretches(raw)), 1)
    minutes = samples / raw.info["sfreq"] / 60
    blinks = [seen.blinks for seen in eyes.values() if seen.blinks is not None]
    run.facts |= {
        "SpoiltShare": float(np.diff(spoilt).sum() / samples),
        "EyeComponents": max((seen.components for seen in removed.values()), default=0),
        "BlinkRate": max(blinks) / minutes if blinks else None,
    }
    return spoilt


def _cut(run: Run, events: Array, codes: dict[str, int], settings: "MeegSettings") -> None:
    """Cut the run's epochs, and record how many of each class were given and kept."""
    window = settings.epoch_start, settings.epoch_end
    limits = dict(settings.reject)
    run.epochs = cleaning.cut_epochs(run.raw, events, codes, window, settings.baseline, limits)
    run.facts["EpochStart"] = run.epochs.tmin
    samples = run.epochs.events[:, 0] - run.raw.first_samp
    run.facts["EpochOnsets"] = samples / run.raw.info["sfreq"]
    run.facts["Trials"] = {"given": len(events), "kept": len(run.epochs)}
    for name, chosen in (("EventsOfClass", events), ("EpochsOfClass", run.epochs.events)):
        counts = membership(chosen, codes, list(settings.events)).sum(axis=0)
        run.facts[name] = dict(zip(settings.events, counts))


def _remove_components(run: Run, record: Record, settings: "MeegSettings", seed: int) -> None:
    """Fit ICA and remove its artefacts, as far as the user's table does not overrule them."""
    ica, automatic = cleaning.fit_ica(run.raw, settings.ica_components, seed)
    table = settings.ica_labels
    overruled = {}
    for row in read_component_labels(table) if table else ():
        if record.matches(row.entities):
            if row.component >= ica.n_components_:
                raise InputError(
                    f"line {row.line}: the components of {record.name()} run from 0 to "
                    f"{ica.n_components_ - 1}. Correct the number.",
                    table,
                )
            overruled[row.component] = row.bad
    numbers = range(ica.n_components_)
    ica.exclude = [number for number in numbers if overruled.get(number, number in automatic)]
    ica.apply(run.raw)
    run.ica = ica
    run.facts["RemovedComponents"] = ica.exclude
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
