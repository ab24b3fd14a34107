"""Labelling the atoms of the eyes and the heart."""

from collections.abc import Mapping

import numpy as np

from brainloom.arrays import Array
from brainloom.meeg.atoms import Atoms, unit_rows
from brainloom.meeg.coding import encode
from brainloom.meeg.ocular import OTHER, ocular_shapes
from brainloom.meeg.sensors import Sensors

_FOLLOWS = 0.7  # the correlation with an EOG or ECG channel


def _follows(course: Array, references: Array) -> bool:
    """Whether some reference moves with a course [trials, samples] where that is strongest."""
    sizes = np.abs(course)
    if not sizes.any():
        return False
    active = sizes > 0.1 * np.quantile(sizes[sizes > 0], 0.99)
    own = unit_rows(references.swapaxes(0, 1)[:, active].astype(float))
    return bool((np.abs(own @ unit_rows(course[active][None])[0]) > _FOLLOWS).any())


def _beats(signal: Array, waveform: Array, rate: float) -> bool:
    """Whether a brief waveform recurs in [trials, samples] steadily, yet unlike a clock."""
    from scipy.signal import find_peaks

    if np.convolve(waveform**2, np.ones(max(round(0.12 * rate), 1))).max() < 0.6:
        return False
    gaps = []
    for trial in signal:
        scores = np.correlate(trial, waveform)
        gaps.append(np.diff(find_peaks(scores, scores.max() / 2, distance=max(0.3 * rate, 1))[0]))
    changes = np.concatenate([np.abs(np.diff(one)) / one[1:] for one in gaps])
    if len(changes) < max(10, len(signal) / 2):
        return False
    every = np.concatenate(gaps)
    low, middle, high = np.quantile(every, [0.1, 0.5, 0.9])
    return bool(np.mean(changes < 0.12) > 0.7 and 0.4 < middle / rate < 1.5 and high - low > 2)


def label_atoms(
    atoms: Atoms,
    sensors: Sensors,
    rate: float,
    signals: Array,
    references: Mapping[str, Array],
    slots: int,
) -> list[str]:
    """Call each atom `ocular`, `cardiac` or `other`.

    Parameters
    ----------
    atoms : Atoms
    sensors : Sensors
    rate : float
        In hertz.
    signals : ndarray, shape (trials, sensors, samples)
        Of about unit size.
    references : mapping of `eog` and `ecg` to ndarray, shape (trials, channels, samples)
        Zero in the trials of recordings that lack them.
    slots : int
        The most activations of an atom in a trial.

    Returns
    -------
    list of str
    """
    courses = encode(signals, atoms, slots, 2).courses(atoms.temporal, signals.shape[2])
    there = {kind: one.any(axis=(1, 2)) for kind, one in references.items()}
    labels = []
    for k, slow in enumerate(ocular_shapes(atoms, sensors, rate)):
        follows = {
            kind: _follows(courses[rows, k], references[kind][rows]) for kind, rows in there.items()
        }
        pulse = follows["ecg"] or (
            not there["ecg"].any()
            and _beats(atoms.spatial[k].astype(signals.dtype) @ signals, atoms.temporal[k], rate)
        )
        labels.append("cardiac" if pulse else "ocular" if slow or follows["eog"] else OTHER)
    return labels
