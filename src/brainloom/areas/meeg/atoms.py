"""Learning a dictionary from preprocessed runs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from brainloom.areas.meeg.clean_recordings import CleanRun, Trials
from brainloom.areas.meeg.models import ATOM_RESTARTS, Dictionary
from brainloom.arrays import Array, seeded
from brainloom.errors import InputError, blame, listing, warn
from brainloom.meeg.artefacts import label_atoms
from brainloom.meeg.atoms import Atoms
from brainloom.meeg.coding import encode, explained_variance, phase_randomised
from brainloom.meeg.emphasis import PASSBAND, measure_background
from brainloom.meeg.ocular import OTHER
from brainloom.meeg.recurrence import LEVEL, REPEATABLE, recurrence_p, repeatability
from brainloom.meeg.sensor_atoms import choose_filters, learn_filtered, scouted_trials
from brainloom.meeg.sensors import (
    ATOM_TYPES,
    Sensors,
    choose_type,
    resampled,
    sensors_of,
    shared_sensors,
    to_sensors,
)

if TYPE_CHECKING:
    from brainloom.areas.meeg.settings import AtomsSettings

_WINDOW_LENGTHS = 20  # continuous data is learned from in windows of this many waveforms
_HELD_OUT = 5  # every fifth run, epoch or window
_FEWEST_RUNS = 3  # to hold out whole ones
_REFERENCES = {"eog": 2, "ecg": 1}
_MOST_SAMPLES = 600_000  # of all runs together, so that a large cohort fits in memory
_TIME_BINS = 10


def run_signals(
    run: CleanRun, target: Sensors, rate: float, condition: str | None, references: bool = False
) -> Iterator[Trials]:
    """Yield the run's epochs or stretches, on the target's channels and at its rate.

    `references` adds two rows of EOG and one of ECG, which are zero where the run has none.
    """
    with blame(run.source):
        run_sensors, rows = sensors_of(run.info, choose_type(run.info, target.kind, ATOM_TYPES))
        mapping = to_sensors(run_sensors, target)
    if references:
        for kind, count in _REFERENCES.items():
            _, reference_rows = sensors_of(run.info, kind)
            reference_rows = reference_rows[:count].astype(int)
            rows = np.concatenate([rows, reference_rows])
            mapping = block_diag(mapping, np.eye(count, len(reference_rows)))
    if run.holds_epochs:
        epochs = run.epochs()
        assert epochs.members is not None
        kept = epochs.members[:, run.classes.index(condition)] if condition else slice(None)
        parts = [Trials(epochs.signals[kept][:, rows], epochs.onsets[kept], epochs.members[kept])]
    else:
        parts = run.stretches(rows)  # type: ignore[assignment]
    needs_no_mapping = run_sensors.names == target.names and not references
    for part in parts:
        if len(part.signals):
            signals = (
                part.signals if needs_no_mapping else mapping.astype(np.float32) @ part.signals
            )
            yield replace(part, signals=resampled(signals, run.rate, rate))


def budget(settings: "AtomsSettings", samples: int, rate: float) -> int:
    """Return the most activations that an atom may have in a trial of so many samples."""
    allowed = math.ceil(settings.max_rate * samples / rate - 1e-6)
    return min(max(allowed, 1), samples)


def too_long(seconds: float, samples: int, rate: float) -> InputError:
    return InputError(
        f"A waveform of {seconds:.3g} s is longer than the epochs or clean stretches, which last "
        f"{samples / rate:.3g} s at most. Lower atoms.length."
    )


@dataclass(frozen=True)
class _Pool:
    """Trials of one length from all runs."""

    signals: Array  # [trials, sensors, samples]
    references: Array  # [trials, 3, samples]: EOG and ECG
    runs: Array  # the number of each trial's run


def _window(sizes: Array, length: int) -> int:
    """Choose the samples of a trial of continuous data, whose stretches have these sizes."""
    total = int(sizes.sum())
    window = min(_WINDOW_LENGTHS * length, max(total // _HELD_OUT, 2 * length))
    # The windows must be so short that the stretches with four fifths of the data fill one.
    ascending = np.sort(sizes)
    short_stretch = ascending[np.searchsorted(np.cumsum(ascending), 0.2 * total)]
    return max(min(window, int(short_stretch)), length)


def _share_of(parts: list[Array], samples: int) -> list[Array]:
    """Take about so many samples of a run's epochs or stretches, spread over all of it."""
    total = sum(part[:, 0].size for part in parts)
    step = math.ceil(total / samples)
    if step <= 1:
        return parts
    if len(parts[0]) > 1:
        return [epochs[::step].copy() for epochs in parts]
    piece_length = max(samples // 4, 1)
    pieces = []
    for stretch in parts:
        pieces += np.array_split(stretch, math.ceil(stretch.shape[2] / piece_length), axis=2)
    return [piece.copy() for piece in pieces[::step]]


def _scale(parts: list[Array], rows: slice) -> None:
    """Divide these channels of a run by their usual size, so that no run outweighs the others.

    The size is that of the steps between samples, which leaves out drift. Its median over time
    leaves out artefacts.
    """
    pieces = [np.zeros(1)]
    for part in parts:
        if part.shape[2] > 1:
            steps = np.diff(part[:, rows].astype(float))
            pieces.append(np.sqrt(np.mean(steps**2, axis=1)).ravel())
    sizes = np.concatenate(pieces)
    not_flat = sizes > 1e-3 * sizes.max()
    usual_size = np.median(sizes[not_flat]) if sizes.any() else 1.0
    for part in parts:
        part[:, rows] /= usual_size


def _pool(
    runs: Sequence[CleanRun], condition: str | None, sensors: Sensors, rate: float, seconds: float
) -> _Pool:
    """Cut all runs into trials of one length, each run scaled to the same size."""
    width = len(sensors.names)
    length = max(round(seconds * rate), 1)
    share = max(_MOST_SAMPLES // len(runs), 4 * _WINDOW_LENGTHS * length)
    parts: list[tuple[int, Array]] = []
    for number, run in enumerate(runs):
        pieces = [part.signals for part in run_signals(run, sensors, rate, condition, True)]
        pieces = _share_of(pieces, share)
        # The sensors share a scale, and each channel of EOG and ECG has its own.
        _scale(pieces, slice(width))
        for row in range(width, width + sum(_REFERENCES.values())):
            _scale(pieces, slice(row, row + 1))
        parts += [(number, piece) for piece in pieces]
    with blame(runs[0].source):
        if not parts:
            what = f"epochs of the class '{condition}'" if condition else "data outside bad spans"
            raise InputError(f"has no {what}. Correct meeg.events, or exclude it.")
        sizes = np.array([part.shape[2] for _, part in parts])
        if length > sizes.max():
            raise too_long(seconds, sizes.max(), rate)

    window = int(sizes.min()) if runs[0].holds_epochs else _window(sizes, length)
    trials = []
    numbers = []
    for number, part in parts:
        for start in range(0, part.shape[2] - window + 1, window):
            trials.append(part[..., start : start + window])
            numbers += [number] * len(part)
    joined = np.concatenate(trials)
    return _Pool(joined[:, :width], joined[:, width:], np.array(numbers))


def _held_out(runs: Array) -> tuple[Array, str]:
    """Mark the trials that test the dictionary, and say whether they are `runs` or `trials`."""
    names, units = np.unique(runs, return_inverse=True)
    kind = "runs"
    if len(names) < _FEWEST_RUNS:
        kind = "trials"
        units = np.arange(len(runs))
    count = units.max() + 1
    if count == 1:
        return np.zeros(len(runs), bool), kind
    # The last of every five, or of fewer than five the last.
    return units % _HELD_OUT == min(count, _HELD_OUT) - 1, kind


def _passband(runs: Sequence[CleanRun], rate: float) -> tuple[float, float]:
    """Choose the band to flatten. What the runs' own filters removed must not be raised again."""
    high = min(rate / 2, *(run.info["lowpass"] for run in runs))
    low = max(run.info["highpass"] for run in runs)
    if low >= PASSBAND[1] or high <= 2 * PASSBAND[0]:
        return max(low, 0.1), high
    return max(low, PASSBAND[0]), min(high, PASSBAND[1])


def _activity(signals: Array, atoms: Atoms, slots: int) -> list[list[float]]:
    """Return each atom's mean activation in each tenth of a trial, as [atoms, bins]."""
    _, atom_numbers, onsets, amplitudes = encode(signals, atoms, slots).events()
    bins = _TIME_BINS * onsets // (signals.shape[2] - atoms.temporal.shape[1] + 1)
    sums = np.zeros((len(atoms.spatial), _TIME_BINS))
    np.add.at(sums, (atom_numbers, bins), amplitudes)
    return (sums / len(signals)).round(4).tolist()


def _assessment(
    training: Array, tested: Array, atoms: Atoms, slots: int, repeats: Array, seed: int
) -> dict[str, Any]:
    """Test a dictionary, and return its notes. Signals and atoms are those behind the filters."""
    surrogate = phase_randomised(tested, seeded(seed, "surrogate"))
    parts = {"training": training, "held_out": tested, "surrogate": surrogate}
    activity = {}
    explained: dict[str, float | None] = dict.fromkeys(parts)
    for name, signals in parts.items():
        if not len(signals):
            continue
        explained[name] = explained_variance(signals, encode(signals, atoms, slots))
        if name != "surrogate":
            activity[name] = _activity(signals, atoms, slots)

    p_values = recurrence_p(tested, atoms, seeded(seed, "recurrence"))
    if np.isnan(p_values).all():
        warn("Too little data is left over to test whether the atoms recur.")
    evidence = [
        {
            "p_recurs": float(p),
            "repeatability": round(float(correlation), 3),
            "found": bool(p <= LEVEL and correlation >= REPEATABLE),
        }
        for p, correlation in zip(p_values, repeats)
    ]
    return {
        "explained_variance": explained,
        "trials": [len(training), len(tested)],
        "evidence": evidence,
        "activity": activity,
    }


def _shared_sensors(runs: Sequence[CleanRun], channel_type: str) -> Sensors:
    """Choose the dictionary's channels, and warn of those that it leaves out."""
    sets = []
    names: set[str] = set()
    for run in runs:
        with blame(run.source):
            sensors, _ = sensors_of(run.info, choose_type(run.info, channel_type, ATOM_TYPES))
        sets.append(sensors)
        names.update(sensors.names)
    shared = shared_sensors(sets)
    if unused := sorted(names - set(shared.names)):
        warn(f"The atoms leave out channels that not all recordings have: {listing(unused)}.")
    return shared


def _activity_times(run: CleanRun, onsets: int, rate: float) -> list[float]:
    """Return the middle of each bin of `_activity`, for trials with so many possible onsets."""
    start = run.facts["EpochStart"] if run.holds_epochs else 0
    bin_seconds = onsets / rate / _TIME_BINS
    times = start + bin_seconds * (np.arange(_TIME_BINS) + 0.5)
    return times.round(4).tolist()


def learn_dictionary(
    runs: Sequence[CleanRun],
    condition: str | None,
    settings: "AtomsSettings",
    seed: int,
    **hooks: Any,
) -> Dictionary:
    """Learn atoms from most of the runs' data, label them, and test them on the rest.

    `hooks` are the progress and checkpoint callables of `learn_atoms`.
    """
    sensors = _shared_sensors(runs, settings.channel_type)
    rate = min(run.rate for run in runs)
    pool = _pool(runs, condition, sensors, rate, settings.length)
    held, held_kind = _held_out(pool.runs)
    trials = pool.signals[~held]
    samples = trials.shape[2]
    slots = budget(settings, samples, rate)
    length = min(max(round(settings.length * rate), 1), samples)
    shape = settings.n_atoms, length, slots

    scouted = scouted_trials(trials)
    eog_and_ecg = pool.references[~held][scouted]
    references = {"eog": eog_and_ecg[:, :2], "ecg": eog_and_ecg[:, 2:]}

    def labels_of(atoms: Atoms) -> list[str]:
        return label_atoms(atoms, sensors, rate, trials[scouted], references, slots)

    with blame(runs[0].source):
        background = measure_background(trials, rate, _passband(runs, rate))
        filters, avoided = choose_filters(
            trials, rate, background, shape, settings.max_artefacts, labels_of, seed
        )
        atoms, encoder = learn_filtered(
            trials, rate, filters, shape, seed=seed, restarts=ATOM_RESTARTS, **hooks
        )
    labels = labels_of(atoms)
    artefacts = len(labels) - labels.count(OTHER)
    if artefacts > settings.max_artefacts:
        warn(
            f"{artefacts} of the {len(labels)} atoms still follow the eyes or the heart. Try "
            "meeg.ica: true."
        )

    filtered = filters.apply(pool.signals, rate)
    repeats = repeatability(trials, rate, filters, atoms, slots, seed)
    notes = _assessment(filtered[~held], filtered[held], encoder.atoms, slots, repeats, seed)
    notes |= {
        "labels": labels,
        "projected_out": avoided,
        "held_out": held_kind,
        "activity_times": _activity_times(runs[0], samples - length + 1, rate),
    }
    return Dictionary(atoms.spatial, atoms.temporal, sensors, rate, notes, encoder)
