"""The spectra of one participant, visit and task, from their preprocessed runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.meeg.clean_recordings import CleanRun, common_sensors
from brainloom.areas.meeg.measures import Spectra
from brainloom.areas.meeg.tables import ALL
from brainloom.arrays import Array
from brainloom.errors import listing, warn
from brainloom.meeg import aperiodic, spectra
from brainloom.meeg.sensors import UNITS, Sensors, conformed

if TYPE_CHECKING:
    from brainloom.areas.meeg.settings import SpectraSettings

_FEWEST_EPOCHS = 5  # for connectivity


@dataclass
class _Condition:
    epochs: list[Array] = field(default_factory=list)
    # For each band: the runs' sum of envelope correlations, weighted by their epochs.
    envelopes: dict[str, Array] = field(default_factory=dict)


@dataclass
class _Envelopes:
    """One run's analytic signals in each condition and band, from which their coupling follows."""

    bands: dict[str, list[float]]
    rate: float
    # By condition and band: each stretch's [sensors, epochs, samples].
    parts: dict[tuple[str, str], list[Array]] = field(default_factory=dict)

    def add(self, signals: Array, samples: dict[str, Array]) -> None:
        """Filter a clean stretch as a whole, and keep the samples of each condition's epochs."""
        for band, (low, high) in self.bands.items():
            analytic = spectra.analytic_band(signals, self.rate, (low, high))
            # An envelope changes no faster than its band is wide.
            width = high - low
            step = max(int(self.rate / (2 * width)), 1)
            for condition, where in samples.items():
                epochs = analytic[:, where[:, ::step]]
                self.parts.setdefault((condition, band), []).append(epochs)

    def add_coupling_to(self, gathered: dict[str, _Condition]) -> None:
        """Add the run's envelope correlations to each condition's sum, weighted by its epochs."""
        for (condition, band), parts in self.parts.items():
            analytic = np.concatenate(parts, axis=1)
            sensors, epochs, _ = analytic.shape
            coupling = spectra.envelope_coupling(analytic.reshape(sensors, -1))
            sums = gathered[condition].envelopes
            sums[band] = sums.get(band, 0) + epochs * coupling


def _windows(
    run: CleanRun, rows: Array, trials: CleanRun | None, pooled: bool, seconds: float
) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Each clean stretch, and the samples [epochs, samples] of each condition's epochs in it."""
    size = round(seconds * run.rate)
    if trials:
        cut = trials.epochs()
        onsets = cut.onsets + trials.facts["EpochStart"]
        assert cut.members is not None
        members = dict(zip(trials.classes, cut.members.T))
    for stretch in run.stretches(rows):
        signals = stretch.signals[0]
        last = signals.shape[1] - size
        if trials:
            starts = np.round((onsets - stretch.onsets[0]) * run.rate).astype(int)
        else:
            starts = np.arange(0, last + 1, size)
        if pooled or not trials:
            members = {ALL: np.ones(len(starts), bool)}
        # Resampling moves the ends of a stretch by up to a sample each.
        inside = (starts >= -2) & (starts <= last + 2)
        samples = (starts[:, None] + np.arange(size)).clip(0, signals.shape[1] - 1)
        chosen = {name: samples[inside & member] for name, member in members.items()}
        yield signals, {name: where for name, where in chosen.items() if len(where)}


def measure_spectra(
    runs: Sequence[CleanRun],
    trials: Sequence[CleanRun],
    conditions: Sequence[str],
    settings: "SpectraSettings",
) -> Spectra:
    """Measure a visit's power and connectivity in each condition.

    `trials` are the runs' files of epochs; without them, the runs are cut into equal pieces.
    """
    sensors = common_sensors(runs, settings.channel_type)
    bands = dict(settings.bands)
    rate = min(run.rate for run in runs)
    seconds = settings.epoch_length
    if trials:
        options = trials[0].facts["Settings"]
        seconds = options["epoch_end"] - options["epoch_start"]
    usable = {name: band for name, band in bands.items() if band[1] <= rate / 2}
    if absent := [name for name in bands if name not in usable]:
        warn(f"At a sampling rate of {rate:g} Hz there is no band {listing(absent)}.")

    gathered = {name: _Condition() for name in conditions}
    is_pooled = list(conditions) == [ALL]
    _, unit_factor = UNITS[sensors.kind]
    methods = settings.connectivity if len(sensors.names) > 1 else []
    for run, run_epochs in zip_longest(runs, trials):
        rows = np.array([run.info["ch_names"].index(name) for name in sensors.names])
        envelopes = _Envelopes(usable if "envelope" in methods else {}, run.rate)
        for signals, samples in _windows(run, rows, run_epochs, is_pooled, seconds):
            signals *= unit_factor
            for name, where in samples.items():
                epochs = signals[:, where].swapaxes(0, 1)
                epochs = conformed(epochs, run.rate, rate, round(seconds * rate))
                gathered[name].epochs.append(epochs)
            if samples:
                envelopes.add(signals, samples)
        # Run by run, as a change of gain between runs would move all envelopes together.
        envelopes.add_coupling_to(gathered)

    low_pass = min(0.45 * rate, *(run.info["lowpass"] for run in runs))
    high_pass = max(run.info["highpass"] for run in runs)
    span = aperiodic.fitted_range(high_pass, low_pass)
    induced = settings.without_evoked and bool(trials)
    return _summarised(gathered, sensors, rate, bands, usable, methods, span, induced)


def _power_values(
    epochs: Array,
    flat: Array,
    rate: float,
    bands: dict[str, list[float]],
    span: tuple[float, float] | None,
) -> dict[str, Array]:
    """Measure each sensor's density, its power in each band, and the 1/f fit over `span`."""
    frequencies, density = spectra.power_density(epochs, rate)
    values = {"density": density.astype(np.float32)}
    for band, ends in bands.items():
        power = np.where(flat, np.nan, spectra.band_power(frequencies, density, ends))
        values[f"{band}/power"] = 10 * np.log10(power)
    if span:
        values |= aperiodic.fit_spectra(frequencies, density, span)
    return values


def _phase_lags(epochs: Array, rate: float, bands: dict[str, list[float]]) -> dict[str, Array]:
    """Measure the phase lag index in the bands that are at least one cycle per epoch wide."""
    samples = epochs.shape[2]
    resolved = {name: ends for name, ends in bands.items() if (ends[1] - ends[0]) * samples >= rate}
    if not resolved:
        return {}
    matrices = spectra.phase_lag(epochs, rate, list(resolved.values()))
    return {f"{band}/wpli": matrix for band, matrix in zip(resolved, matrices)}


def _summarised(
    gathered: dict[str, _Condition],
    sensors: Sensors,
    rate: float,
    bands: dict[str, list[float]],
    usable: dict[str, list[float]],
    methods: Sequence[str],
    span: tuple[float, float] | None,
    induced: bool,
) -> Spectra:
    """Measure each condition from the epochs that were gathered over the runs.

    `span` holds the frequencies of the 1/f fit. `induced` power lacks the evoked response.
    """
    counts = {}
    values: dict[str, Array] = {}
    for number, (name, condition) in enumerate(gathered.items()):
        count = sum(len(part) for part in condition.epochs)
        if count < (2 if induced else 1):
            counts[name] = 0
            continue
        counts[name] = count
        epochs = np.concatenate(condition.epochs)
        # A reference channel is flat, and so has no power to take the logarithm of.
        flat = np.asarray(~epochs.any(axis=(0, 2)))
        measured = spectra.without_average(epochs) if induced else epochs
        for key, power in _power_values(measured, flat, rate, usable, span).items():
            values[f"{number}/{key}"] = power
        if count < _FEWEST_EPOCHS:
            continue
        matrices = {
            f"{band}/envelope": total / count for band, total in condition.envelopes.items()
        }
        if "wpli" in methods:
            matrices |= _phase_lags(epochs, rate, usable)
        has_flat_sensor = flat | flat[:, None]
        for key, matrix in matrices.items():
            values[f"{number}/{key}"] = np.where(has_flat_sensor, np.nan, matrix).astype(np.float32)

    if empty := [name for name, count in counts.items() if not count]:
        warn(
            f"No whole epoch is left for these classes, so they have no spectra: {listing(empty)}. "
            "Shorten the epochs, or reject fewer."
        )
    few = [name for name, count in counts.items() if 0 < count < _FEWEST_EPOCHS]
    if methods and few:
        warn(f"Connectivity needs {_FEWEST_EPOCHS} epochs, so there is none for: {listing(few)}.")
    return Spectra(sensors, counts, bands, values)
