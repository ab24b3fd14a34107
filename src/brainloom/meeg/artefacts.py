"""Labelling the atoms of the eyes and the heart, and keeping them from filling a dictionary."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.meeg.atoms import Atoms, unit_rows
from brainloom.meeg.coding import encode
from brainloom.meeg.ocular import OTHER, ocular_shapes
from brainloom.meeg.sensors import Sensors

_FOLLOWS = 0.7  # the correlation with an EOG or ECG channel
_DISTINCT = 0.6  # how much of a topography must be new, for it to be projected out
HIGH_PASS = 5.0  # hertz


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


def _remove(signals: Array, basis: Array, high_pass: float | None, rate: float) -> None:
    from scipy.signal import butter, sosfiltfilt

    sections = butter(4, high_pass, "highpass", fs=rate, output="sos") if high_pass else None
    for trial in signals:
        trial -= basis.T @ (basis @ trial)
        if high_pass:
            trial[:] = sosfiltfilt(sections, trial, padlen=min(round(rate), trial.shape[1] - 1))
            # Without the slow waves, one person's muscles would outweigh everybody's rhythms.
            trial /= trial.std() or 1


def learn_beside_artefacts(
    signals: Array,
    rate: float,
    count: int,
    most: int,
    scout: Callable[[Array], tuple[Atoms, list[str]]],
    learn: Callable[[Array, int], Atoms],
) -> tuple[Atoms, list[str], dict[str, Any]]:
    """Learn `count` atoms, of which artefacts may take `most`.

    Where a quick first dictionary has more, the strongest distinct ones are kept. The distinct
    directions of their topographies are projected out before the other atoms are learned.
    People's eyes differ, so that may not be enough. Then slow waves are filtered out as well.

    Parameters
    ----------
    signals : ndarray, shape (trials, sensors, samples)
        Changed in place, if anything is removed.
    rate : float
        In hertz.
    count, most : int
    scout : callable
        A quick dictionary of some signals, from the strongest atom down, and its labels.
    learn : callable
        A thorough dictionary of some signals, with so many atoms.

    Returns
    -------
    atoms : Atoms
        Those that were kept come last.
    labels : list of str
        Of those that were kept.
    notes : dict
        `projected_out`, the number of directions, and the `high_pass` in hertz or None.
    """
    kept: list[tuple[Array, Array, str]] = []
    basis, room = np.empty((0, signals.shape[1])), min(most, count - 1)
    high_pass = None
    for again in (False, True):
        found, labels = scout(signals)
        bad = [k for k, name in enumerate(labels) if name != OTHER]
        if len(bad) <= most - len(kept):
            break
        high_pass = HIGH_PASS if again and "ocular" in labels and rate > 4 * HIGH_PASS else None
        # Each direction costs the other atoms a part of their topographies.
        for k in (k for k in bad if not (high_pass and labels[k] == "ocular")):
            new = found.spatial[k] - basis.T @ (basis @ found.spatial[k])
            if (size := np.linalg.norm(new)) > _DISTINCT and 4 * len(basis) < signals.shape[1] - 3:
                basis = np.r_[basis, new[None] / size]
                kept += [(found.spatial[k], found.temporal[k], labels[k])][: room - len(kept)]
        _remove(signals, basis.astype(signals.dtype), high_pass, rate)
    atoms = learn(signals, count - len(kept))
    spatial = np.vstack([atoms.spatial, *(one[0] for one in kept)])
    temporal = np.vstack([atoms.temporal, *(one[1] for one in kept)])
    notes = {"projected_out": len(basis), "high_pass": high_pass}
    return Atoms(spatial, temporal), [one[2] for one in kept], notes
