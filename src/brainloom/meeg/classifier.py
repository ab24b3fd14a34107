"""The rank-1 CNN as a scikit-learn classifier."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.meeg.prediction import class_probabilities
from brainloom.meeg.sensors import conformed, scalar_field, to_harmonics
from brainloom.meeg.training import fit_network
from brainloom.meeg.validation import as_trials, require_counts, seed_from


class Rank1CNN(ClassifierMixin, BaseEstimator):
    """A shallow CNN with spherical-harmonic and cosine filters (Sedlar 2022, chapter 8).

    `X` is [trials, channels, samples] in SI units, with the channels of `info`, an `mne.Info` with
    sensor positions. Bad channels and those of other types are ignored. To predict from another
    cap or sampling rate, pass its `info` to the predicting method, or use `set_params(info=...)`.

    `bandwidth` is the highest harmonic degree of the `n_filters` spatial filters. Each is paired
    with a temporal filter of `filter_length` seconds, made of cosines up to `max_frequency` hertz.
    Their outputs are max-pooled over `pool_length` seconds. `channel_type` is `mag`, `grad`, `eeg`,
    or `auto` for the first of these that is present.

    After `fit`, `spatial_[K,C]` holds the filters as weights of the training channels, and
    `temporal_[K,L]` their waveforms. `n_parameters_` and `n_multiplications_` give its size.
    """

    def __init__(
        self,
        info: Any,
        random_state: Any = None,
        *,
        bandwidth: int = 6,
        n_filters: int = 50,
        filter_length: float = 0.5,
        max_frequency: float = 30.0,
        pool_length: float = 0.25,
        max_epochs: int = 100,
        learning_rate: float = 0.003,
        channel_type: str = "auto",
        device: str = "auto",
    ) -> None:
        self.info = info
        self.random_state = random_state
        self.bandwidth = bandwidth
        self.n_filters = n_filters
        self.filter_length = filter_length
        self.max_frequency = max_frequency
        self.pool_length = pool_length
        self.max_epochs = max_epochs
        self.learning_rate = learning_rate
        self.channel_type = channel_type
        self.device = device

    def fit(self, X: Array, y: Any, groups: Any = None) -> Self:
        """Held-out fifths decide when to stop: whole `groups` (subjects), if given."""
        require_counts(
            bandwidth=self.bandwidth, n_filters=self.n_filters, max_epochs=self.max_epochs
        )
        if min(self.filter_length, self.max_frequency, self.pool_length) <= 0:
            raise InputError("filter_length, max_frequency and pool_length must be above zero.")
        signals = as_trials(X, len(self.info["ch_names"]))
        for name, values in (("y", y), ("groups", y if groups is None else groups)):
            if np.shape(values) != (len(signals),):
                raise InputError(f"{name} must hold one value for each of {len(signals)} trials.")
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise InputError("y holds one class only. Give at least two.")
        sensors, selection = scalar_field(self.info, self.channel_type)
        projection = to_harmonics(sensors, self.bandwidth) @ selection
        options = {
            "channels": len(sensors.names),
            "filters": self.n_filters,
            "filter_length": self.filter_length,
            "max_frequency": self.max_frequency,
            "pool_length": self.pool_length,
        }
        self._decoder = fit_network(
            *("rank1", projection @ signals, labels, None if groups is None else np.array(groups)),
            self.info["sfreq"],
            seed=seed_from(self.random_state),
            max_epochs=self.max_epochs,
            learning_rate=self.learning_rate,
            device=self.device,
            options=options,
        )
        settings = self._decoder.settings
        self._field = sensors.kind, self.bandwidth
        self.classes_, self.n_features_in_ = classes, signals.shape[1]
        self.spatial_ = self._decoder.weights["spatial"] @ projection
        self.temporal_ = self._decoder.temporal_filters()
        self.n_parameters_ = settings["parameters"]
        self.n_multiplications_ = settings["multiplications"]
        return self

    def predict_proba(self, X: Array, info: Any = None) -> Array:
        """The probability of each of `classes_`, were they equally common."""
        check_is_fitted(self)
        info = self.info if info is None else info
        kind, bandwidth = self._field
        sensors, selection = scalar_field(info, "eeg" if kind == "eeg" else self.channel_type)
        if sensors.kind != kind:
            raise InputError("The model was trained on MEG, and these channels are EEG.")
        inputs = to_harmonics(sensors, bandwidth) @ selection @ as_trials(X, len(selection.T))
        shape = self._decoder.settings["architecture"]
        inputs = conformed(inputs, info["sfreq"], shape["rate"], shape["samples"])
        return class_probabilities(self._decoder, inputs, self.device)

    def predict(self, X: Array, info: Any = None) -> Array:
        best = self.predict_proba(X, info).argmax(axis=1)
        return self.classes_[best]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags
