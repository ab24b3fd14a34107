"""Learning a dictionary from preprocessed runs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from brainloom.areas.meeg.clean_recordings import CleanRun, Trials
from brainloom.areas.meeg.models import Dictionary
from brainloom.arrays import Array, seeded
from brainloom.errors import InputError, blame, listing, warn
from brainloom.meeg.artefacts import label_atoms, learn_beside_artefacts
from brainloom.meeg.atom_search import learn_atoms
from brainloom.meeg.atoms import Atoms
from brainloom.meeg.coding import encode, energy, explained_variance, phase_randomised
from brainloom.meeg.ocular import OTHER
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
_REFERENCES = {"eog": 2, "ecg": 1}
_SCOUTED = 40_000  # samples, at most, behind the quick dictionaries that look for artefacts


def run_signals(
    run: CleanRun, target: Sensors, rate: float, condition: str | None, references: bool = False
) -> Iterator[Trials]:
    """The run's epochs or stretches, on the target's channels and at its rate.

    `references` adds two rows of EOG and one of ECG, which are zero where the run has none.
    """
    with blame(run.source):
        own, rows = sensors_of(run.info, choose_type(run.info, target.kind, ATOM_TYPES))
        mapping = to_sensors(own, target)
    for kind, count in _REFERENCES.items() if references else ():
        extra = sensors_of(run.info, kind)[1][:count].astype(int)
        rows, mapping = np.r_[rows, extra], block_diag(mapping, np.eye(count, len(extra)))
    if run.path.name.endswith("_epo.fif"):
        epochs = run.epochs()
        assert epochs.labels is not None
        kept = np.array([condition in (None, run.classes[label]) for label in epochs.labels])
        parts = [Trials(epochs.signals[kept][:, rows], epochs.onsets[kept], epochs.labels[kept])]
    else:
        parts = run.stretches(rows)  # type: ignore[assignment]
    same = own.names == target.names and not references
    for part in parts:
        if len(part.signals):
            signals = part.signals if same else mapping.astype(np.float32) @ part.signals
            yield replace(part, signals=resampled(signals, run.rate, rate))


def budget(settings: "AtomsSettings", samples: int, rate: float) -> int:
    return min(max(math.ceil(settings.max_rate * samples / rate - 1e-6), 1), samples)


def too_long(seconds: float, samples: int, rate: float) -> InputError:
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
    parts, width = [], len(sensors.names)
    for run in runs:
        own = [part.signals for part in run_signals(run, sensors, rate, condition, True)]
        # Scaled alike, no run outweighs the others.
        for rows in (slice(width), *(slice(row, row + 1) for row in range(width, width + 3))):
            views = [one[:, rows] for one in own]
            size = math.sqrt(sum(map(energy, views)) / max(sum(v.size for v in views), 1)) or 1.0
            for view in views:
                view /= size
        parts += own
    del own, views
    with blame(runs[0].source):
        if not parts:
            what = f"epochs of the class '{condition}'" if condition else "data outside bad spans"
            raise InputError(f"has no {what}. Correct meeg.events, or exclude it.")
        length, longest = max(round(settings.length * rate), 1), max(p.shape[2] for p in parts)
        if length > longest:
            raise too_long(settings.length, longest, rate)
        trials = _training_trials(parts, length, runs[0].path.name.endswith("_raw.fif"))
        length = min(length, trials.shape[2])
        held = np.arange(len(trials)) % _HELD_OUT == min(len(trials), _HELD_OUT) - 1
        held &= len(trials) > 1
        slots = budget(settings, trials.shape[2], rate)
        trials, tested, extra = trials[~held, :width], trials[held, :width], trials[~held, width:]
        some = np.arange(0, len(trials), -(-trials[:, 0].size // _SCOUTED))
        references = {"eog": extra[some, :2], "ecg": extra[some, 2:]}

        def labels_of(atoms: Atoms, signals: Array) -> list[str]:
            return label_atoms(atoms, sensors, rate, signals[some], references, slots)

        def scout(signals: Array) -> tuple[Atoms, list[str]]:
            shape = settings.n_atoms, length, slots
            found = learn_atoms(signals[some], *shape, seed=seed, restarts=1, max_iter=5)[0]
            return found, labels_of(found, signals)

        def learn(signals: Array, count: int) -> Atoms:
            options = {"seed": seed, "restarts": settings.restarts, **hooks}
            return learn_atoms(signals, count, length, slots, **options)[0]

        most, count = settings.max_artefacts, settings.n_atoms
        if most is None or most >= count:
            atoms, kept, removed = learn(trials, count), list[str](), dict[str, Any]()
        else:
            atoms, kept, removed = learn_beside_artefacts(
                trials.copy(), rate, count, most, scout, learn
            )
        labels = [*labels_of(atoms, trials)[: count - len(kept)], *kept]
    if most is not None and (found := count - labels.count(OTHER)) > most:
        warn(
            f"{found} of the {count} atoms still follow the eyes or the heart. Try meeg.ica: true."
        )
    if not held.any():
        warn("The data is too short to hold any out, so there is no held-out explained variance.")
    shuffled = phase_randomised(tested, seeded(seed, "surrogate"))
    explained = {
        name: explained_variance(data, encode(data, atoms, slots)) if len(data) else None
        for name, data in (("training", trials), ("held_out", tested), ("surrogate", shuffled))
    }
    notes: dict[str, Any] = {"explained_variance": explained, "trials": [len(trials), len(tested)]}
    notes |= {"labels": labels, **removed}
    return Dictionary(atoms.spatial, atoms.temporal, sensors, rate, notes)
