"""Waveform dictionaries on simulated signals, beside alphacsc."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from benchmarks._peers import peer
from benchmarks.harness import Row, measured_python, named, one_thread
from brainloom.areas.meeg.activations import encode_runs
from brainloom.areas.meeg.settings import AtomsSettings
from brainloom.arrays import Array
from brainloom.meeg import Rank1Dictionary
from brainloom.meeg.atoms import Atoms, match_atoms
from tests.meeg.support import (
    cleaned,
    planted_dictionary,
    saved,
    stored,
    with_sources,
)
from tests.meeg.synthetic import thesis_problem

# The noise level and the most activations per trial, as in the thesis.
CASES = {"clean": (0.0, 40), "noisy": (0.1, 10)}
PEER_SECONDS = 240
# alphacsc's starts and penalties. Sedlar's search chose 0.5 without noise, and 0.4 with it.
PEER_SETTINGS = {
    "clean": (("greedy", 0.1), ("chunk", 0.1), ("random", 0.5)),
    "noisy": (("random", 0.4), ("random", 0.5), ("greedy", 0.4)),
}
LONG_RECORDING = """
import time
import numpy as np
from scipy.signal import oaconvolve
from brainloom.meeg import Rank1Dictionary
from brainloom.meeg.atoms import Atoms, match_atoms, unit_rows
from tests.meeg.synthetic import waveforms

rng, seconds = np.random.default_rng(0), {seconds}
truth = Atoms(unit_rows(rng.standard_normal((3, 306))), waveforms(150))
fired = rng.random((3, 150 * seconds)) * (rng.random((3, 150 * seconds)) < 1 / 150)
courses = oaconvolve(fired, truth.temporal, "same", axes=1)
X = np.empty((1, 306, 150 * seconds))
for channel, weights in zip(X[0], truth.spatial.T):
    channel[:] = weights @ courses + 0.03 * rng.standard_normal(len(channel))
Rank1Dictionary(3, 150, 5, 0).fit(X[:, :20, :1500])
start = time.perf_counter()
model = Rank1Dictionary(3, 150, seconds, 0).fit(X)
model.score(X)
spent = time.perf_counter() - start
print(spent, np.min(match_atoms(truth, Atoms(model.spatial_, model.temporal_))[2:]))
"""


def _recovery(spatial: np.ndarray, temporal: np.ndarray, learned: Atoms) -> np.ndarray:
    """Correlate the three topographies and the three waveforms with the true ones, as [2, 3]."""
    return np.array(match_atoms(Atoms(spatial, temporal), learned)[2:])


def atoms_recovery(folder: Path) -> Iterator[Row]:
    """Does learning recover atoms that were planted? An atom is a waveform with its topography. The
    data are the synthetic problem of Sedlar's thesis (2022), with seeds 0 to 9: 204 gradiometers
    over a spherical head, and 100 trials of 7 s at 128 Hz. The three waveforms last 1 s: a spike, a
    windowed sine and a sawtooth. The thesis gives no scale for its atoms. Here they have unit
    length, and the noisy case adds noise of SD 0.1 to every sample. Waveforms are compared at their
    best shift, and a correlation of 1 is perfect recovery."""
    for name, (noise, budget) in CASES.items():
        scores = []
        for seed in range(10):
            signals, spatial, temporal, _ = thesis_problem(seed, noise)
            model = Rank1Dictionary(3, 128, budget, seed).fit(signals)
            scores.append(_recovery(spatial, temporal, Atoms(model.spatial_, model.temporal_)))
        topography, waveform = np.median(scores, axis=(0, 2))
        worst = np.min(scores)
        yield Row(
            f"Recovery of planted atoms, {name}: median correlation",
            f"topographies {topography:.3f}, waveforms {waveform:.3f}; worst of all {worst:.3f}",
            "",
            "0.99, 0.97; none below 0.9",
            bool(topography >= 0.99 and waveform >= 0.97 and worst >= 0.9),
        )


def _alphacsc(folder: Path, start: str, penalty: float) -> Iterator[tuple[float, Atoms, Array]]:
    """Yield alphacsc's CPU seconds, atoms and activations after each step, until it converges."""
    with one_thread(), peer("alphacsc", folder, start, penalty) as process:
        for line in process.stdout:
            values, activations = np.load(folder / "state.npz").values()
            if len(values) == 3:
                yield float(line), Atoms(*np.split(values, [204], axis=1)), activations
            print(file=process.stdin)


def _activation_scores(truth: Atoms, true: Array, learned: Atoms, estimated: Array) -> Array:
    """Return the mean squared error of the activations, each atom's at its best shift, and their
    correlation with the true ones when both are blurred by a sample or two."""
    sizes = np.linalg.norm(learned.spatial, axis=1) * np.linalg.norm(learned.temporal, axis=1)

    def moments(first: Array, other: Array) -> tuple[float, float, float]:
        products = fftconvolve(first, other[:, ::-1], axes=1).sum(axis=0)
        return np.sum(first**2), np.sum(other**2), products.max()

    scores = []
    for first, second in zip(*match_atoms(truth, learned)[:2]):
        pair = true[:, first], sizes[second] * estimated[:, second]
        a, b, product = moments(*pair)
        c, d, blurred = moments(*(gaussian_filter1d(course, 2) for course in pair))
        scores.append(((a + b - 2 * product) / pair[0].size, blurred / (np.sqrt(c * d) or 1)))
    return np.mean(scores, axis=0)


def _recovered(values: Array) -> str:
    return named(("topographies", "waveforms"), values, ".3f")


def atoms_speed(folder: Path) -> Iterator[Row]:
    """The time to learn the three atoms of the synthetic problem of Sedlar's thesis (2022), with
    seed 0, in CPU seconds on one thread after compilation. brainloom runs with its defaults,
    restarts included.
    alphacsc 0.4.1 gets three tries. Each has a start (random atoms, chunks of the data, or greedy:
    one atom after another) and a penalty, and the penalties include the best of the thesis's
    search. A try ends when it converges or passes 240 s. Recovery is the mean correlation with the
    true topographies and waveforms. alphacsc's time is the first at which any try comes within 0.01
    of brainloom's recovery, or of its own best if that is lower. Its other tries are not counted
    against it. Where its recovery stays below 0.9, the times are not comparable. Activations say
    when, and how strongly, an atom occurs. Their error is the thesis's: the mean squared error at
    the best shift. That counts an onset that is one sample off as both a miss and a false alarm, so
    the correlation after a Gaussian blur of 2 samples is given too. For alphacsc, both figures are
    the best of any try and step."""
    for name, (noise, budget) in CASES.items():
        signals, spatial, temporal, true = thesis_problem(0, noise)
        model = Rank1Dictionary(3, 128, budget, 0).fit(signals[:2])
        truth = Atoms(spatial, temporal)
        with one_thread():
            start = time.process_time()
            learned = Atoms(model.fit(signals).spatial_, model.temporal_)
            seconds = time.process_time() - start
        recovery = _recovery(spatial, temporal, learned).mean(axis=1)
        np.save(folder / "signals.npy", signals)
        steps = []
        scores = []
        limit = PEER_SECONDS
        for setting in PEER_SETTINGS[name]:
            for spent, atoms, activations in _alphacsc(folder, *setting):
                other = _recovery(spatial, temporal, atoms).mean(axis=1)
                scores.append(_activation_scores(truth, true, atoms, activations))
                steps.append((spent, setting, other))
                limit = min(limit, spent) if (other >= recovery - 0.01).all() else limit
                if spent >= limit:
                    break
        level = np.minimum(recovery, max((step[2] for step in steps), key=np.sum)) - 0.01
        there = (step for step in steps if (step[2] >= level).all())
        spent, (init, penalty), other = min(there, key=lambda step: step[0])
        yield Row(
            f"Learning 3 atoms, {name}",
            f"{seconds:.1f} s ({spent / seconds:.0f} times); {_recovered(recovery)}",
            f"alphacsc ({init}, {penalty}) {spent:.1f} s; {_recovered(other)}",
            "3 times, at equal or better recovery",
            bool(spent >= 3 * seconds and all(recovery >= other - 0.01))
            if min(other) >= 0.9
            else None,
        )
        form = "error {:.1e}, blurred correlation {:.2f}"
        best = form.format(np.min(scores, axis=0)[0], np.max(scores, axis=0)[1])
        yield Row(
            f"Activations, {name}",
            form.format(*_activation_scores(truth, true, learned, model.transform(signals))),
            f"alphacsc: {best}; all zero: error {np.mean(true**2):.1e}",
            "",
            None,
        )


def atoms_rates(folder: Path) -> Iterator[Row]:
    """Is an atom counted as often as it occurs? The simulator's three sources have peaks of 20 to
    40 µV over 4 µV of pink noise, for 600 s with each of the seeds 0 to 2. One source fires 0.5
    times a second, one 0.2 times and one never, and they change roles with the seed. They are
    counted with the true atoms, in continuous data and in epochs of 2 s. In epochs, the true rate
    is that of the waveforms that lie wholly in one. The percentages are the errors of the counted
    rates."""
    for epochs in (False, True):
        errors = []
        absent = []
        for seed in range(3):
            rates = np.roll([0.5, 0.2, 0], seed)
            raw, onsets = with_sources(rates, 600, np.random.default_rng(seed))
            run = stored(cleaned(saved(raw, folder), fixed_length=epochs), folder, epochs)
            rows = encode_runs([run], None, planted_dictionary(120.0), AtomsSettings()).rates
            for row, times in zip(rows, onsets):
                if len(times):
                    true = np.sum(times % 2 <= 1.5) / 450 if epochs else len(times) / 600
                    errors.append(row["rate"] / true - 1)
                else:
                    absent.append(row["rate"])
        yield Row(
            f"Rates of planted atoms, {'epochs' if epochs else 'continuous'}",
            f"{min(errors):+.0%} to {max(errors):+.0%}; absent atoms up to {max(absent):.3f}/s",
            "",
            "within 10%; near 0",
            bool(np.abs(errors).max() <= 0.1 and max(absent) < 0.025),
        )


def atoms_scaling(folder: Path) -> Iterator[Row]:
    """The time to learn 3 atoms of 1 s from one continuous recording of 306 channels at 150 Hz, and
    then to encode it. The exponent says how the time grows with the recording's length: 1 is in
    proportion. The memory is the whole process's, with the recording in double precision."""
    times = {}
    for minutes in (15, 30, 60):
        _, peak, output = measured_python(LONG_RECORDING.format(seconds=60 * minutes))
        times[minutes], worst = map(float, output.split())
    growth = np.polyfit(np.log(list(times)), np.log(list(times.values())), 1)[0]
    shown = ", ".join(f"{minutes} minutes in {seconds:.1f} s" for minutes, seconds in times.items())
    what = "Atoms from ever longer recordings"
    yield Row(what, f"{shown} (exponent {growth:.2f})", "", "linear", bool(growth < 1.15))
    measured = f"{peak:.0f} MB; worst correlation {worst:.3f}"
    yield Row("Atoms from 60 minutes: memory", measured, "", "3 GB", peak <= 3000)
