"""Which activations stand above those of a surrogate: noise with the signal's own spectra."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import oaconvolve

from brainloom.arrays import Array
from brainloom.meeg.atoms import Atoms
from brainloom.meeg.coding import Code

# A weaker activation than this share of its own atom's neighbour only patches that one's shape.
_PATCH = 1 / 3
_ROUNDS = 30


@dataclass(frozen=True)
class Encoded:
    """Trials of one length, and their code.

    Attributes
    ----------
    projected : ndarray, shape (trials, atoms, samples)
        The signals seen through each topography.
    code : Code
        Of those signals with `margin` zeros before and after each.
    margin : int
    """

    projected: Array
    code: Code
    margin: int = 0


def _residual_scores(part: Encoded, atoms: Atoms, levels: Array) -> Array:
    """Each atom's correlation with what is left once the activations above `levels` are gone."""
    code, samples = part.code, part.projected.shape[2]
    unit = float(np.abs(part.projected).max()) or 1.0
    kept = np.where(code.amplitudes > levels[:, None], code.amplitudes / unit, 0)
    strong = Code(code.onsets, kept.astype(np.float32), code.gains)
    courses = strong.courses(atoms.temporal, samples + 2 * part.margin)
    courses = courses[..., part.margin : part.margin + samples]
    left = part.projected / unit - (atoms.spatial @ atoms.spatial.T).astype(np.float32) @ courses
    kernels = atoms.temporal[None, :, ::-1].astype(np.float32)
    return unit * oaconvolve(left, kernels, "valid", axes=2).astype(float)


def surrogate_levels(
    parts: Sequence[Encoded], atoms: Atoms, rate: float, false_rate: float
) -> Array:
    """The amplitude of each atom that a surrogate exceeds `false_rate` times a second.

    With random phases, a signal's correlation with an atom is Gaussian, so Rice's formula gives how
    often it rises through a level, and no surrogate need be drawn. A strong source would raise its
    own level. So the activations that pass are taken out first, and the levels found again, from
    below, until they settle.

    Parameters
    ----------
    parts : sequence of Encoded
        All data that share the levels.
    atoms : Atoms
    rate : float
        The sampling rate, in hertz.
    false_rate : float
        Per second.

    Returns
    -------
    ndarray, shape (atoms,)
        In the unit of the signals.
    """
    levels = np.zeros(len(atoms.spatial))
    for _ in range(_ROUNDS):
        squares, steps, count = np.zeros((3, len(levels)))
        for part in parts:
            scores = _residual_scores(part, atoms, levels)
            squares += np.square(scores).sum(axis=(0, 2))
            steps += np.square(np.diff(scores)).sum(axis=(0, 2))
            count += scores[:, 0].size
        cycles = rate * np.sqrt(steps / np.where(squares > 0, squares, 1)) / (2 * np.pi)
        before = levels
        levels = np.sqrt(squares / count * 2 * np.log(np.maximum(cycles / false_rate, np.e)))
        if np.all(levels <= 1.005 * before):
            break
    return levels


def counted_events(
    part: Encoded, length: int, levels: Array | None
) -> tuple[Array, Array, Array, Array]:
    """The activations that count: those above `levels` whose waveform lies wholly in its trial.

    Parameters
    ----------
    part : Encoded
    length : int
        Of a waveform, in samples.
    levels : ndarray of shape (atoms,), or None
        None counts weak activations too.

    Returns
    -------
    trials, atoms, onsets, amplitudes : ndarray, shape (activations,)
        In order of time. Onsets are in samples from the trial's start, without its margin.
    """
    trials, atoms, onsets, sizes = part.code.events()
    onsets, samples = onsets - part.margin, part.projected.shape[2]
    kept = (onsets >= 0) & (onsets <= samples - length)
    if levels is not None:
        kept &= sizes > levels[atoms]
        times = trials * (samples + 3 * length) + onsets
        for atom in range(len(levels)):
            rows = np.flatnonzero(atoms == atom)
            ends = np.searchsorted(times[rows], [times[rows] - length + 1, times[rows] + length])
            for row, low, high in zip(rows, *ends):
                kept[row] = kept[row] and sizes[row] >= _PATCH * sizes[rows[low:high]].max()
    return trials[kept], atoms[kept], onsets[kept], sizes[kept]
