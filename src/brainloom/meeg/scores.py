"""From held-out predictions to the tables of a decoding result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.meeg import evaluation

Row = dict[str, Any]
_AS_WELL = 0.05
_ALPHA = 0.05


def score(
    labels: Array,
    predicted: Array,
    subjects: Array,
    runs: Array,
    permutations: int,
    rng: np.random.Generator,
) -> tuple[Row, list[Row]]:
    """The scores over all epochs, and each subject's."""
    each = [
        {
            "participant_id": str(name),
            "epochs": int((own := subjects == name).sum()),
            "accuracy": float(np.mean(labels[own] == predicted[own])),
            "balanced_accuracy": evaluation.balanced_accuracy(labels[own], predicted[own]),
        }
        for name in np.unique(subjects)
    ]
    values = np.array([row["balanced_accuracy"] for row in each])
    low, high = evaluation.subject_interval(values)
    overall = {
        "participants": len(each),
        "epochs": len(labels),
        "accuracy": float(np.mean(labels == predicted)),
        "balanced_accuracy": evaluation.balanced_accuracy(labels, predicted),
        "participant_mean": float(values.mean()),
        "lower": low,
        "upper": high,
        "p": evaluation.permutation_test(labels, predicted, runs, permutations, rng),
    }
    return overall, each


def confusion_rows(labels: Array, predicted: Array, classes: Sequence[str]) -> list[Row]:
    counts = evaluation.confusion(labels, predicted, len(classes))
    return [
        {"class": classes[true], "predicted": classes[guess], "epochs": int(count)}
        for (true, guess), count in np.ndenumerate(counts)
    ]


def eye_warning(scores: Mapping[str, Row]) -> str | None:
    """If the channels by the eyes beat chance, and come within five points of the network."""
    if "eyes" not in scores:
        return (
            "The eye control could not run: no EOG channel is in every recording, and some have "
            "no sensors beside the eyes. Eye movements may explain the accuracy."
        )
    eyes, whole = (scores[name]["balanced_accuracy"] for name in ("eyes", "rank1"))
    if scores["eyes"]["p"] > _ALPHA or eyes < whole - _AS_WELL:
        return None
    return (
        f"The channels by the eyes alone decode as well as the whole head (balanced accuracy "
        f"{eyes:.2f} against {whole:.2f}). The classes may differ in gaze or blinks, so this "
        "accuracy is no evidence of brain activity. Try meeg.high_pass: 8, or meeg.ica: true."
    )


def leading_pattern(signals: Array, probabilities: Array, runs: Array) -> tuple[Array, Array]:
    """The topography and each class's time course that covary most with the predictions."""
    centred = probabilities.copy()
    for run in np.unique(runs):
        centred[runs == run] -= centred[runs == run].mean(axis=0)
    slopes = centred / np.maximum((centred**2).sum(axis=0), 1e-12)
    maps = np.tensordot(slopes.astype(signals.dtype), signals, (0, 0)).astype(float)
    topography = np.linalg.svd(np.concatenate(maps, axis=1), full_matrices=False)[0][:, 0]
    peak = topography[np.abs(topography).argmax()]
    return topography / peak, topography @ maps * peak
