"""A run's events, and the class and onset of each of its epochs."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.areas.meeg.discovery import format_of
from brainloom.areas.meeg.recordings import Cut, Recording
from brainloom.areas.meeg.tables import (
    WHOLE,
    Event,
    event_key,
    read_event_names,
    read_events,
    read_untimed_events,
)
from brainloom.arrays import Array
from brainloom.errors import InputError, counted, listing, suggestion, tell, warn
from brainloom.io.records import Record, label
from brainloom.meeg import channels
from brainloom.meeg.events import existing
from brainloom.meeg.triggers import Triggers, find_triggers, line_values

if TYPE_CHECKING:
    from brainloom.areas.meeg.settings import MeegSettings

_SUMMED = ("STI101", "STI 014", "STI014")
# BioSemi keeps its own status in the bits above the 16 of the trigger.
_BIOSEMI_MASK = 2**16 - 1


def _table_events(
    raw: Any, table: str, column: str | None, settings: "MeegSettings"
) -> list[Event]:
    """Read an events table. Its rows of bad spans also become annotations of the recording."""
    if settings.trigger_mask or settings.trigger_falls:
        warn("The events come from a table. To use the triggers, set meeg.trigger_channel.")
    for event in read_events(table, needed=False):
        name = event.names[0]
        if name.casefold().startswith("bad_"):
            raw.annotations.append(raw.first_time + event.onset, event.duration, name)
    _warn_of_untimed(table, column, settings)
    return read_events(table, column)


def _annotation_events(raw: Any) -> list[Event]:
    """Read the annotations. One such as `Stimulus/S253` is also known by its last part."""
    marks = raw.annotations
    events = []
    for onset, duration, description in zip(marks.onset, marks.duration, marks.description):
        name = str(description)
        last_part = name.rpartition("/")[2]
        events.append(Event(onset - raw.first_time, duration, (name, last_part)))
    return events


def find_events(recording: Recording, record: Record, settings: "MeegSettings") -> list[Event]:
    """Return the events of a run's table; without one, its annotations and its triggers."""
    raw = recording.raw
    table = record.companions.get("events")
    column = settings.class_column if settings.classes_from == "events" else None
    if recording.cut:
        return _of_epochs(recording.cut, table, column)
    if table and not settings.trigger_channel:
        return _table_events(raw, table, column, settings)
    if column:
        raise InputError(
            "has no events table, in which meeg.class_column could be. Give one in the sample "
            "sheet's column `events`, or set meeg.classes_from to participants."
        )
    events = _annotation_events(raw)
    # EGI's lines repeat its annotations, without their names.
    is_egi = format_of(record.path) in (".raw", ".mff")
    if is_egi and events and not settings.trigger_channel:
        return events
    return events + _triggers(raw, record, settings)


def _keys(names: Iterable[str]) -> set[str]:
    return {event_key(name) for name in names}


def _used_marks(settings: "MeegSettings") -> set[str]:
    """Return the keys of the events at which epochs are cut."""
    if settings.classes_from != "events":
        return _keys(settings.epochs_at)
    used: set[str] = set()
    for marks in settings.events.values():
        used |= _keys(marks)
    return used


def _warn_of_untimed(table: str, column: str | None, settings: "MeegSettings") -> None:
    used = _used_marks(settings)
    untimed = read_untimed_events(table, column)
    lost = [names[0] for names in untimed if used & _keys(names)]
    if lost:
        warn(
            f"The events table has {counted(len(lost), 'row')} of {listing(sorted(set(lost)))} "
            "without an onset, where no epoch can be cut."
        )


def _metadata_names(cut: Cut, column: str) -> list[tuple[str, ...]]:
    """Name each epoch by its cell in a column of the metadata. An empty cell gives no name."""
    columns = [] if cut.metadata is None else [str(name) for name in cut.metadata.columns]
    if column not in columns:
        hint = suggestion(column, columns) if columns else "Give an events table."
        raise InputError(f"has no column '{column}' in its epochs' metadata. {hint}")
    cells = cut.metadata[column]
    return [() if is_empty else (str(cell),) for cell, is_empty in zip(cells, cells.isna())]


def _of_epochs(cut: Cut, table: str | None, column: str | None) -> list[Event]:
    """Return the events of a file of epochs.

    A table names the epochs row by row, as its onsets mean nothing once they are cut.
    """
    if table:
        rows = read_event_names(table, column)
    elif column:
        rows = _metadata_names(cut, column)
    else:
        return cut.events
    if len(rows) != len(cut.events):
        mismatch = f"has {len(cut.events)} epochs, but its events table has {len(rows)} rows"
        if column:
            raise InputError(f"{mismatch}. Give one row for each epoch.")
        warn(f"The file {mismatch}. The epochs keep their own names.")
        return cut.events
    return [replace(event, names=names) for event, names in zip(cut.events, rows) if names]


def _read_line(raw: Any, name: str) -> Array:
    return np.nan_to_num(raw.get_data([name])[0])


def _named_lines(raw: Any, settings: "MeegSettings") -> list[Array]:
    """Read the channels in meeg.trigger_channel as whole numbers, and type them as triggers."""
    names = channels.find_channels(raw, settings.trigger_channel, "meeg.trigger_channel")
    stim = channels.channels_of(raw, "stim")
    lines = []
    for name in names:
        line = _read_line(raw, name)
        holds_codes = name in stim and not (line % 1).any()
        lines.append(line.astype(np.int64) if holds_codes else line_values(line))
    channels.set_types(raw, dict.fromkeys(names, "stim"))
    return lines


def _default_lines(raw: Any) -> list[Array]:
    """Read the channel that sums all triggers, or without one each trigger channel."""
    stim = channels.channels_of(raw, "stim")
    for name in _SUMMED:
        if name in stim:
            return [_read_line(raw, name)]
    return [_read_line(raw, name) for name in stim]


def _trigger_lines(raw: Any, path: str, settings: "MeegSettings") -> list[Array]:
    """Return the lines [samples] to search for triggers. Named ones are the bits of one code."""
    lines = _named_lines(raw, settings) if settings.trigger_channel else _default_lines(raw)
    if settings.trigger_mask and not lines:
        warn("meeg.trigger_mask is not used: there is no trigger line. Set meeg.trigger_channel.")
    if path.casefold().endswith(".bdf") and not settings.trigger_mask:
        lines = [line.astype(np.int64) & _BIOSEMI_MASK for line in lines]
    if len(settings.trigger_channel) > 1:
        bits = [np.where(line != 0, 2**bit, 0) for bit, line in enumerate(lines)]
        return [np.sum(bits, axis=0)]
    return lines


def _remark_on_triggers(lines: Sequence[Triggers], codes_are_used: bool) -> None:
    """Say which changes made no event. Doubtful ones get a warning, if classes name codes."""
    settled = sum(line.settled for line in lines)
    releases = sum(line.releases for line in lines)
    unsure = sum(line.unsure for line in lines)
    glitches = sum(line.glitches for line in lines)
    if settled:
        tell(f"In {counted(settled, 'trigger')} the bits changed a moment apart, and were joined.")
    if releases:
        tell(
            f"{counted(releases, 'change')} of the trigger only switched bits off, as when a "
            "button is released, and made no event."
        )
    if unsure and codes_are_used:
        warn(
            f"The trigger falls {counted(unsure, 'time')} to a code that it had not shown just "
            "before, which makes no event. If buttons overlap the stimuli, pick their bits in "
            "meeg.trigger_mask; if each change is a trial, set meeg.trigger_falls."
        )
    if glitches and codes_are_used:
        warn(
            f"{counted(glitches, 'trigger')} last only a moment beside a longer code, and "
            "count as events. Compare the report's counts with your design."
        )


def _triggers(raw: Any, record: Record, settings: "MeegSettings") -> list[Event]:
    """Return the events on the trigger lines, in order of time. Each is named by its code."""
    rate = raw.info["sfreq"]
    lines = [
        find_triggers(values, rate, settings.trigger_mask, settings.trigger_falls)
        for values in _trigger_lines(raw, record.path, settings)
    ]
    codes_are_used = any(mark.isdigit() for mark in _used_marks(settings))
    _remark_on_triggers(lines, codes_are_used)
    triggers: set[tuple[int, int]] = set()
    for line in lines:
        triggers.update(zip(line.samples.tolist(), line.codes.tolist()))
    return [Event(sample / rate, 0.0, (str(code),)) for sample, code in sorted(triggers)]


def event_counts(events: Iterable[Event]) -> dict[str, int]:
    counts = Counter(event.names[0] for event in events)
    return dict(sorted(counts.items()))


def _class_keys(settings: "MeegSettings", own_class: str | None) -> dict[str, set[str]]:
    """Return the keys of each class's events. Where the run has a class, the others have none."""
    if own_class is None:
        return {name: _keys(marks) for name, marks in settings.events.items()}
    keys: dict[str, set[str]] = {name: set() for name in settings.events}
    keys[own_class] = _keys(settings.epochs_at or [WHOLE])
    return keys


def _trial_onsets(
    recording: Recording,
    events: Sequence[Event],
    keys: Mapping[str, set[str]],
    settings: "MeegSettings",
    tiled: bool,
) -> list[tuple[int, str]]:
    """Return each trial's sample and its classes, such as `left/move`, in order of time."""
    rate = recording.raw.info["sfreq"]
    if recording.cut:
        events = [replace(event, names=(*event.names, WHOLE)) for event in events]
    elif tiled:
        whole_run = Event(0.0, recording.raw.n_times / rate, (WHOLE,))
        events = [*events, whole_run]
    trials = set()
    for event in events:
        event_keys = _keys(event.names)
        classes = "/".join(name for name in keys if keys[name] & event_keys)
        if not classes:
            continue
        onsets = _tiles(event, settings, rate) if tiled and not recording.cut else [event.onset]
        for onset in onsets:
            trials.add((round(onset * rate), classes))
    return sorted(trials)


def _warn_of_misspelt(events: Sequence[Event], used: set[str]) -> None:
    """Warn of unused events that differ from a used one only in case or punctuation."""
    loose_keys = {label(key).casefold() for key in used}
    misspelt = set()
    for event in events:
        if used.isdisjoint(_keys(event.names)):
            misspelt |= {name for name in event.names if label(name).casefold() in loose_keys}
    if misspelt:
        names = listing(sorted(misspelt))
        warn(f"The events {names} are not used: meeg.events spells them otherwise.")


def _check_samples(samples: Array, recording: Recording) -> None:
    """Refuse two trials at one sample, and warn of trials outside the recording."""
    raw = recording.raw
    clashes = np.flatnonzero(np.diff(samples) == 0)
    if clashes.size:
        time = samples[clashes[0]] / raw.info["sfreq"]
        raise InputError(f"has events of two classes at {time:.3f} s. Correct meeg.events.")
    outside = int(np.sum((samples < 0) | (samples >= raw.n_times)))
    if outside and not recording.cut:
        warn(
            f"{outside} of {counted(len(samples), 'event')} lie outside the recording. Check that "
            "it is complete, and that onsets are in seconds."
        )


def classified(
    recording: Recording, events: Sequence[Event], settings: "MeegSettings", own_class: str | None
) -> tuple[Array, dict[str, int]]:
    """Return MNE's events array [trials, 3] for a run's epochs, and the names of its codes.

    Class i has the code i + 1. An event of several classes has a later code, whose name joins
    theirs as MNE's tags do: `left/move`.

    `own_class` is that of the whole run, where its task or participant decides.
    """
    if recording.cut:
        _require_window(recording.cut, settings)
    keys = _class_keys(settings, own_class)
    # Tiled epochs follow each other through an event, or through the whole run.
    tiled = settings.fixed_length or (own_class is not None and not settings.epochs_at)
    trials = _trial_onsets(recording, events, keys, settings, tiled)
    _warn_of_misspelt(events, set().union(*keys.values()))
    if not trials:
        which = f"of the classes {listing(keys)}" if own_class is None else "in meeg.epochs_at"
        if tiled:
            which += " that last as long as an epoch"
        raise InputError(
            f"has no events {which}. {existing(event_counts(events))} Correct meeg.events, or "
            "exclude it."
        )

    combinations = sorted({classes for _, classes in trials} - set(keys))
    codes = {name: code for code, name in enumerate([*keys, *combinations], 1)}
    samples = np.array([sample for sample, _ in trials])
    trial_codes = np.array([codes[classes] for _, classes in trials])
    _check_samples(samples, recording)
    columns = [samples + recording.raw.first_samp, np.zeros_like(samples), trial_codes]
    return np.column_stack(columns), codes


def _tiles(event: Event, settings: "MeegSettings", rate: float) -> Array:
    """Return onsets whose epochs follow each other without overlap, and end within the event."""
    length = round((settings.epoch_end - settings.epoch_start) * rate) / rate
    # An epoch that starts before its onset must still start within the event.
    lead = -min(settings.epoch_start, 0)
    available = event.duration + 0.5 / rate - settings.epoch_start - lead
    count = int(available // max(length, 1 / rate))
    return event.onset + lead + length * np.arange(count)


def _require_window(cut: Cut, settings: "MeegSettings") -> None:
    if settings.epoch_start < cut.start - 1e-6 or settings.epoch_end > cut.end + 1e-6:
        start = np.ceil(cut.start * 1e3 - 1e-3) / 1e3
        end = np.floor(cut.end * 1e3 + 1e-3) / 1e3
        raise InputError(
            f"holds epochs that are cut already, from {start + 0:g} to {end:g} s. Set "
            "meeg.epoch_start and meeg.epoch_end within that."
        )
