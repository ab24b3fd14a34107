"""Atoms that are learned behind filters, and mapped back to the sensors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.meeg.atom_search import Fit, learn_atoms, update_waveforms
from brainloom.meeg.atoms import Atoms, unit_rows
from brainloom.meeg.coding import encode_projected
from brainloom.meeg.emphasis import Background, Encoder, Filters, trial_weights
from brainloom.meeg.ocular import OTHER

_FEWEST_DIRECTIONS = 8
_STEPS = 20  # of the final descent
_SCOUTED = 40_000  # samples, at most, behind the quick dictionaries that look for artefacts
_SCOUTS = 3


def _at_the_sensors(
    signals: Array, rate: float, filters: Filters, atoms: Atoms, slots: int
) -> tuple[Atoms, Array]:
    """The least-squares topographies and waveforms of the activations, and their scales."""
    filtered = filters.apply(signals, rate)
    roots = np.sqrt(trial_weights(filtered)).astype(np.float32)[:, None, None]
    projected = atoms.spatial.astype(np.float32) @ (roots * filtered)
    code = encode_projected(projected, atoms, slots, 5)

    # The flattening is symmetric, so it can act on the courses in place of all the channels.
    courses = code.courses(atoms.temporal, signals.shape[2])
    over_time = Filters(filters.frequencies, filters.gain, np.eye(len(atoms.spatial)))
    targets = (roots * over_time.apply(courses, rate) @ signals.swapaxes(1, 2)).sum(0, dtype=float)
    products = (courses @ courses.swapaxes(1, 2)).sum(axis=0, dtype=float)
    topographies = np.linalg.lstsq(products, targets, 1e-9)[0]
    idle = products.diagonal() == 0
    topographies[idle] = atoms.spatial[idle] @ np.linalg.pinv(filters.spatial).T

    # Behind the spatial filters alone, each source has its own waveform.
    sources = roots * ((atoms.spatial @ filters.spatial).astype(np.float32) @ signals)
    waveforms = atoms.temporal
    for _ in range(3):
        waveforms = update_waveforms(Fit(Atoms(atoms.spatial, waveforms), code, sources, 0.0))
    scales = np.linalg.norm(topographies, axis=1) * np.linalg.norm(waveforms, axis=1)
    signs = np.sign(np.take_along_axis(topographies, np.abs(topographies).argmax(1)[:, None], 1))
    return Atoms(signs * unit_rows(topographies), signs * unit_rows(waveforms)), scales


def learn_filtered(
    signals: Array,
    rate: float,
    filters: Filters,
    shape: tuple[int, int, int],
    max_iter: int = _STEPS,
    **options: Any,
) -> tuple[Atoms, Encoder]:
    """The atoms at the sensors, and their encoder.

    `shape` is the number of atoms, their length and their slots. The options are `learn_atoms`'s.
    """
    filtered = filters.apply(signals, rate)
    atoms = learn_atoms(filtered, *shape, max_iter=max_iter, whitened=True, **options)[0]
    mapped, scales = _at_the_sensors(signals, rate, filters, atoms, shape[2])
    return mapped, Encoder(filters, atoms, scales)


def scouted_trials(signals: Array) -> Array:
    return np.arange(0, len(signals), -(-signals[:, 0].size // _SCOUTED))


def choose_filters(
    signals: Array,
    rate: float,
    background: Background,
    shape: tuple[int, int, int],
    most: int | None,
    label: Callable[[Atoms], list[str]],
    seed: int,
) -> tuple[Filters, int]:
    """Filters behind which the eyes and the heart take up no more than `most` atoms.

    Where a quick dictionary has more, the next filters are blind to the weakest of them. Returns
    also how many topographies they are blind to.
    """
    directions = max(shape[0], _FEWEST_DIRECTIONS)
    avoided = np.empty((0, signals.shape[1]))
    filters = background.filters(directions, avoided)
    if most is None or most >= shape[0]:
        return filters, 0
    some = signals[scouted_trials(signals)]
    for _ in range(_SCOUTS):
        atoms = learn_filtered(some, rate, filters, shape, 5, seed=seed, restarts=1)[0]
        surplus = np.flatnonzero(np.array(label(atoms)) != OTHER)[most:]
        if not len(surplus) or 2 * (len(avoided) + len(surplus)) > len(background.whitener):
            break
        avoided = np.vstack([avoided, atoms.spatial[surplus]])
        filters = background.filters(directions, avoided)
    return filters, len(avoided)
