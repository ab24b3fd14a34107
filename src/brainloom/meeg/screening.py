"""The automatic cleaning of a recording, on MNE's objects. Each type of sensor is judged apart."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.meeg import electrodes, transients
from brainloom.meeg.eyes import Eyes, find_eyes, ocular_activity
from brainloom.meeg.sensors import TYPES, UNITS, Sensors, sensors_of
from brainloom.meeg.survey import SLOW, Survey, good_stretches, take_survey

ARTEFACT = "BAD_artefact"
_FEWEST_WINDOWS = 10  # to know what is usual
_BLOCK = 5_000  # samples
Surveys = Mapping[str, tuple[list[str], Survey]]


def take_surveys(raw: Any) -> dict[str, tuple[list[str], Survey]]:
    """Survey the good sensors of each type, and name them. Too short a run gives none."""
    surveys = {}
    for kind in TYPES:
        if names := list(sensors_of(raw.info, kind)[0].names):
            survey = take_survey(raw, names)
            if len(survey.spans) >= _FEWEST_WINDOWS:
                surveys[kind] = names, survey
    return surveys


def _still_good(raw: Any, surveys: Surveys) -> Iterator[tuple[Sensors, Array, Survey]]:
    """Yield each type's sensors that are still good, with their rows and their survey."""
    for kind, (names, survey) in surveys.items():
        sensors, rows = sensors_of(raw.info, kind)
        if sensors.names:
            yield sensors, rows, survey.take([names.index(name) for name in sensors.names])


def _bands(survey: Survey, high_pass: float | None) -> list[Survey]:
    """Choose the bands to search. Slow artefacts do no harm if the user's filter removes them."""
    if high_pass and high_pass >= SLOW[1]:
        return [survey.fast]
    return [survey.slow, survey.fast]


def bad_channels(raw: Any, surveys: Surveys) -> dict[str, str]:
    """Find each faulty channel that is not marked yet, with the reason."""
    reasons: dict[str, str] = {}
    for sensors, _, survey in _still_good(raw, surveys):
        faults = electrodes.faulty_channels(survey, sensors.kind)
        reasons |= {sensors.names[row]: reason for row, reason in faults.items()}
        if sensors.kind == "eeg":
            sound = [row for row in range(len(sensors.names)) if row not in faults]
            for row, other in electrodes.bridged_channels(survey.take(sound)).items():
                reasons[sensors.names[sound[row]]] = f"bridged to {sensors.names[sound[other]]}"
    return reasons


def _faulty_windows(survey: Survey, high_pass: float | None) -> Array:
    """Mark the [channels, windows] in which a channel is unexplained by the others, or loose."""
    bands = _bands(survey, high_pass)
    unexplained = np.any([transients.stray_channels(band) for band in bands], axis=0)
    # A slow wave under one electrode also follows no other, but leaves the fast band as it is.
    loose = electrodes.loose_windows(survey) & electrodes.loose_windows(survey.fast)
    return unexplained | loose


def repair_channels(raw: Any, surveys: Surveys, high_pass: float | None) -> float:
    """Mend the seconds in which a few channels are faulty, in place.

    Returns their share of all channels' time.
    """
    masks = []
    for _, rows, survey in _still_good(raw, surveys):
        if len(rows) < electrodes.FEWEST_CHANNELS:
            continue
        faulty = _faulty_windows(survey, high_pass)
        masks.append(faulty)
        for start, stop in good_stretches(raw):
            in_stretch = (survey.spans[:, 0] >= start) & (survey.spans[:, 1] <= stop)
            if not faulty[:, in_stretch].any():
                continue
            signals = raw.get_data(rows, start, stop)
            spans = survey.spans[in_stretch] - start
            transients.repair(signals, faulty[:, in_stretch], spans, survey.usual_covariance)
            raw[rows, start:stop] = signals
    if not masks:
        return 0.0
    return float(np.vstack(masks).mean())


def sensor_noise(surveys: Surveys) -> float | None:
    """Return the noise floor in dB re 1 µV², fT² or (fT/cm)², as the mean of the sensor types."""
    decibels = []
    for kind, (names, survey) in surveys.items():
        if len(names) >= electrodes.FEWEST_CHANNELS:
            _, unit_factor = UNITS[kind]
            decibels.append(10 * np.log10(electrodes.noise_floor(survey) * unit_factor**2))
    return float(np.mean(decibels)) if decibels else None


def find_eyes_and_artefacts(
    raw: Any, surveys: Surveys, high_pass: float | None, averaged: bool
) -> tuple[dict[str, Eyes], Array]:
    """Find the eyes as each type of sensor sees them, and the spans [spans, 2] that stay spoilt.

    `averaged` says that the EEG will lose what all of its channels share.
    """
    eog_names = sensors_of(raw.info, "eog")[0].names
    eyes = {}
    spans = [np.empty((0, 2), int)]
    for sensors, rows, survey in _still_good(raw, surveys):
        eog = take_survey(raw, eog_names).slow.signals if eog_names else np.empty((0, 0))
        cleaner = np.eye(len(rows))
        if len(rows) >= electrodes.FEWEST_CHANNELS:
            eyes[sensors.kind] = find_eyes(survey, sensors, eog)
            cleaner = eyes[sensors.kind].cleaner
        if averaged and sensors.kind == "eeg" and len(rows) > 1:
            cleaner = cleaner - cleaner.mean(axis=0)
        bands = [band.mixed(cleaner) for band in _bands(survey, high_pass)]
        spoilt = transients.spoilt_windows(bands)
        spans.append(survey.spans[spoilt])
    return eyes, np.unique(np.vstack(spans), axis=0)


def remove_eyes(raw: Any, eyes: dict[str, Eyes]) -> None:
    """Subtract the ocular activity in place, a block at a time to save memory."""
    blocks = [(start, min(start + _BLOCK, raw.n_times)) for start in range(0, raw.n_times, _BLOCK)]
    for kind, seen in eyes.items():
        if not seen.components:
            continue
        rows = sensors_of(raw.info, kind)[1]
        sources = np.hstack([seen.filters @ raw.get_data(rows, *block) for block in blocks])
        activity = ocular_activity(sources, raw.info["sfreq"], good_stretches(raw))
        for start, stop in blocks:
            signals = raw.get_data(rows, start, stop)
            raw[rows, start:stop] = signals - seen.patterns @ activity[:, start:stop]


def mark_artefacts(raw: Any, spans: Array) -> None:
    """Annotate these spans [spans, 2] of samples as bad."""
    if len(spans):
        rate = raw.info["sfreq"]
        durations = (spans[:, 1] - spans[:, 0]) / rate
        raw.annotations.append(raw.first_time + spans[:, 0] / rate, durations, ARTEFACT)
