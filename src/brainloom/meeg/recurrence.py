"""Whether an atom is more than noise would give, and comes again in other data."""

import numpy as np
from scipy import stats

from brainloom.arrays import Array, seeded
from brainloom.meeg.atom_search import learn_atoms
from brainloom.meeg.atoms import Atoms, atom_correlations
from brainloom.meeg.coding import encode, phase_randomised

LEVEL = 0.05
REPEATABLE = 0.7
_SURROGATES = 4
_FEWEST_TRIALS = 4


def _strongest(signals: Array, atoms: Atoms) -> Array:
    """Each atom's largest amplitude in each trial, whatever the other atoms explain."""
    alone = (Atoms(*pair) for pair in zip(atoms.spatial[:, None], atoms.temporal[:, None]))
    return np.column_stack([encode(signals, atom, 1, 0).amplitudes.ravel() for atom in alone])


def recurrence_p(signals: Array, atoms: Atoms, rng: np.random.Generator) -> Array:
    """Test whether each atom fits new trials better than their surrogates.

    A surrogate has its trial's spectra and cross-spectra, but random phases. The logarithm of the
    atom's strongest activation is compared by a one-sided paired t-test.

    Parameters
    ----------
    signals : ndarray, shape (trials, channels, samples)
        Trials that the atoms were not learned from.
    atoms : Atoms
    rng : numpy.random.Generator

    Returns
    -------
    ndarray, shape (atoms,)
        p, corrected for the number of atoms by Bonferroni's rule. NaN with under four trials.
    """
    count = len(atoms.spatial)
    if len(signals) < _FEWEST_TRIALS:
        return np.full(count, np.nan)
    floor = 1e-6 * np.abs(signals).max() + 1e-300
    surrogates = [_strongest(phase_randomised(signals, rng), atoms) for _ in range(_SURROGATES)]
    excess = np.log(_strongest(signals, atoms) + floor) - np.log(np.add(surrogates, floor)).mean(0)
    error = np.maximum(excess.std(axis=0, ddof=1), 1e-12) / np.sqrt(len(signals))
    return np.minimum(count * stats.t.sf(excess.mean(axis=0) / error, len(signals) - 1), 1)


def repeatability(signals: Array, atoms: Atoms, slots: int, seed: int) -> Array:
    """How well each atom comes again when odd and even trials each learn a dictionary afresh.

    It is the least correlation among the atom and its best match in each half.
    """
    count, length = atoms.temporal.shape
    if len(signals) < 2 or not (signals[0::2].any() and signals[1::2].any()):
        return np.full(count, np.nan)
    halves = []
    for start in (0, 1):
        half_seed = int(seeded(seed, "half", start).integers(2**31))
        trials = signals[start::2]
        half, _ = learn_atoms(trials, count, length, slots, seed=half_seed, restarts=2, max_iter=10)
        halves.append(half)
    odd, even = (atom_correlations(atoms, half) for half in halves)
    between = atom_correlations(*halves)[odd.argmax(axis=1), even.argmax(axis=1)]
    return np.min([odd.max(axis=1), even.max(axis=1), between], axis=0)
