"""Whether an atom is more than noise would give, and comes again in other data."""

import numpy as np
from scipy import fft

from brainloom.arrays import Array, seeded
from brainloom.meeg.atoms import Atoms
from brainloom.meeg.emphasis import Filters
from brainloom.meeg.sensor_atoms import learn_filtered

LEVEL = 0.05
REPEATABLE = 0.8
_SURROGATES = 199
_SHIFTS_PER_SAMPLE = 8


def recurrence_p(signals: Array, atoms: Atoms, rng: np.random.Generator) -> Array:
    """Test whether each atom fits new trials better than their surrogates.

    A surrogate has its trial's spectra and cross-spectra, but random phases. The statistic is the
    sum over trials of the atom's largest correlation with the signal, at any shift around the
    trial.

    Parameters
    ----------
    signals : ndarray, shape (trials, channels, samples)
        Trials that the atoms were not learned from.
    atoms : Atoms
    rng : numpy.random.Generator

    Returns
    -------
    ndarray, shape (atoms,)
        p, corrected for all atoms by the largest standardised statistic. NaN without trials.
    """
    if not len(signals):
        return np.full(len(atoms.spatial), np.nan)
    samples = signals.shape[2]
    spectra = fft.rfft(atoms.spatial @ signals) * fft.rfft(atoms.temporal, samples).conj()
    spectra = (spectra / (np.abs(spectra).max() or 1)).astype(np.complex64)
    # The mean and the fastest wave have no phase to turn.
    spectra[..., [0, -1]] = 0
    sums = np.empty((_SURROGATES + 1, len(atoms.spatial)))
    turns = np.ones((len(signals), 1, spectra.shape[2]), np.complex64)
    for row in sums:
        row[:] = fft.irfft(spectra * turns, samples).max(axis=2).sum(axis=0, dtype=float)
        turns[:] = np.exp(2j * np.pi * rng.random(turns.shape))
    scores = (sums - sums.mean(axis=0)) / np.maximum(sums.std(axis=0), 1e-30)
    return np.mean(scores.max(axis=1)[:, None] >= scores[0], axis=0)


def rebuilt(spatial: Array, temporal: Array, others: Atoms) -> Array:
    """The least-squares mixture of other atoms that comes closest to an atom, of unit length.

    Each is first shifted to where it matches best, also by parts of a sample: half a sample at
    100 Hz turns a wave of 20 Hz by 36 degrees. The result is [channels, twice the samples].
    """
    size = 2 * len(temporal)
    spectra = fft.rfft(others.temporal, size)
    matches = fft.irfft(fft.rfft(temporal, size) * spectra.conj(), _SHIFTS_PER_SAMPLE * size)
    shifts = np.abs(matches).argmax(axis=1) / _SHIFTS_PER_SAMPLE
    shifted = fft.irfft(spectra * np.exp(-2j * np.pi * np.outer(shifts, fft.rfftfreq(size))), size)

    products = (others.spatial @ others.spatial.T) * (shifted @ shifted.T)
    targets = (others.spatial @ spatial) * (shifted[:, : len(temporal)] @ temporal)
    weights = np.linalg.lstsq(products, targets, 1e-6)[0]
    mixture = others.spatial.T * weights @ shifted
    return mixture / (np.linalg.norm(mixture) or 1)


def agreement_of_halves(atoms: Atoms, odd: Atoms, even: Atoms) -> Array:
    """The least correlation among each atom and what two other dictionaries rebuild of it.

    Sources with one rhythm fix only the space that their atoms span, and each dictionary divides
    it in its own way. So an atom is compared with mixtures, and not with single atoms.
    """
    correlations = []
    for spatial, temporal in zip(atoms.spatial, atoms.temporal):
        atom = np.outer(spatial, np.pad(temporal, (0, len(temporal))))
        from_odd = rebuilt(spatial, temporal, odd)
        from_even = rebuilt(spatial, temporal, even)
        pairs = ((atom, from_odd), (atom, from_even), (from_odd, from_even))
        correlations.append(min(np.vdot(first, second) for first, second in pairs))
    return np.array(correlations)


def repeatability(
    signals: Array, rate: float, filters: Filters, atoms: Atoms, slots: int, seed: int
) -> Array:
    """How well each atom comes again when odd and even trials each learn a dictionary afresh.

    Signals and atoms are those at the sensors.
    """
    count, length = atoms.temporal.shape
    if len(signals) < 2 or not (signals[0::2].any() and signals[1::2].any()):
        return np.full(count, np.nan)
    halves = []
    for start in (0, 1):
        half_seed = int(seeded(seed, "half", start).integers(2**31))
        trials = signals[start::2]
        shape = count, length, slots
        half, _ = learn_filtered(trials, rate, filters, shape, 10, seed=half_seed, restarts=2)
        halves.append(half)
    return agreement_of_halves(atoms, *halves)
