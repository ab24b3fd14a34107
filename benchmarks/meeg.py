"""Waveform dictionaries and decoding."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import yaml

from benchmarks.harness import DATA, Row, measured_brainloom, measured_python, timed
from brainloom.areas.meeg.decoding import read_cohort, train_model
from brainloom.areas.meeg.models import load_decoders
from brainloom.areas.meeg.preprocessing import preprocess
from brainloom.areas.meeg.settings import DecodingSettings, MeegSettings
from brainloom.io.files import sidecar_of, write_json
from brainloom.io.sheet import read_sheet
from brainloom.meeg import Rank1Dictionary, sensors
from brainloom.meeg.atoms import Atoms, match_atoms
from brainloom.meeg.decoder import TITLES
from brainloom.meeg.evaluation import area_under_curve
from brainloom.meeg.prediction import class_probabilities
from brainloom.pipeline.registry import kinds
from brainloom.threads import available_cores
from tests.meeg.support import eegmmidb_sheet
from tests.meeg.synthetic import thesis_problem

# The noise level and the most activations per trial, as in the thesis.
CASES = {"clean": (0.0, 40), "noisy": (0.1, 10)}
EVENTS = {"left": "T1", "right": "T2"}
PEER = Path.home() / ".cache" / "brainloom-peers" / "alphacsc"
PEER_SECONDS = 30
ALPHACSC = """
import json, sys, time, warnings
import numpy as np
from alphacsc import BatchCDL

warnings.simplefilter("ignore")
X, (penalty, cores, limit) = np.load(sys.argv[1]), map(float, sys.argv[2:])
seen = []

def watch(encoder, objective):
    seen.append((time.perf_counter() - start, encoder.D_hat.tolist()))
    if seen[-1][0] > limit:
        raise TimeoutError

def model(n_iter):
    return BatchCDL(
        3, 128, rank1=True, uv_constraint="separate", D_init="chunk", reg=penalty,
        lmbd_max="scaled", n_iter=n_iter, eps=1e-7, solver_z_kwargs={"tol": 1e-3},
        solver_d="alternate_adaptive", n_jobs=int(cores), random_state=0, verbose=0,
    )

model(1).fit(X[:2, :8])
timed, start = model(100), time.perf_counter()
timed.callback, timed.raise_on_increase = watch, False
try:
    timed.fit(X)
except TimeoutError:
    pass
print(json.dumps([*seen[-1], len(seen) - 1]))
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


def _alphacsc(path: Path, penalty: float) -> tuple[float, Atoms, int]:
    words = [_peer_python(), "-c", ALPHACSC, path, penalty, available_cores(), PEER_SECONDS]
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, words)), stdout=subprocess.PIPE, env=environment, check=True
    )
    seconds, atoms, iterations = json.loads(done.stdout.splitlines()[-1])
    return seconds, Atoms(*np.split(np.array(atoms), [204], axis=1)), iterations


def atoms_speed(folder: Path) -> Iterator[Row]:
    """Seed 0 of the same problem, with all cores and after compilation for both. brainloom runs
    with its defaults, restarts included. alphacsc 0.4.1 gets one start from chunks of the data and
    a penalty of 0.1 (clean) or 0.5 (noisy) of its largest, with the thesis's tolerance of 1e-7.
    Unless it converges, it is stopped at
    the first iteration that ends after 30 s; with longer it may recover more. Recovery is the mean
    correlation of topographies and of waveforms."""
    for (name, (noise, budget)), penalty in zip(CASES.items(), (0.1, 0.5)):
        signals, spatial, temporal, _ = thesis_problem(0, noise)
        model = Rank1Dictionary(3, 128, budget, 0).fit(signals[:2])
        seconds, _ = timed(lambda: model.fit(signals))  # noqa: B023
        own = _recovery(spatial, temporal, Atoms(model.spatial_, model.temporal_)).mean(axis=1)
        np.save(folder / "signals.npy", signals)
        peer, atoms, iterations = _alphacsc(folder / "signals.npy", penalty)
        ending = f"{'stopped' if peer > PEER_SECONDS else 'done'} after {iterations} iterations"
        other = _recovery(spatial, temporal, atoms).mean(axis=1)
        yield Row(
            f"Learning 3 atoms, {name}",
            f"{seconds:.1f} s ({peer / seconds:.0f} times); recovery {own[0]:.3f}, {own[1]:.3f}",
            f"alphacsc {peer:.0f} s, {ending}; recovery {other[0]:.3f}, {other[1]:.3f}",
            "3 times, at equal or better recovery",
            bool(peer >= 3 * seconds and (own.round(3) >= other.round(3)).all()),
        )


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


def _run(folder: Path) -> Path:
    output, config = folder / "results", folder / "config.yaml"
    settings = {
        "analyses": ["atoms", "decoding"],
        "meeg": {"events": EVENTS, "high_pass": 0.5, "low_pass": 26},
        "atoms": {"scope": "group"},
        "decoding": {"baselines": ["csp", "eegnet", "shallow", "deep", "shuffled"]},
    }
    config.write_text(yaml.safe_dump(settings))
    cores = os.environ.get("OMP_NUM_THREADS", available_cores())
    measured_brainloom(
        "run", eegmmidb_sheet(DATA, folder), output, "--config", config, "--cores", cores
    )
    return output


def _scores(output: Path) -> pd.DataFrame:
    path = output / "group" / "meeg" / "group_split-blind_desc-decoding_scores.tsv"
    return pd.read_csv(path, sep="\t", index_col="model")


def _accuracies(scores: pd.DataFrame, *models: str) -> str:
    return ", ".join(f"{TITLES[model]} {scores.accuracy[model]:.3f}" for model in models)


def _on_fewer_channels(output: Path, names: list[str]) -> float:
    """The accuracy of each fold's saved model on these channels of its held-out participant."""
    cohort = read_cohort(sorted(output.glob("sub-*/meeg/*_epo.fif")), "eeg")
    path = output / "group" / "meeg" / "group_split-blind_model-rank1_folds.npz"
    trained, decoders = load_decoders(path, "decoding folds")
    folds, hits = cohort.folds("blind", 10), 0
    for run, (own, signals) in enumerate(zip(cohort.sensors, cohort.signals)):
        rows, epochs = list(map(own.names.index, names)), cohort.run == run
        subset = sensors.Sensors("eeg", names, own.positions[rows])
        inputs = sensors.to_harmonics(subset, trained["bandwidth"]) @ signals[:, rows]
        predicted = class_probabilities(decoders[folds[epochs][0]], inputs).argmax(axis=1)
        hits += np.sum(predicted == cohort.labels[epochs])
    return hits / len(folds)


def decoding_accuracy(folder: Path) -> Iterator[Row]:
    """Left against right fist in the 30 EDF files of eegmmidb's first ten participants (450 epochs,
    0 to 2 s), through `brainloom run` with default settings, leaving one participant out. The 32
    channels are those of BioSemi's 32-electrode cap. The augmentation and the pooling length were
    chosen by validation loss on this same data, and one other design was scored on it, so the
    networks' accuracies may be a little optimistic. Training as members was chosen on another
    contrast of these recordings, rest against movement."""
    output = _run(folder)
    scores = _scores(output)
    own, cost = scores.accuracy["rank1"], scores.multiplications
    yield Row(
        "Decoding, 0.5 to 26 Hz: accuracy",
        f"{own:.3f}",
        _accuracies(scores, "eegnet", "shallow", "deep", "csp"),
        "0.82, and within 0.03 of EEGNet",
        bool(own >= 0.82 and own >= scores.accuracy["eegnet"] - 0.03),
    )
    merged = scores.fewest_multiplications
    yield Row(
        "Multiplications per epoch, as published (with linear layers merged)",
        f"{cost['rank1']:,} ({merged['rank1']:,})",
        f"EEGNet {cost['eegnet']:,} ({merged['eegnet']:,})",
        "fewer, as published",
        bool(cost["rank1"] < cost["eegnet"]),
    )
    warned = "by the eyes alone decode as well" in (output / "report.html").read_text()
    measured = f"{scores.accuracy['eyes']:.3f}; {'a' if warned else 'no'} warning"
    yield Row("The eye control", measured, "", "a warning in the report", warned)
    chance = scores.loc["shuffled"]
    measured = f"{chance.accuracy:.3f} (p = {chance.p:.2f})"
    yield Row("Shuffled labels", measured, "", "chance", bool(chance.p > 0.05))
    fewer = _on_fewer_channels(output, mne.channels.make_standard_montage("biosemi32").ch_names)
    what = "Trained on 64 channels, tested on 32"
    yield Row(what, f"{fewer:.3f} ({fewer - own:+.3f})", "", "", None)
    variance = output / "group" / "meeg" / "group_desc-atoms_variance.tsv"
    shares = pd.read_csv(variance, sep="\t", index_col=0).explained_variance
    measured = f"{shares['held_out']:.2f}; with random phases {shares['surrogate']:.2f}"
    yield Row("8 group atoms: held-out explained variance", measured, "", "", None)


def _leaving_one_out(folder: Path, source: str) -> Callable[..., tuple[float, float]]:
    """Gives a model's accuracy and AUC at 8 to 30 Hz, by the workflow's own steps."""
    settings, paths = MeegSettings(events=EVENTS, high_pass=8, low_pass=30), []
    for record in read_sheet(eegmmidb_sheet(DATA, folder, source), kinds()):
        run = preprocess(record, settings, 0)
        paths.append(folder / f"{record.name()}_epo.fif")
        run.epochs.save(paths[-1], overwrite=True)
        write_json(sidecar_of(paths[-1]), run.facts | {"Settings": settings.pick()})
    cohort, decoding = read_cohort(paths, "eeg"), DecodingSettings()
    folds = cohort.folds("blind", 10)
    inputs_of = cache(lambda model: cohort.inputs(model, decoding.bandwidth, decoding.align))

    def scored(model: str, seed: int = 0) -> tuple[float, float]:
        inputs, found = inputs_of(model), np.zeros((len(folds), 2))
        store = folder / f"{source}-{model}-{seed}"
        store.mkdir(exist_ok=True)
        for fold in range(10):
            options = {"seed": seed, "fold": fold, "device": "cpu", "checkpoints": store}
            decoder = train_model(model, cohort, inputs, folds != fold, True, decoding, **options)
            found[folds == fold] = class_probabilities(decoder, inputs[folds == fold])
        return np.mean(found.argmax(axis=1) == cohort.labels), area_under_curve(
            cohort.labels, found
        )

    return scored


def decoding_without_eyes(folder: Path) -> Iterator[Row]:
    """The same data and folds, filtered to 8 to 30 Hz, which removes the slow signal of the gaze.
    Every model has its defaults and seed 0. The other networks get the same re-centring,
    augmentation and stopping rule as the rank-1 CNN, whose design was chosen on these runs."""
    scored = _leaving_one_out(folder, "eegmmidb")
    own, area = scored("rank1")
    rivals = ("tangent", "csp", "eyes", "eegnet", "shallow", "deep")
    peers = ", ".join(f"{TITLES[model]} {scored(model)[0]:.3f}" for model in rivals)
    what, target = "Decoding, 8 to 30 Hz: accuracy", "0.742, as in release 1edd94c"
    yield Row(what, f"{own:.3f} (AUC {area:.3f})", peers, target, bool(round(own, 3) >= 0.742))


def decoding_imagery(folder: Path) -> Iterator[Row]:
    """Imagined left against right fist in the same ten people (450 epochs, 0 to 2 s, 8 to 30 Hz),
    leaving one participant out, with seeds 0 to 2. No choice of design was made on these runs.
    Tangent space is pyRiemann's, re-centred for each participant, with logistic regression."""
    scored = _leaving_one_out(folder, "eegmmidb_imagery")
    (rival, rival_area), csp = scored("tangent"), scored("csp")[0]
    own, areas = np.array([scored("rank1", seed) for seed in range(3)]).T
    yield Row(
        "Decoding imagined movement: accuracy",
        f"{own.mean():.3f} ({', '.join(f'{one:.3f}' for one in own)}; AUC {areas.mean():.3f})",
        f"Tangent space {rival:.3f} (AUC {rival_area:.3f}), CSP + LDA {csp:.3f}",
        "within 0.03 of tangent space",
        bool(own.mean() >= rival - 0.03),
    )


BENCHMARKS = (
    *(atoms_recovery, atoms_speed, atoms_scaling),
    *(decoding_accuracy, decoding_without_eyes, decoding_imagery),
)
