"""Saved dictionaries and decoders. Reading them needs neither torch nor MNE."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, warn
from brainloom.io.files import reading
from brainloom.io.models import load_model, save_model
from brainloom.meeg.atoms import Atoms, atom_correlations
from brainloom.meeg.decoder import Decoder
from brainloom.meeg.emphasis import Encoder, Filters
from brainloom.meeg.ocular import OTHER, ocular_shapes
from brainloom.meeg.sensors import Sensors

# The preprocessing that a decoder records, to compare that of new data with.
PROTOCOL = ("epoch_start", "epoch_end", "baseline", "high_pass", "low_pass", "remove_eyes")
ATOM_RESTARTS = 3  # the starts of a dictionary's search, of which the best is kept
_WITH_FILTERS = 2  # the format version of a dictionary


@dataclass(frozen=True)
class Dictionary:
    spatial: Array  # [atoms, sensors]
    temporal: Array  # [atoms, samples]
    sensors: Sensors
    rate: float
    notes: dict[str, Any]  # how it was learned, and how well it fits
    encoder: Encoder | None = None  # without one, the atoms are fitted to the signals as they are

    @property
    def names(self) -> list[str]:
        return [f"atom{number:02d}" for number in range(1, len(self.spatial) + 1)]

    @property
    def labels(self) -> list[str]:
        """The atoms' labels. Release 1edd94c stored none, so there the shapes alone decide."""
        if "labels" in self.notes:
            return list(self.notes["labels"])
        shapes = ocular_shapes(Atoms(self.spatial, self.temporal), self.sensors, self.rate)
        return ["ocular" if is_ocular else OTHER for is_ocular in shapes]

    @property
    def evidence(self) -> list[dict[str, Any]]:
        """For each atom, whether it recurs and repeats. Dictionaries of 0.1.0 were not tested."""
        return list(self.notes.get("evidence", [{}] * len(self.spatial)))

    def correlations(self) -> Array:
        atoms = Atoms(self.spatial, self.temporal)
        return atom_correlations(atoms, atoms)

    def activity_rows(self) -> list[dict[str, Any]]:
        """Each atom's mean activation over the course of a trial, in training and held-out data."""
        rows = []
        for data, activity in self.notes.get("activity", {}).items():
            for name, means in zip(self.names, activity):
                for time, mean in zip(self.notes["activity_times"], means):
                    rows.append({"atom": name, "data": data, "time": time, "activation": mean})
        return rows

    def label_rows(self) -> list[dict[str, Any]]:
        frequencies, spectra = self.spectra()
        labels = self.labels
        evidence = self.evidence
        rows = []
        for atom, name in enumerate(self.names):
            peak_channel = np.abs(self.spatial[atom]).argmax()
            peak_frequency = frequencies[spectra[atom].argmax()]
            row = {
                "atom": name,
                "label": labels[atom],
                "peak_channel": self.sensors.names[peak_channel],
                "peak_frequency": round(float(peak_frequency), 2),
            }
            rows.append(row | evidence[atom])
        return rows

    def spectra(self) -> tuple[Array, Array]:
        """Frequencies, and each waveform's share of its energy per hertz."""
        size = max(4 * self.temporal.shape[1], 256)
        power = np.abs(np.fft.rfft(self.temporal, size)) ** 2
        density = power / power.sum(axis=1, keepdims=True) * size / self.rate
        return np.fft.rfftfreq(size, 1 / self.rate), density


def save_dictionary(path: PathLike, dictionary: Dictionary) -> None:
    settings = {
        "sensors": dictionary.sensors.to_dict(),
        "rate": dictionary.rate,
        "notes": dictionary.notes,
    }
    weights = {"spatial": dictionary.spatial, "temporal": dictionary.temporal}
    if encoder := dictionary.encoder:
        weights |= {
            "filter_frequencies": encoder.filters.frequencies,
            "filter_gain": encoder.filters.gain,
            "filter_spatial": encoder.filters.spatial,
            "filtered_spatial": encoder.atoms.spatial,
            "filtered_temporal": encoder.atoms.temporal,
            "scales": encoder.scales,
        }
    # A release that knows no filters must refuse the file, and not encode without them.
    save_model(path, "atoms", settings, weights, _WITH_FILTERS if encoder else 1)


def _stored_encoder(weights: Mapping[str, Array]) -> Encoder:
    filters = Filters(
        weights["filter_frequencies"], weights["filter_gain"], weights["filter_spatial"]
    )
    atoms = Atoms(weights["filtered_spatial"], weights["filtered_temporal"])
    if (atoms.spatial @ filters.spatial).shape != weights["spatial"].shape:
        raise ValueError("its filters do not fit its atoms")
    return Encoder(filters, atoms, weights["scales"])


def load_dictionary(path: PathLike) -> Dictionary:
    stored = load_model(path, "atoms", _WITH_FILTERS)
    with reading(path, "a dictionary"):
        spatial = stored.weights["spatial"]
        temporal = stored.weights["temporal"]
        sensors = Sensors.from_dict(stored.settings["sensors"])
        if spatial.shape != (len(temporal), len(sensors.names)) or temporal.ndim != 2:
            raise ValueError("its arrays do not fit together")
        rate = float(stored.settings["rate"])
        encoder = _stored_encoder(stored.weights) if stored.version == _WITH_FILTERS else None
        return Dictionary(spatial, temporal, sensors, rate, stored.settings["notes"], encoder)


def save_decoders(
    path: PathLike, kind: str, shared: dict[str, Any], decoders: Sequence[Decoder]
) -> None:
    """`kind` is `decoding` for one model, and `decoding folds` for those of a cross-validation."""
    weights = {
        f"{index}/{name}": values
        for index, decoder in enumerate(decoders)
        for name, values in decoder.weights.items()
    }
    save_model(
        path, kind, shared | {"decoders": [decoder.settings for decoder in decoders]}, weights
    )


def load_decoders(path: PathLike, kind: str) -> tuple[dict[str, Any], list[Decoder]]:
    stored = load_model(path, kind)
    with reading(path, "a decoder"):
        decoders = [Decoder(settings, {}) for settings in stored.settings.pop("decoders")]
        for key, values in stored.weights.items():
            index, name = key.split("/", 1)
            decoders[int(index)].weights[name] = values
    return stored.settings, decoders


def check_protocol(trained: Mapping[str, Any], preprocessing: Mapping[str, Any]) -> None:
    """Refuse epochs from another window than a saved model's, and warn of other filters."""
    # The models of 0.1.0 saw the eyes, and do not say so.
    original = {"remove_eyes": False} | trained["preprocessing"]
    changed = [key for key in PROTOCOL if original[key] != preprocessing[key]]
    text = ", ".join(f"meeg.{key}: {original[key]}" for key in changed)
    if set(changed) & set(PROTOCOL[:2]):
        raise InputError(f"was trained on other epochs. Set {text}.")
    if changed:
        warn(f"The model was trained with {text}. With other settings it may do worse.")
