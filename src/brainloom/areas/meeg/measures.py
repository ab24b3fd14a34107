"""Each participant's spectra and rates of atoms, joined into measures. It needs no MNE."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainloom.areas.meeg.quality import cohort_figures
from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, listing, warn
from brainloom.io.files import read_sidecar
from brainloom.io.measures import Stored
from brainloom.io.models import load_model, save_model
from brainloom.io.records import Visit
from brainloom.io.spaces import Space
from brainloom.io.tables import Table
from brainloom.meeg.aperiodic import QUANTITIES
from brainloom.meeg.sensors import UNITS, Sensors
from brainloom.meeg.spectra import neighbours

TITLES = {"power": "power", "wpli": "weighted phase lag", "envelope": "envelope correlation"}
# The title and the unit of each value of the fit.
FIT_TITLES = {
    "exponent": ("exponent of the 1/f background", ""),
    "offset": ("offset of the 1/f background", "log10 of the density at 1 Hz"),
    "peakfrequency": ("peak frequency", "Hz"),
}
FIT_COLUMNS = ("condition", "channel", "exponent", "offset", "peak_frequency")
_DRAWN_HEAD = 0.095  # the radius of the outline in MNE's maps


@dataclass(frozen=True)
class Spectra:
    sensors: Sensors
    epochs: dict[str, int]  # of each condition
    bands: dict[str, list[float]]
    # By the condition's number, then `density`, `<band>/<quantity>` or a quantity of the 1/f fit.
    values: dict[str, Array]

    def get(self, condition: str, *keys: str) -> Array | None:
        return self.values.get("/".join([str(list(self.epochs).index(condition)), *keys]))

    def power_rows(self) -> Iterator[dict[str, Any]]:
        for condition, count in self.epochs.items():
            for band in self.bands:
                power = self.get(condition, band, "power")
                for name, value in zip(self.sensors.names, () if power is None else power):
                    cells = {"channel": name, "power": round(float(value), 4), "epochs": count}
                    yield {"condition": condition, "band": band} | cells

    def fit_rows(self) -> Iterator[dict[str, Any]]:
        for condition in self.epochs:
            columns = [self.get(condition, quantity) for quantity in QUANTITIES]
            fitted = [column.round(4) for column in columns if column is not None]
            for name, *values in zip(self.sensors.names, *fitted) if fitted else ():
                yield dict(zip(FIT_COLUMNS, (condition, name, *values)))


def save_spectra(path: PathLike, spectra: Spectra) -> None:
    # As lists, which keep their order.
    lists = {"epochs": list(spectra.epochs.items()), "bands": list(spectra.bands.items())}
    save_model(path, "spectra", lists | {"sensors": spectra.sensors.to_dict()}, spectra.values)


def load_spectra(path: PathLike) -> Spectra:
    stored = load_model(path, "spectra")
    sensors = Sensors.from_dict(stored.settings["sensors"])
    settings = stored.settings
    return Spectra(sensors, dict(settings["epochs"]), dict(settings["bands"]), stored.weights)


def power_unit(kind: str) -> str:
    return f"dB re 1 {'(fT/cm)' if kind == 'grad' else UNITS[kind][0]}²"


def every_sensor(sets: Sequence[Sensors]) -> Sensors:
    """Return the channels that any recording has, by name, each at its mean place."""
    kinds = sorted({sensors.kind for sensors in sets})
    if len(kinds) > 1:
        raise InputError(
            f"The recordings have different kinds of sensors ({listing(kinds)}), which cannot be "
            "compared. Set spectra.channel_type, or give each kind its own task."
        )
    places: dict[str, list[Array]] = {}
    for sensors in sets:
        is_located = sensors.located
        for name, place in zip(sensors.names, sensors.positions):
            places.setdefault(name, [])
            if is_located:
                places[name].append(place)
    names = sorted(places)
    positions = np.full((len(names), 3), np.nan)
    for row, name in enumerate(names):
        if places[name]:
            positions[row] = np.mean(places[name], axis=0)
    return Sensors(kinds[0], names, positions)


def on_sensors(values: Array, sensors: Sensors, all_sensors: Sensors) -> Array:
    """Spread one recording's vector or square matrix over all sensors, with NaN at the others."""
    rows = np.searchsorted(all_sensors.names, sensors.names)
    result = np.full((len(all_sensors.names),) * values.ndim, np.nan)
    result[np.ix_(*[rows] * values.ndim)] = values
    return result


def sensor_space(sensors: Sensors, form: str) -> Space:
    """Describe the sensors for the statistics: their places on a drawn head, and neighbours."""
    if not sensors.located or len(sensors.names) < 4:
        return Space(form, sensors.names, sensor_pairs=np.empty((0, 2), int))
    flat = sensors.flattened()
    # Gradiometers come in pairs at one site.
    distances = np.linalg.norm(flat[:, None] - flat, axis=2)
    earlier_at_site = np.triu(distances < 1e-3, 1).sum(axis=0)
    flat[:, 0] += 0.02 * earlier_at_site
    flat *= _DRAWN_HEAD / max(np.linalg.norm(flat, axis=1).max(), 1)
    places = np.pad(flat, ((0, 0), (0, 1)))
    return Space(form, sensors.names, positions=places, sensor_pairs=neighbours(flat))


def measure_of_rows(
    rows: Sequence[Array | None], space: Space, visits: Sequence[Visit], title: str, units: str
) -> Stored:
    """Stack the visits' rows. A visit without one is excluded, which the group analyses report."""
    kept = [number for number, row in enumerate(rows) if row is not None]
    if not kept:
        raise InputError(
            f"No recording gives the {title}: they are too short, or too slowly sampled. Leave "
            "that measure out, or see the warnings of its analysis."
        )
    lacking = [visit for visit, row in zip(visits, rows) if row is None]
    values = np.array([rows[number] for number in kept])
    return Stored(values, space, [visits[number] for number in kept], title, units, lacking)


def with_quality(
    stored: Stored, paths: Sequence[PathLike], visits: Sequence[Visit], condition: str
) -> Stored:
    """Add to a measure the quality figures from the sidecars of the visits' files."""
    figures = {
        tuple(visit): read_sidecar(path)["Quality"][condition] for visit, path in zip(visits, paths)
    }
    rows = [figures[tuple(visit)] for visit in stored.visits]
    return replace(stored, quality=cohort_figures(rows))


def spectral_measure(
    paths: Sequence[PathLike],
    visits: Sequence[Visit],
    condition: str,
    quantity: str,
    band: str = "",
) -> Stored:
    """Join the visits' values of a band's quantity; without a band, of the 1/f fit's."""
    keys = (band, quantity) if band else (quantity,)
    sets = []
    visit_values = []
    for path in paths:
        spectra = load_spectra(path)
        sets.append(spectra.sensors)
        visit_values.append(spectra.get(condition, *keys))
    all_sensors = every_sensor(sets)
    in_all = set.intersection(*(set(sensors.names) for sensors in sets))
    if lacking := sorted(set(all_sensors.names) - in_all):
        warn(f"Not every recording has the channels {listing(lacking)}.")

    is_matrix = quantity in ("wpli", "envelope")
    space = sensor_space(all_sensors, "matrix" if is_matrix else "vector")
    features = space.ends() if is_matrix else slice(None)
    rows: list[Array | None] = []
    for sensors, values in zip(sets, visit_values):
        rows.append(None if values is None else on_sensors(values, sensors, all_sensors)[features])
    if not band:
        return measure_of_rows(rows, space, visits, *FIT_TITLES[quantity])
    low, high = spectra.bands[band]
    title = f"{band} {TITLES[quantity]} ({low:g} to {high:g} Hz)"
    return measure_of_rows(rows, space, visits, title, "dB" if quantity == "power" else "")


def atom_measure(
    tables: Sequence[Table], visits: Sequence[Visit], condition: str, quantity: str, unit: str
) -> Stored:
    """Join the atoms' `rate` or `amplitude`, from each visit's table of rates."""
    rows: list[Array | None] = []
    for table in tables:
        of_condition = table.take(
            [row for row, name in enumerate(table.text("condition")) if name == condition]
        )
        rows.append(
            of_condition.numbers(quantity)
            if of_condition.rows and of_condition.numbers("seconds").all()
            else None
        )
    labelled = dict(zip(tables[0].text("atom"), tables[0].text("label")))
    names = [name if kind == "other" else f"{name} ({kind})" for name, kind in labelled.items()]
    units = "1/s" if quantity == "rate" else unit
    return measure_of_rows(rows, Space("vector", names), visits, f"{quantity} of atoms", units)
