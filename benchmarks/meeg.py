"""Waveform dictionaries, spectra and decoding."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.signal import fftconvolve

from benchmarks._meeg_decoding import decoding_accuracy, decoding_imagery, decoding_without_eyes
from benchmarks.harness import DATA, Row, measured_brainloom, measured_python
from brainloom.areas.meeg.activations import encode_runs
from brainloom.areas.meeg.settings import AtomsSettings
from brainloom.meeg import Rank1Dictionary, simulation, spectra
from brainloom.meeg.atoms import Atoms, match_atoms
from tests.meeg.support import (
    cleaned,
    eegmmidb_sheet,
    planted_dictionary,
    saved,
    stored,
    with_sources,
)
from tests.meeg.synthetic import thesis_problem

# The noise level and the most activations per trial, as in the thesis.
CASES = {"clean": (0.0, 40), "noisy": (0.1, 10)}
PEER = Path.home() / ".cache" / "brainloom-peers" / "alphacsc"
PEER_SECONDS = 20
# alphacsc's starts and penalties, the likeliest to succeed first.
PEER_SETTINGS = {
    "clean": (("chunk", 0.1), ("random", 0.1)),
    "noisy": (("random", 0.5), ("random", 0.3), ("chunk", 0.5)),
}
ALPHACSC = """
import sys, time, warnings
import numpy as np
from alphacsc import BatchCDL

warnings.simplefilter("ignore")
X, limit = np.load(sys.argv[1]), float(sys.argv[2])

def watch(encoder, objective):
    global start
    now = time.process_time()
    seen.append((now - start, encoder.D_hat.copy(), np.array(encoder.get_z_hat())))
    start += time.process_time() - now
    if seen[-1][0] > limit:
        raise TimeoutError

def model(n_iter, init, penalty):
    return BatchCDL(
        3, 128, rank1=True, uv_constraint="separate", D_init=init, reg=float(penalty),
        lmbd_max="scaled", n_iter=n_iter, eps=1e-7, solver_z_kwargs={"tol": 1e-3},
        solver_d="alternate_adaptive", n_jobs=1, random_state=0, verbose=0,
    )

model(1, "chunk", 0.1).fit(X[:2, :8])
for number, words in enumerate(sys.argv[3:]):
    timed, seen, start = model(100, *words.split()), [], time.process_time()
    timed.callback, timed.raise_on_increase = watch, False
    try:
        timed.fit(X)
    except TimeoutError:
        pass
    np.savez(f"{sys.argv[1]}{number}.npz", *map(np.array, zip(*seen)))
"""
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


def _recovery(spatial: np.ndarray, temporal: np.ndarray, found: Atoms) -> np.ndarray:
    """The correlations of the three topographies and of the three waveforms, [2, 3]."""
    return np.array(match_atoms(Atoms(spatial, temporal), found)[2:])


def atoms_recovery(folder: Path) -> Iterator[Row]:
    """The thesis's synthetic problem with seeds 0 to 9: 204 gradiometers over a spherical head,
    100 trials of 7 s at 128 Hz, and a spike, a windowed sine and a sawtooth of 1 s. The thesis
    gives no scale for its atoms; here they have unit length, against noise of SD 0.1 in every
    sample. Waveforms are compared at their best shift."""
    for name, (noise, budget) in CASES.items():
        scores = []
        for seed in range(10):
            signals, spatial, temporal, _ = thesis_problem(seed, noise)
            model = Rank1Dictionary(3, 128, budget, seed).fit(signals)
            scores.append(_recovery(spatial, temporal, Atoms(model.spatial_, model.temporal_)))
        (topography, waveform), worst = np.median(scores, axis=(0, 2)), np.min(scores)
        yield Row(
            f"Recovery of planted atoms, {name}: median correlation",
            f"topographies {topography:.3f}, waveforms {waveform:.3f}; worst of all {worst:.3f}",
            "",
            "0.99, 0.97; none below 0.9",
            bool(topography >= 0.99 and waveform >= 0.97 and worst >= 0.9),
        )


def _peer_python() -> Path:
    if not (PEER / "bin" / "python").exists():
        subprocess.run([sys.executable, "-m", "venv", PEER], check=True)
        packages = ["alphacsc==0.4.1", "numpy<2.4"]
        subprocess.run([PEER / "bin" / "pip", "install", "-q", *packages], check=True)
    return PEER / "bin" / "python"


def _alphacsc(path: Path, settings: Sequence[tuple[str, float]]) -> Iterator[list[np.ndarray]]:
    """For each setting: the CPU seconds, the atoms and the activations after each iteration."""
    words = [_peer_python(), "-c", ALPHACSC, path, PEER_SECONDS, *(f"{a} {b}" for a, b in settings)]
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    subprocess.run(list(map(str, words)), env=environment | {"OMP_NUM_THREADS": "1"}, check=True)
    for number in range(len(settings)):
        yield list(np.load(f"{path}{number}.npz").values())


def _activation_error(truth: Atoms, true: np.ndarray, found: Atoms, own: np.ndarray) -> float:
    """The mean squared error of the activations, each atom's at its best shift."""
    sizes = np.linalg.norm(found.spatial, axis=1) * np.linalg.norm(found.temporal, axis=1)
    errors = []
    for first, second in zip(*match_atoms(truth, found)[:2]):
        one, other = true[:, first], sizes[second] * own[:, second]
        products = fftconvolve(one, other[:, ::-1], axes=1).sum(axis=0)
        errors.append((np.sum(one**2) + np.sum(other**2) - 2 * products.max()) / one.size)
    return float(np.mean(errors))


def atoms_speed(folder: Path) -> Iterator[Row]:
    """Seed 0 of the same problem, in CPU seconds after compilation. brainloom runs with its
    defaults, restarts included. alphacsc 0.4.1 runs on one thread, from random atoms and from
    chunks of the data, with a penalty of 0.1 (clean), or 0.3 and 0.5 (noisy) of its largest. Each
    try ends with the first iteration past 20 s, which allows it only a few: with longer it may
    recover more, and have better activations. Its time is that of the first iteration that comes
    within 0.01 of brainloom's recovery, in the quickest try; the other tries cost it nothing.
    Recovery is the mean correlation of topographies and of waveforms. The error of activations is
    the thesis's: their mean squared error at the best shift, for alphacsc the lowest of any try and
    iteration."""
    for name, (noise, budget) in CASES.items():
        signals, spatial, temporal, true = thesis_problem(0, noise)
        model, truth = Rank1Dictionary(3, 128, budget, 0).fit(signals[:2]), Atoms(spatial, temporal)
        start = time.process_time()
        found = Atoms(model.fit(signals).spatial_, model.temporal_)
        seconds, own = time.process_time() - start, _recovery(spatial, temporal, found).mean(axis=1)
        np.save(path := folder / "signals.npy", signals)
        tries, errors = [], []
        for setting, history in zip(PEER_SETTINGS[name], _alphacsc(path, PEER_SETTINGS[name])):
            for spent, values, activations in zip(*history):
                atoms = Atoms(*np.split(values, [204], axis=1))
                other = _recovery(spatial, temporal, atoms).mean(axis=1)
                errors.append(_activation_error(truth, true, atoms, activations))
                equal = bool((other >= own - 0.01).all())
                tries.append((equal, -spent if equal else other.sum(), spent, setting, other))
        equal, _, peer, (init, penalty), other = max(tries, key=lambda one: one[:2])
        # Where no try got there, only the time that each of them had is a sure bound.
        bound = peer if equal else PEER_SECONDS
        yield Row(
            f"Learning 3 atoms, {name}",
            f"{seconds:.1f} s ({'over ' * (not equal)}{bound // seconds:.0f} times); "
            f"recovery {own[0]:.3f}, {own[1]:.3f}",
            f"alphacsc ({init}, {penalty}) {'' if equal else 'not there after '}{peer:.1f} s; "
            f"recovery {other[0]:.3f}, {other[1]:.3f}",
            "3 times, at equal recovery",
            bool(bound >= 3 * seconds) if equal else None,
        )
        error = _activation_error(truth, true, found, model.transform(signals))
        peers = f"alphacsc {min(errors):.1e}; all zero {np.mean(true**2):.1e}"
        yield Row(f"Error of activations, {name}", f"{error:.1e}", peers, "", None)


def atoms_rates(folder: Path) -> Iterator[Row]:
    """The simulator's three sources, with peaks of 20 to 40 µV over 4 µV of pink noise: 600 s with
    each of the seeds 0 to 2, and in turn at 0.5 and 0.2 a second and absent. They are counted with
    the true atoms, in continuous data and in epochs of 2 s. There, the true rate is that of the
    waveforms that lie wholly in an epoch."""
    for epochs in (False, True):
        errors, absent = [], []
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


def one_source(folder: Path) -> Iterator[Row]:
    """One alpha source in the simulator's head, seen by 32 electrodes for 300 s, with independent
    noise at each of a third of the strongest one's signal. It is either Gaussian, or switches on
    and off every second at random. The values are means over the 496 pairs, and over those of the
    eight electrodes that see it best. The peer is the envelopes' plain correlation."""
    rng, gains = np.random.default_rng(0), simulation.planted_atoms(100.0).spatial[0]
    near, pairs = np.argsort(-np.abs(gains))[:8], np.triu_indices(32, 1)
    close = np.isin(pairs, near).all(axis=0)
    for name, gate in (("steady", 1), ("in bursts", np.repeat(rng.random(300) < 0.5, 100))):
        source = gate * spectra.analytic_band(rng.standard_normal((1, 30000)), 100, (8, 13))[0].real
        signals = np.outer(gains / np.abs(gains).max(), source / source.std())
        signals += rng.standard_normal(signals.shape) / 3
        analytic = spectra.analytic_band(signals, 100, (8, 13))[:, ::10]
        lag, envelope, plain = (
            (matrix[pairs].mean(), matrix[pairs][close].mean())
            for matrix in (
                spectra.phase_lag(signals.reshape(32, -1, 200).swapaxes(0, 1), 100, [(8, 13)])[0],
                spectra.envelope_coupling(analytic),
                np.corrcoef(np.abs(analytic)),
            )
        )
        yield Row(
            f"Connectivity from one source, {name}",
            "phase lag {:.3f}, {:.3f}; envelopes {:.3f}, {:.3f}".format(*lag, *envelope),
            "{:.3f}, {:.3f}".format(*plain),
            "within 0.05 of 0",
            bool(np.abs([lag, envelope]).max() <= 0.05),
        )


def movement_against_rest(folder: Path) -> Iterator[Row]:
    """The 30 EDF files of eegmmidb's first ten participants through one `brainloom run`: either
    fist against rest, 1 to 4 s after the cue, with 8 group atoms and otherwise default settings.
    p is corrected over the 64 sensors, or over the atoms. A central mu atom peaks at 8 to 13 Hz,
    and at a C or CP electrode."""
    output, config = folder / "results", folder / "config.yaml"
    settings = {
        "analyses": ["spectra", "atoms", "statistics"],
        "meeg": {"events": {"move": ["T1", "T2"], "rest": "T0"}, "epoch_start": 1, "epoch_end": 4},
        "atoms": {"scope": "group"},
        "contrasts": {"movement": {"conditions": ["move", "rest"]}},
        "statistics": {"measures": ["alphapower", "atomrate"]},
    }
    config.write_text(yaml.safe_dump(settings))
    measured_brainloom(
        "run", eegmmidb_sheet(DATA, folder), output, "--config", config, "--cores", 1
    )
    name = "group/statistics/group_contrast-movement_measure-{}_tests.tsv"
    power, rates, atoms = (
        pd.read_csv(output / path, sep="\t", index_col=0)
        for path in (
            *map(name.format, ("alphapower", "atomrate")),
            "group/meeg/group_desc-atoms_labels.tsv",
        )
    )
    for sensor, direct in (("C3", -5.7), ("C4", -9.5)):
        row = power.loc[sensor]
        yield Row(
            f"8 to 13 Hz power at {sensor}",
            f"{row.effect:.2f} dB, t = {row.statistic:.1f}, p = {row.p_fwe:.3f}",
            "",
            f"lower, with p below 0.05 (a direct check gave t = {direct})",
            bool(row.effect < 0 and row.p_fwe < 0.05),
        )
    ocular = int((atoms.label == "ocular").sum())
    yield Row("Ocular atoms", f"{ocular} of 8", "", "at most 2", ocular <= 2)
    mu = atoms[atoms.peak_frequency.between(8, 13) & atoms.peak_channel.str.match(r"CP?[\dz]")]
    found = [
        f"{one.peak_frequency:.1f} Hz at {one.peak_channel}: {rates.effect[atom]:+.3f}/s, "
        f"t = {rates.statistic[atom]:.1f}, p = {rates.p_fwe[atom]:.3f}"
        for atom, one in mu.iterrows()
    ]
    yield Row("Central mu atoms, and their rate's change", "; ".join(found) or "none", "", "", None)


def atoms_scaling(folder: Path) -> Iterator[Row]:
    """Learning 3 atoms of 1 s from one continuous recording of 306 channels at 150 Hz, and then
    encoding it. The memory is the whole process's, with the recording in double precision."""
    times = {}
    for minutes in (15, 30, 60):
        _, peak, output = measured_python(LONG_RECORDING.format(seconds=60 * minutes))
        times[minutes], worst = map(float, output.split())
    growth = np.polyfit(np.log(list(times)), np.log(list(times.values())), 1)[0]
    shown = ", ".join(f"{seconds:.1f}" for seconds in times.values())
    what = "Atoms from 15, 30 and 60 minutes"
    yield Row(what, f"{shown} s (exponent {growth:.2f})", "", "linear", bool(growth < 1.15))
    measured = f"{peak:.0f} MB; worst correlation {worst:.3f}"
    yield Row("Atoms from 60 minutes: memory", measured, "", "3 GB", peak <= 3000)


BENCHMARKS = (
    *(atoms_recovery, atoms_speed, atoms_scaling, atoms_rates),
    *(one_source, movement_against_rest),
    *(decoding_accuracy, decoding_without_eyes, decoding_imagery),
)
