"""Validity of decoding's p-value and interval, and of tests of band power."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.stats import zscore

from benchmarks._validity import error_row, rate
from benchmarks.harness import DATA, Row
from brainloom.meeg import evaluation, scores, spectra
from brainloom.meeg.class_power import power_pattern
from brainloom.meeg.exchange import Exchange
from brainloom.stats.features import assess_features, scheme_for
from brainloom.stats.regression import Regression


@cache
def _band_powers() -> tuple[np.ndarray, np.ndarray]:
    """Return the standardised log power [epochs, channels] from 8 to 30 Hz, and each epoch's run.
    Each person has three runs."""
    powers = []
    for path in sorted(DATA.glob("meeg/eegmmidb_imagery/S*/*.edf")):
        epochs = mne.io.read_raw_edf(path, verbose="error").get_data()[:, : 24 * 640]
        spectra = np.abs(np.fft.rfft(epochs.reshape(64, 24, 640))) ** 2
        powers.append(np.log(spectra[..., 32:120].mean(axis=2)).T)
    return zscore(np.concatenate(powers)), np.repeat(np.arange(len(powers)), 24)


def _predict(values: np.ndarray, labels: np.ndarray, folds: np.ndarray) -> np.ndarray:
    result = np.empty_like(labels)
    for fold in range(folds.max() + 1):
        x = values[folds != fold]
        y = labels[folds != fold]
        means = np.array([x[y == label].mean(axis=0) for label in (0, 1)])
        weights = np.linalg.solve(x.T @ x / len(x) + 0.1 * np.eye(64), means[1] - means[0])
        result[folds == fold] = (values[folds == fold] - means.mean(axis=0)) @ weights > 0
    return result


def _designs(runs: np.ndarray, rng: np.random.Generator) -> dict[str, Callable[[], np.ndarray]]:
    """Return functions that draw random labels, by the level at which the labels vary."""
    people = runs // 3
    places = np.arange(len(runs)) % 24
    return {
        "epochs": lambda: rng.permuted(places.reshape(-1, 24) % 2, axis=1).ravel(),
        "blocks": lambda: (places // 12 + rng.integers(2, size=30)[runs]) % 2,
        "runs": lambda: rng.permuted(np.arange(30).reshape(10, 3) % 2, axis=1).ravel()[runs],
        "participants": lambda: rng.permutation(10)[people] % 2,
    }


def decoding(folder: Path) -> Iterator[Row]:
    """Decoding's p and interval, on real EEG with labels that mean nothing. The features are the
    power from 8 to 30 Hz in 24 epochs of each of 3 runs of 10 people (eegmmidb's imagined
    movements). The random labels vary by epoch, block, run or person. A ridge classifier stands in
    for the networks. It is tested on each person in turn, as in the blind split, with 99
    permutations. To measure power, one class differs by 0.25 SD at each channel, with random signs.
    Folds share training data, which makes their scores vary more, and brainloom's test allows for
    that. The peer is the same test without that allowance."""
    rng = np.random.default_rng(0)
    powers, runs = _band_powers()
    people = runs // 3
    folds = np.array(evaluation.blind_folds([f"{person}" for person in people], 10))
    for level, labelled in _designs(runs, rng).items():
        rejected = []
        plain = []
        missed = []
        for number in range(340):
            labels = labelled()
            pattern = rng.choice([-0.25, 0.25], 64) * (number >= 300)
            given = (
                labels,
                _predict(powers + np.outer(labels - 0.5, pattern), labels, folds),
                people,
                runs,
            )
            row = scores.score(*given, 99, rng, folds=True)[0]
            rejected.append(row["p"] <= 0.05)
            missed.append(not row["lower"] <= 0.5 <= row["upper"])
            plain.append(scores.score(*given, 99, rng)[0]["p"] <= 0.05)
        peer = f"error {rate(plain[:300])}"
        yield error_row(
            f"Decoding's p, labels of {level}", rejected[:300], rejected[300:], peer=peer
        )
        yield error_row("Its interval leaves out chance", missed[:300], missed[300:])


def decoding_within(folder: Path) -> Iterator[Row]:
    """Decoding's p within one person at a time, on the band power of eegmmidb's imagined movements
    with a ridge classifier. Each run is cut into five folds. The random labels vary by epoch, or in
    blocks of three epochs. To measure power, one class differs by 0.25 SD at each channel. The peer
    is the same test without its allowance for the training data that folds share."""
    rng = np.random.default_rng(0)
    powers, _ = _band_powers()
    runs = np.arange(72) // 24
    person = np.zeros(72)
    for level, size in (("epochs", 1), ("blocks", 3)):
        rejected = []
        plain = []
        for number in range(440):
            labels = rng.permuted(np.tile(np.arange(24 // size) % 2, (3, 1)), axis=1).repeat(size)
            pattern = rng.choice([-0.25, 0.25], 64) * (number >= 400)
            values = zscore(powers[number % 10 * 72 :][:72]) + np.outer(labels - 0.5, pattern)
            folds = evaluation.within_folds(Exchange.of(labels, runs, person), runs, 10)
            given = labels, _predict(values, labels, folds), person, runs
            rejected.append(scores.score(*given, 99, rng, folds=True)[0]["p"] <= 0.05)
            plain.append(scores.score(*given, 99, rng)[0]["p"] <= 0.05)
        what = f"Decoding's p within runs, labels of {level}"
        peer = f"error {rate(plain[:400])}"
        yield error_row(what, rejected[:400], rejected[400:], peer=peer)


def decoding_power(folder: Path) -> Iterator[Row]:
    """Decoding also maps where the classes differ in band power, with p corrected over the sensors.
    That test gets 720 epochs of eegmmidb's imagined movements, random labels that vary by epoch,
    block, run or person, and 99 permutations. To measure its power, one class gains 1 SD at one
    channel."""
    rng = np.random.default_rng(0)
    powers, runs = _band_powers()
    for level, labelled in _designs(runs, rng).items():
        outcomes = []
        for number in range(340):
            labels = labelled()
            levels = powers + np.outer(labels, np.arange(64) == 8) * (number >= 300)
            exchange = Exchange.of(labels, runs, runs // 3)
            p = power_pattern(levels, exchange, exchange.groups(runs, runs // 3), 99, rng)[2]
            outcomes.append(p.min() <= 0.05)
        yield error_row(f"Any sensor's p_fwe, labels of {level}", outcomes[:300], outcomes[300:])


def sensor_power(folder: Path) -> Iterator[Row]:
    """The test of band power between two conditions, on the 8 to 13 Hz power at 64 electrodes of 10
    people (eegmmidb's imagined movements). Each run's 24 epochs are dealt at random into two
    conditions. Their difference is tested as `statistics` does, by flipping signs and with
    correction over the sensors. To measure the test's power, one electrode gains 1 dB."""
    rng = np.random.default_rng(0)
    powers = []
    for path in sorted(DATA.glob("meeg/eegmmidb_imagery/S*/*.edf")):
        signals = mne.io.read_raw_edf(path, verbose="error").get_data()[:, : 24 * 640]
        density = spectra.power_density((signals - signals.mean(axis=0)).reshape(1, -1, 640), 160)
        powers.append(spectra.band_power(*density, (8, 13)).reshape(64, 24).T)
    epochs = np.reshape(powers, (10, 72, 64))
    rejected = []
    design = Regression.of(None, count=10)
    for number in range(440):
        first = rng.permuted(np.tile(np.arange(24) % 2, (30, 1)), axis=1).reshape(10, 1, 72)
        change = 10 * np.log10(first @ epochs / ((1 - first) @ epochs))[:, 0]
        change[:, 8] += number >= 400
        test = assess_features(change, scheme_for(change, design, 199, rng)).test
        rejected.append(np.min(test.p_fwe) <= 0.05)
    yield error_row(
        "Band power between two conditions, family-wise", rejected[:400], rejected[400:]
    )


BENCHMARKS = [decoding, decoding_within, decoding_power, sensor_power]
