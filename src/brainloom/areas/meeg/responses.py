"""Each participant's responses to events, stored and joined into measures. It needs no MNE."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainloom.areas.meeg.measures import every_sensor, measure_of_rows, sensor_space
from brainloom.arrays import Array
from brainloom.errors import PathLike, listing, warn
from brainloom.io.measures import Stored
from brainloom.io.models import load_model, save_model
from brainloom.io.records import Visit
from brainloom.io.spaces import Space
from brainloom.meeg.courses import at_times, neighbours_in_time, shared_times, window_mean
from brainloom.meeg.sensors import UNITS, Sensors

AVERAGE = "evoked"  # the course that is no band's


@dataclass(frozen=True)
class Course:
    times: Array  # in seconds from the event
    mean: Array  # [sensors, times]
    error: Array  # its standard error over the epochs


@dataclass(frozen=True)
class Responses:
    sensors: Sensors
    baseline: tuple[float, float]
    epochs: dict[str, int]  # of each class
    courses: dict[tuple[str, str], Course]  # by class, and by `AVERAGE` or `<band>change`

    def amplitude_rows(self, windows: Mapping[str, Sequence[float]]) -> Iterator[dict[str, Any]]:
        for condition, count in self.epochs.items():
            course = self.courses.get((condition, AVERAGE))
            if course is None:
                continue
            for window, ends in windows.items():
                amplitudes = window_mean(course.mean, course.times, ends)
                for channel, amplitude in zip(self.sensors.names, amplitudes):
                    place = {"condition": condition, "window": window, "channel": channel}
                    yield place | {"amplitude": round(float(amplitude), 4), "epochs": count}


def save_responses(path: PathLike, responses: Responses) -> None:
    settings = {
        "sensors": responses.sensors.to_dict(),
        "baseline": responses.baseline,
        "epochs": list(responses.epochs.items()),
        "courses": list(responses.courses),
    }
    arrays = {
        f"{number}/{name}": values
        for number, course in enumerate(responses.courses.values())
        for name, values in vars(course).items()
    }
    save_model(path, "responses", settings, arrays)


def load_responses(path: PathLike) -> Responses:
    stored = load_model(path, "responses")
    courses = {}
    for number, (condition, name) in enumerate(stored.settings["courses"]):
        arrays = (stored.weights[f"{number}/{part}"] for part in ("times", "mean", "error"))
        courses[condition, name] = Course(*arrays)
    start, end = stored.settings["baseline"]
    sensors = Sensors.from_dict(stored.settings["sensors"])
    return Responses(sensors, (start, end), dict(stored.settings["epochs"]), courses)


def joined(
    recordings: Sequence[Responses], condition: str, name: str
) -> tuple[Sensors, Array, list[Array | None]]:
    """All sensors, the shared times, and each recording's course [sensors, times] or None.

    The times are the same for every class, so that classes can be compared.
    """
    sensors = every_sensor([responses.sensors for responses in recordings])
    grids = [
        course.times
        for responses in recordings
        for (_, kind), course in responses.courses.items()
        if kind == name
    ]
    times = shared_times(grids) if grids else np.empty(0)
    rows: list[Array | None] = []
    for responses in recordings:
        course = responses.courses.get((condition, name))
        if course is None:
            rows.append(None)
            continue
        values = np.full((len(sensors.names), len(times)), np.nan)
        places = np.searchsorted(sensors.names, responses.sensors.names)
        values[places] = at_times(course.mean, course.times, times)
        rows.append(values)
    return sensors, times, rows


def sensor_time_space(sensors: Sensors, times: Array) -> Space:
    """A feature for each sensor and time, sensor after sensor."""
    scalp = sensor_space(sensors, "vector")
    assert scalp.sensor_pairs is not None
    names = [f"{sensor} at {1000 * time:.1f} ms" for sensor in sensors.names for time in times]
    places = (
        np.full((len(sensors.names), 3), np.nan) if scalp.positions is None else scalp.positions
    )
    positions = np.repeat(places, len(times), axis=0)
    positions[:, 2] = np.tile(times, len(places))
    pairs = neighbours_in_time(scalp.sensor_pairs, len(places), len(times))
    return Space("vector", names, positions=positions, sensor_pairs=pairs)


def response_measure(
    paths: Sequence[PathLike],
    visits: Sequence[Visit],
    condition: str,
    quantity: str,
    band: str = "",
    window: tuple[str, Sequence[float]] | None = None,
) -> Stored:
    """The average, its mean in a named `window`, or the change of a `band`'s power."""
    recordings = list(map(load_responses, paths))
    sensors, times, courses = joined(recordings, condition, band + quantity if band else AVERAGE)
    shared = set.intersection(*(set(responses.sensors.names) for responses in recordings))
    if lacking := sorted(set(sensors.names) - shared):
        warn(f"Not every recording has the channels {listing(lacking)}.")
    units = "dB" if band else UNITS[sensors.kind][0]
    if window:
        name, ends = window
        rows = [None if row is None else window_mean(row, times, ends) for row in courses]
        title = f"{name} mean amplitude ({ends[0]:g} to {ends[1]:g} s)"
        return measure_of_rows(rows, sensor_space(sensors, "vector"), visits, title, units)

    # The baseline is 0 by construction, and would only add tests.
    tested = times > recordings[0].baseline[1] + 1e-6
    if tested.sum() < 2:
        tested[:] = True
    rows = [None if row is None else row[:, tested].ravel() for row in courses]
    title = f"change of {band} power from the baseline" if band else "evoked response"
    return measure_of_rows(rows, sensor_time_space(sensors, times[tested]), visits, title, units)
