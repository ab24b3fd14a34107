"""Decoding on real recordings, beside its rivals."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import yaml

from benchmarks.harness import DATA, Row, measured_brainloom
from brainloom.areas.meeg.decoding import BANDWIDTH, read_cohort, train_model
from brainloom.areas.meeg.models import load_decoders
from brainloom.areas.meeg.preprocessing import preprocess
from brainloom.areas.meeg.settings import DecodingSettings, MeegSettings
from brainloom.io.files import sidecar_of, write_json
from brainloom.io.sheet import read_sheet
from brainloom.meeg import sensors
from brainloom.meeg.decoder import TITLES
from brainloom.meeg.evaluation import area_under_curve
from brainloom.meeg.prediction import class_probabilities
from brainloom.pipeline.registry import kinds
from brainloom.threads import available_cores
from tests.meeg.support import eegmmidb_sheet

EVENTS = {"left": "T1", "right": "T2"}


def _run(folder: Path) -> Path:
    output = folder / "results"
    config = folder / "config.yaml"
    settings = {
        "analyses": ["atoms", "decoding"],
        "meeg": {"events": EVENTS, "high_pass": 0.5, "low_pass": 26},
        "atoms": {"scope": "group"},
        "decoding": {"baselines": ["csp", "tangent", "eegnet", "shuffled"]},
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
    """Return the accuracy of the folds' models on only these channels of their held-out people."""
    cohort = read_cohort(sorted(output.glob("sub-*/meeg/*_epo.fif")), "eeg")
    path = output / "group" / "meeg" / "group_split-blind_model-rank1_folds.npz"
    trained, decoders = load_decoders(path, "decoding folds")
    subsets = []
    signals = []
    for recorded_sensors, values in zip(cohort.sensors, cohort.signals):
        rows = list(map(recorded_sensors.names.index, names))
        subsets.append(sensors.Sensors("eeg", names, recorded_sensors.positions[rows]))
        signals.append(values[:, rows])
    fewer = replace(cohort, sensors=subsets, signals=signals)
    folds = cohort.folds("blind", 10)
    inputs = fewer.inputs("rank1", trained["bandwidth"], trained["aligned"])
    hits = 0
    for fold, decoder in enumerate(decoders):
        predicted = class_probabilities(decoder, inputs[folds == fold]).argmax(axis=1)
        hits += np.sum(predicted == cohort.labels[folds == fold])
    return hits / len(folds)


def decoding_accuracy(folder: Path) -> Iterator[Row]:
    """Telling the left fist's movements from the right's, in the 30 EDF files of eegmmidb's first
    ten participants (450 epochs, 0 to 2 s). Chance is 0.5. The data go through `brainloom run` with
    a passband of 0.5 to 26 Hz and the networks' default settings. Each participant is tested by a
    model that was trained on the other nine. The rank-1 CNN's design was chosen on these runs, so
    its accuracy may be a little optimistic. The cues move the gaze, and cleaning removes most of
    that signal, so the accuracy is lower than in studies that leave the eyes in. The eye control is
    a classifier that sees only the sensors by the eyes. The 32 channels are those of BioSemi's
    32-electrode cap."""
    output = _run(folder)
    scores = _scores(output)
    accuracy = scores.accuracy["rank1"]
    cost = scores.multiplications
    yield Row(
        "Decoding, 0.5 to 26 Hz: accuracy",
        f"{accuracy:.3f}",
        _accuracies(scores, "eegnet", "tangent", "csp"),
        "within 0.03 of EEGNet",
        bool(accuracy >= scores.accuracy["eegnet"] - 0.03),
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
    is_level = scores.balanced_accuracy["eyes"] >= scores.balanced_accuracy["rank1"] - 0.05
    is_due = bool(is_level and scores.p["eyes"] <= 0.05)
    target = "a warning if it beats chance within 0.05 of the network"
    yield Row("The eye control, after cleaning", measured, "", target, warned == is_due)
    chance = scores.loc["shuffled"]
    measured = f"{chance.accuracy:.3f} (p = {chance.p:.2f})"
    yield Row("Shuffled labels", measured, "", "chance", bool(chance.p > 0.05))
    fewer = _on_fewer_channels(output, mne.channels.make_standard_montage("biosemi32").ch_names)
    what = "Trained on 64 channels, tested on 32"
    yield Row(what, f"{fewer:.3f} ({fewer - accuracy:+.3f})", "", "", None)
    variance = output / "group" / "meeg" / "group_desc-atoms_variance.tsv"
    shares = pd.read_csv(variance, sep="\t", index_col=0).explained_variance
    measured = f"{shares['held_out']:.2f}; with random phases {shares['surrogate']:.2f}"
    yield Row("The cohort's atoms: held-out explained variance", measured, "", "", None)


def _scorer(folder: Path, source: str, n_folds: int = 10) -> Callable[..., tuple[float, float]]:
    """Make a function that gives a model's accuracy and AUC at 8 to 30 Hz, by the workflow's own
    steps."""
    settings = MeegSettings(events=EVENTS, high_pass=8, low_pass=30)
    paths = []
    for record in read_sheet(eegmmidb_sheet(DATA, folder, source), kinds()):
        run = preprocess(record, settings, 0)
        paths.append(folder / f"{record.name()}_epo.fif")
        run.epochs.save(paths[-1], overwrite=True)
        write_json(sidecar_of(paths[-1]), run.facts | {"Settings": settings.pick()})
    cohort = read_cohort(paths, "eeg")
    decoding = DecodingSettings()
    folds = cohort.folds("blind", n_folds)
    inputs_of = cache(lambda model: cohort.inputs(model, BANDWIDTH, decoding.align))

    def scored(model: str, seed: int = 0) -> tuple[float, float]:
        inputs = inputs_of(model)
        probabilities = np.zeros((len(folds), 2))
        store = folder / f"{source}-{model}-{seed}"
        store.mkdir(exist_ok=True)
        for fold in range(n_folds):
            options = {"seed": seed, "fold": fold, "device": "cpu", "checkpoints": store}
            decoder = train_model(model, cohort, inputs, folds != fold, True, decoding, **options)
            probabilities[folds == fold] = class_probabilities(decoder, inputs[folds == fold])
        return np.mean(probabilities.argmax(axis=1) == cohort.labels), area_under_curve(
            cohort.labels, probabilities
        )

    return scored


def decoding_without_eyes(folder: Path) -> Iterator[Row]:
    """Left against right fist in eegmmidb's first ten participants, leaving one participant out,
    and filtered to 8 to 30 Hz. That removes the slow signal of the gaze. Every model has its
    defaults and seed 0. The AUC is the area under the ROC curve; like the accuracy, it is 0.5 by
    chance. The other networks are slow, and have a benchmark of their own. The rank-1 CNN's design
    was chosen on these runs, without cleaning, so its accuracy may be a little optimistic. Seeds
    differ by a few points, as the imagined movements show."""
    scored = _scorer(folder, "eegmmidb")
    accuracy, area = scored("rank1")
    rivals = ("tangent", "csp", "eyes")
    peers = ", ".join(f"{TITLES[model]} {scored(model)[0]:.3f}" for model in rivals)
    what = "Decoding, 8 to 30 Hz: accuracy"
    target = "0.742"
    yield Row(
        what, f"{accuracy:.3f} (AUC {area:.3f})", peers, target, bool(round(accuracy, 3) >= 0.742)
    )


def decoding_other_networks(folder: Path) -> Iterator[Row]:
    """All four networks tell left from right fist in eegmmidb's first ten participants, at 8 to 30
    Hz. They share the re-centring of each person's data, the augmentation and the rule that stops
    training. To save time, each is trained on five people and tested on the other five, both ways
    round. So the accuracies are lower than with nine people to learn from."""
    scored = _scorer(folder, "eegmmidb", n_folds=2)
    for model in ("rank1", "eegnet", "shallow", "deep"):
        accuracy, area = scored(model)
        yield Row(f"{TITLES[model]}: accuracy", f"{accuracy:.3f} (AUC {area:.3f})", "", "", None)


def decoding_imagery(folder: Path) -> Iterator[Row]:
    """Imagined left against right fist in eegmmidb's first ten participants (450 epochs, 0 to 2 s,
    8 to 30 Hz), leaving one participant out. The rank-1 CNN's accuracy is the mean over seeds 0 to
    2, which follow in brackets. No choice of design was made on these runs. Tangent space is
    pyRiemann's, re-centred for each participant, with logistic regression. CSP + LDA is common
    spatial patterns with linear discriminant analysis."""
    scored = _scorer(folder, "eegmmidb_imagery")
    rival, rival_area = scored("tangent")
    csp = scored("csp")[0]
    accuracies, areas = np.array([scored("rank1", seed) for seed in range(3)]).T
    by_seed = ", ".join(f"{accuracy:.3f}" for accuracy in accuracies)
    yield Row(
        "Decoding imagined movement: accuracy",
        f"{accuracies.mean():.3f} ({by_seed}; AUC {areas.mean():.3f})",
        f"Tangent space {rival:.3f} (AUC {rival_area:.3f}), CSP + LDA {csp:.3f}",
        "within 0.03 of tangent space",
        bool(accuracies.mean() >= rival - 0.03),
    )
