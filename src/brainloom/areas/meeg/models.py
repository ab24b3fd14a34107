"""Saved dictionaries and decoders. Reading them needs neither torch nor MNE."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, warn
from brainloom.io.files import reading
from brainloom.io.models import load_model, save_model
from brainloom.meeg.atoms import Atoms
from brainloom.meeg.decoder import Decoder
from brainloom.meeg.ocular import OTHER, ocular_shapes
from brainloom.meeg.sensors import Sensors

# The preprocessing that a decoder records, to compare that of new data with.
PROTOCOL = ("epoch_start", "epoch_end", "baseline", "high_pass", "low_pass")


@dataclass(frozen=True)
class Dictionary:
    spatial: Array  # [atoms, sensors]
    temporal: Array  # [atoms, samples]
    sensors: Sensors
    rate: float
    notes: dict[str, Any]  # how it was learned, and how well it fits

    @property
    def names(self) -> list[str]:
        return [f"atom{number:02d}" for number in range(1, len(self.spatial) + 1)]

    @property
    def labels(self) -> list[str]:
        """Release 1edd94c stored none, so there the shapes alone decide."""
        if "labels" in self.notes:
            return list(self.notes["labels"])
        shapes = ocular_shapes(Atoms(self.spatial, self.temporal), self.sensors, self.rate)
        return ["ocular" if one else OTHER for one in shapes]

    def label_rows(self) -> list[dict[str, Any]]:
        frequencies, spectra = self.spectra()
        return [
            {"atom": name, "label": label}
            | {"peak_channel": self.sensors.names[np.abs(spatial).argmax()]}
            | {"peak_frequency": round(float(frequencies[spectrum.argmax()]), 2)}
            for name, label, spatial, spectrum in zip(
                self.names, self.labels, self.spatial, spectra
            )
        ]

    def spectra(self) -> tuple[Array, Array]:
        """Frequencies, and each waveform's share of its energy per hertz."""
        size = max(4 * self.temporal.shape[1], 256)
        power = np.abs(np.fft.rfft(self.temporal, size)) ** 2
        density = power / power.sum(axis=1, keepdims=True) * size / self.rate
        return np.fft.rfftfreq(size, 1 / self.rate), density


def save_dictionary(path: PathLike, one: Dictionary) -> None:
    settings = {"sensors": one.sensors.to_dict(), "rate": one.rate, "notes": one.notes}
    save_model(path, "atoms", settings, {"spatial": one.spatial, "temporal": one.temporal})


def load_dictionary(path: PathLike) -> Dictionary:
    stored = load_model(path, "atoms")
    with reading(path, "a dictionary"):
        spatial, temporal = stored.weights["spatial"], stored.weights["temporal"]
        sensors = Sensors.from_dict(stored.settings["sensors"])
        if spatial.shape != (len(temporal), len(sensors.names)) or temporal.ndim != 2:
            raise ValueError("its arrays do not fit together")
        rate = float(stored.settings["rate"])
        return Dictionary(spatial, temporal, sensors, rate, stored.settings["notes"])


def save_decoders(
    path: PathLike, kind: str, shared: dict[str, Any], decoders: Sequence[Decoder]
) -> None:
    """`kind` is `decoding` for one model, and `decoding folds` for those of a cross-validation."""
    weights = {
        f"{index}/{name}": values
        for index, decoder in enumerate(decoders)
        for name, values in decoder.weights.items()
    }
    save_model(path, kind, shared | {"decoders": [one.settings for one in decoders]}, weights)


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
    other = [key for key in PROTOCOL if trained["preprocessing"][key] != preprocessing[key]]
    text = ", ".join(f"meeg.{key}: {trained['preprocessing'][key]}" for key in other)
    if set(other) & set(PROTOCOL[:2]):
        raise InputError(f"was trained on other epochs. Set {text}.")
    if other:
        warn(f"The model was trained with {text}. With other settings it may do worse.")
