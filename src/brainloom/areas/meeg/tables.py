"""The tables that go with a recording: events, channels and ICA labels."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from brainloom.errors import InputError, PathLike, suggestion
from brainloom.io.cells import ID_COLUMNS
from brainloom.io.records import label, participant_label
from brainloom.io.sheet import ENTITY_COLUMNS
from brainloom.io.tables import Table, read_table

_BIDS_TYPES = {"eeg": "eeg", "ecg": "ecg", "emg": "emg", "trig": "stim", "ref": "misc"}
_BIDS_TYPES |= dict.fromkeys(("eog", "heog", "veog"), "eog")


@dataclass(frozen=True)
class Event:
    onset: float  # in seconds from the recording's first sample
    duration: float
    names: tuple[str, ...]  # what a class may call it by; the first is shown


def read_events(path: PathLike) -> list[Event]:
    """A BIDS events table. An event is known by its `trial_type`, its `value`, and both joined."""
    table = read_table(path)
    onsets = table.numbers("onset")
    durations = table.numbers("duration") if table.find("duration") else np.zeros(len(onsets))
    columns = [table.text(name) for name in ("trial_type", "value") if table.find(name)]
    if not columns:
        raise InputError("has no column 'trial_type' or 'value'. Name the events in one.", path)
    events = []
    for line, onset, duration, *cells in zip(table.lines, onsets, durations, *columns):
        names = [cell for cell in cells if cell]
        if names and not np.isfinite(onset):
            raise InputError(f"line {line} has no onset. Give it in seconds, or remove it.", path)
        if names:
            joined = ["/".join(names)] * (len(names) > 1)
            events.append(
                Event(
                    float(onset),
                    float(duration) if 0 < duration < np.inf else 0.0,
                    (*names, *joined),
                )
            )
    return events


def _statuses(table: Table) -> list[str]:
    statuses = [cell.casefold() for cell in table.text("status")]
    for line, status in zip(table.lines, statuses):
        if status not in ("good", "bad", ""):
            raise InputError(
                f"line {line}: '{status}' is not a status. Write good or bad.", table.path
            )
    return statuses


def read_channels(path: PathLike) -> tuple[dict[str, str], list[str]]:
    """From a BIDS channels table, the types of all but MEG channels, and the bad channels."""
    table = read_table(path)
    names = table.text("name")
    kinds = [cell.casefold() for cell in table.text("type")] if table.find("type") else []
    types = {
        name: _BIDS_TYPES.get(kind, "misc")
        for name, kind in zip(names, kinds)
        if kind and not kind.startswith("meg")
    }
    statuses = _statuses(table) if table.find("status") else []
    return types, [name for name, status in zip(names, statuses) if status == "bad"]


@dataclass(frozen=True)
class ComponentLabel:
    line: int
    entities: Mapping[str, str]  # those of the run that it is about
    component: int
    bad: bool


def read_component_labels(path: PathLike) -> list[ComponentLabel]:
    table = read_table(path)
    people = table.find(*ID_COLUMNS)
    if people is None:
        hint = suggestion("participant_id", table.columns)
        raise InputError(f"has no column 'participant_id'. {hint}", path)
    columns = {key: table.labels(name) for name, key in ENTITY_COLUMNS.items() if table.find(name)}
    rows = zip(table.lines, table.labels(people), table.numbers("component"), _statuses(table))
    labels = []
    for row, (line, person, component, status) in enumerate(rows):
        if not (person and status and component >= 0 and float(component).is_integer()):
            raise InputError(
                f"line {line} needs a participant, a component's number and a status. Complete "
                "it, or remove it.",
                path,
            )
        entities = {"sub": participant_label(person)} | {
            key: label(cells[row].removeprefix(f"{key}-"))
            for key, cells in columns.items()
            if cells[row]
        }
        labels.append(ComponentLabel(line, entities, int(component), status == "bad"))
    return labels
