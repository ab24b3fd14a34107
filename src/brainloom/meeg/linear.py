"""The linear classifiers: common spatial patterns, tangent space, and the eye control."""

from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.meeg.alignment import shrunk
from brainloom.meeg.decoder import Decoder

CSP_BAND = (8.0, 30.0)
_CSP_FILTERS = 6
_SHRINKAGE = 0.01
TANGENT_SHRINKAGE = 0.1
_EYE_BIN = 0.1


def band_covariances(signals: Array, rate: float) -> Array:
    """Return each epoch's covariance in the band of the sensorimotor rhythms, for CSP."""
    from scipy.signal import butter, sosfiltfilt

    low, high = CSP_BAND
    if high < rate / 2:
        band = butter(4, CSP_BAND, "bandpass", fs=rate, output="sos")
    else:
        band = butter(4, min(low, rate / 4), "highpass", fs=rate, output="sos")
    filtered = sosfiltfilt(band, signals.astype(float), padlen=signals.shape[2] - 1)
    return filtered @ filtered.transpose(0, 2, 1) / signals.shape[2]


def eye_courses(signals: Array, rate: float) -> Array:
    """Average the signals in bins of 0.1 s, for the eye control."""
    bins = max(round(signals.shape[2] / rate / _EYE_BIN), 1)
    parts = np.array_split(signals, min(bins, signals.shape[2]), axis=2)
    return np.stack([part.mean(axis=2, dtype=float) for part in parts], axis=2)


def spatial_patterns(covariances: Array, labels: Array) -> Array:
    """Fit MNE's CSP filters [filters, n] to the covariances [epochs, n, n] of labelled epochs."""
    import mne
    from mne.decoding import CSP

    traces = np.trace(covariances, axis1=1, axis2=2)
    normalised = covariances / np.where(traces > 0, traces, 1)[:, None, None]
    classes = np.unique(labels)
    means = np.array([normalised[labels == label].mean(axis=0) for label in classes])
    # Without shrinkage, an average reference makes the covariances singular.
    means = shrunk(means, _SHRINKAGE)
    # MNE takes signals. These have just those covariances, and are far shorter than the epochs.
    roots = np.linalg.cholesky(means)
    signals = np.concatenate([roots, -roots], axis=2)

    count = _CSP_FILTERS if len(classes) == 2 else 4 * len(classes)
    count = min(count, means.shape[1])
    with mne.use_log_level("error"):
        model = CSP(count, rank="full").fit(signals, classes)
    return np.asarray(model.filters_[:count])


def _tangent_vectors(covariances: Array, weights: dict[str, Array]) -> Array:
    from pyriemann.tangentspace import TangentSpace

    space = TangentSpace()
    space.reference_ = weights["reference"]
    return np.asarray(space.transform(covariances / weights["scale"]))


def fit_tangent(covariances: Array, labels: Array, samples: int) -> Decoder:
    """Logistic regression in the tangent space at the mean covariance (Barachant et al. 2012).

    Parameters
    ----------
    covariances : ndarray, shape (epochs, n, n)
        Positive definite, and re-centred for each person if that is wanted.
    labels : ndarray of int, shape (epochs,)
    samples : int
        Of an epoch, to count the multiplications.

    Returns
    -------
    Decoder
    """
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression

    scale = np.array(np.abs(covariances).mean())
    size = covariances.shape[1]
    space = TangentSpace({"mean": "logeuclid", "map": "riemann"})
    model = LogisticRegression(class_weight="balanced", max_iter=1000)
    model.fit(space.fit_transform(covariances / scale), labels)
    weights = {"scale": scale, "reference": space.reference_}
    weights |= {"slopes": model.coef_, "offsets": model.intercept_}
    # The logarithm's eigenvectors are not counted.
    covariance_cost = size * (size + 1) // 2 * samples
    whitening_cost = 2 * size**3
    cost = covariance_cost + whitening_cost + model.coef_.size
    sizes = {"multiplications": cost, "fewest_multiplications": cost}
    parameters = model.coef_.size + model.intercept_.size
    return Decoder({"model": "tangent", "parameters": parameters, **sizes}, weights)


def _features(inputs: Array, weights: dict[str, Array]) -> Array:
    """Compute the [epochs, features] of whichever linear model these weights belong to."""
    if "reference" in weights:
        return _tangent_vectors(inputs, weights)
    if "filters" in weights:
        filters = weights["filters"]
        power = (filters @ inputs * filters).sum(axis=2)  # w C w' for each CSP filter w
        return np.log(np.maximum(power / weights["scale"], 1e-12))
    return inputs.reshape(len(inputs), -1) / weights["scale"]


def fit_linear(model: str, inputs: Array, labels: Array, samples: int) -> Decoder:
    """Fit shrinkage LDA: as `csp` on `band_covariances`, or as `eyes` on `eye_courses`.

    `samples` is the length of an epoch, to count the multiplications.
    """
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    if model == "csp":
        filters = spatial_patterns(inputs, labels)
        weights = {"scale": np.array(np.abs(inputs).mean() or 1.0), "filters": filters}
        parameters = filters.size
        multiplications = (filters.size + len(filters)) * samples  # filtering, then squaring
    else:
        deviations = inputs.reshape(len(inputs), -1).std(axis=0)
        weights = {"scale": np.where(deviations > 0, deviations, 1.0)}
        parameters = 0
        multiplications = 0

    classes = int(labels.max()) + 1
    equal_priors = np.full(classes, 1 / classes)
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=equal_priors)
    lda.fit(_features(inputs, weights), labels)
    weights |= {"slopes": lda.coef_, "offsets": lda.intercept_}
    parameters += lda.coef_.size + lda.intercept_.size
    multiplications += lda.coef_.size
    settings: dict[str, Any] = {
        "model": model,
        "parameters": parameters,
        "multiplications": multiplications,
        "fewest_multiplications": multiplications,
    }
    return Decoder(settings, weights)


def linear_probabilities(decoder: Decoder, inputs: Array) -> Array:
    """Return the probabilities [epochs, classes], as the softmax of the linear scores."""
    weights = decoder.weights
    scores = _features(inputs, weights) @ weights["slopes"].T + weights["offsets"]
    if scores.shape[1] == 1:
        # For two classes, scikit-learn scores only the second against the first.
        scores = np.pad(scores, ((0, 0), (1, 0)))
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
