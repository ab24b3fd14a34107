"""Learning a dictionary from preprocessed runs, and encoding runs with it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.areas.meeg.clean_recordings import CleanRun, Trials
from brainloom.areas.meeg.models import Dictionary
from brainloom.arrays import Array, seeded
from brainloom.errors import InputError, blame, listing, warn
from brainloom.meeg.atom_search import learn_atoms
from brainloom.meeg.atoms import Atoms
from brainloom.meeg.coding import encode, energy, explained_variance, phase_randomised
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
_HELD_OUT = 5  # every fifth epoch or window


def _signals(
    run: CleanRun, target: Sensors, rate: float, condition: str | None
) -> Iterator[Trials]:
    """The run's epochs or stretches, on the target's channels and at its rate."""
    with blame(run.source):
        own, rows = sensors_of(run.info, choose_type(run.info, target.kind, ATOM_TYPES))
        mapping = to_sensors(own, target).astype(np.float32)
    if run.path.name.endswith("_epo.fif"):
        epochs = run.epochs()
        assert epochs.labels is not None
        kept = np.array([condition in (None, run.classes[label]) for label in epochs.labels])
        parts = [Trials(epochs.signals[kept][:, rows], epochs.onsets[kept], epochs.labels[kept])]
    else:
        parts = run.stretches(rows)  # type: ignore[assignment]
    for part in parts:
        if len(part.signals):
            signals = part.signals if own.names == target.names else mapping @ part.signals
            yield replace(part, signals=resampled(signals, run.rate, rate))


def _budget(settings: "AtomsSettings", samples: int, rate: float) -> int:
    return min(max(math.ceil(settings.max_rate * samples / rate - 1e-6), 1), samples)


def _too_long(seconds: float, samples: int, rate: float) -> InputError:
    return InputError(
        f"A waveform of {seconds:.3g} s is longer than the epochs or clean stretches, which last "
        f"{samples / rate:.3g} s at most. Lower atoms.length."
    )


def _training_trials(parts: list[Array], length: int, continuous: bool) -> Array:
    """Trials of one length. `parts` is emptied as they are copied, to save memory."""
    sizes = np.array([part.shape[2] for part in parts])
    window = int(sizes.min())
    if continuous:
        window = min(_WINDOW_LENGTHS * length, max(int(sizes.sum()) // _HELD_OUT, 2 * length))
        # The windows must be short enough that most of the data fills one.
        typical = np.sort(sizes)[np.searchsorted(np.cumsum(np.sort(sizes)), 0.2 * sizes.sum())]
        window = max(min(window, int(typical)), length)
    counts = [len(part) * (part.shape[2] // window) for part in parts]
    trials, row = np.empty((sum(counts), parts[0].shape[1], window), np.float32), 0
    while parts:
        part = parts.pop(0)
        for trial in part:
            for start in range(0, trial.shape[1] - window + 1, window):
                trials[row], row = trial[:, start : start + window], row + 1
    return trials


def learn_dictionary(
    runs: Sequence[CleanRun],
    condition: str | None,
    settings: "AtomsSettings",
    seed: int,
    **hooks: Any,
) -> Dictionary:
    """`hooks` are the progress and checkpoint callables of `learn_atoms`."""
    sets = []
    for run in runs:
        with blame(run.source):
            kind = choose_type(run.info, settings.channel_type, ATOM_TYPES)
            sets.append(sensors_of(run.info, kind)[0])
    sensors, rate = shared_sensors(sets), min(run.rate for run in runs)
    if unused := sorted({name for one in sets for name in one.names} - set(sensors.names)):
        warn(f"The atoms leave out channels that not all recordings have: {listing(unused)}.")
    parts = []
    for run in runs:
        own = [part.signals for part in _signals(run, sensors, rate, condition)]
        # Scaled alike, no run outweighs the others.
        size = math.sqrt(sum(map(energy, own)) / max(sum(one.size for one in own), 1)) or 1.0
        parts += [np.divide(one, size, out=one) for one in own]
    del own
    with blame(runs[0].source):
        if not parts:
            what = f"epochs of the class '{condition}'" if condition else "data outside bad spans"
            raise InputError(f"has no {what}. Correct meeg.events, or exclude it.")
        length, longest = max(round(settings.length * rate), 1), max(p.shape[2] for p in parts)
        if length > longest:
            raise _too_long(settings.length, longest, rate)
        trials = _training_trials(parts, length, runs[0].path.name.endswith("_raw.fif"))
        length = min(length, trials.shape[2])
        held = np.arange(len(trials)) % _HELD_OUT == min(len(trials), _HELD_OUT) - 1
        held &= len(trials) > 1
        trials, tested, slots = (
            trials[~held],
            trials[held],
            _budget(settings, trials.shape[2], rate),
        )
        atoms, _ = learn_atoms(
            *(trials, settings.n_atoms, length, slots),
            seed=seed,
            restarts=settings.restarts,
            **hooks,
        )
    if not held.any():
        warn("The data is too short to hold any out, so there is no held-out explained variance.")
    shuffled = phase_randomised(tested, seeded(seed, "surrogate"))
    explained = {
        name: explained_variance(data, encode(data, atoms, slots)) if len(data) else None
        for name, data in (("training", trials), ("held_out", tested), ("surrogate", shuffled))
    }
    notes = {"explained_variance": explained, "trials": [len(trials), len(tested)]}
    return Dictionary(atoms.spatial, atoms.temporal, sensors, rate, notes)


def encode_runs(
    runs: Sequence[CleanRun],
    condition: str | None,
    dictionary: Dictionary,
    settings: "AtomsSettings",
) -> tuple[list[dict[str, Any]], float]:
    """A row for each activation, and the variance that they explain."""
    atoms, rate = Atoms(dictionary.spatial, dictionary.temporal), dictionary.rate
    length, names = atoms.temporal.shape[1], dictionary.names
    rows, explained, total = [], 0.0, 0.0
    for run in runs:
        lengths, where = [], run.facts["Run"]
        for part in _signals(run, dictionary.sensors, rate, condition):
            lengths.append(part.signals.shape[2])
            if lengths[-1] < length:
                continue
            code = encode(part.signals, atoms, _budget(settings, lengths[-1], rate))
            explained, total = explained + code.gains.sum(), total + energy(part.signals)
            start = 0.0 if part.labels is None else run.facts["EpochStart"]
            for trial, atom, onset, amplitude in zip(*code.events()):
                row = {
                    "onset": round(part.onsets[trial] + start + onset / rate, 6),
                    "duration": round(length / rate, 6),
                    "trial_type": names[atom],
                    "amplitude": float(f"{amplitude:.6g}"),
                }
                if part.labels is not None:
                    row["condition"] = run.classes[part.labels[trial]]
                    row["latency"] = round(start + onset / rate, 6)
                rows.append(row | where)
        if lengths and max(lengths) < length:
            with blame(run.source):
                raise _too_long(length / rate, max(lengths), rate)
    if not total:
        warn(f"There is nothing to encode{f' of the class {condition}' if condition else ''}.")
    return rows, explained / (total or np.nan)
