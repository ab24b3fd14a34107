"""A small copy of a recording in which faults are looked for, whatever the user's filters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import signal

from brainloom.arrays import Array

# Neither band holds alpha, which can grow fivefold when the eyes close.
SLOW = (1.0, 7.0)
FAST = (15.0, 40.0)
_BELOW_THE_MAINS = 47.0
_RATE = 100.0  # the least that a survey keeps, in hertz
_SHORTEST = 0.4  # seconds
_CHANNELS_AT_ONCE = 8


@dataclass(frozen=True)
class Survey:
    """The stretches between bad annotations, end to end, from 1 to about 40 Hz.

    Attributes
    ----------
    signals : ndarray, shape (channels, samples)
    rate : float
        In hertz.
    joins : ndarray, shape (stretches + 1,)
        The samples at which stretches start, and the end.
    edges : ndarray, shape (windows + 1,)
        The same for windows of about a second, which divide the stretches.
    spans : ndarray, shape (windows, 2)
        Where each window starts and stops in the recording's own samples.
    """

    signals: Array
    rate: float
    joins: Array
    edges: Array
    spans: Array

    def take(self, rows: Sequence[int] | Array) -> "Survey":
        return replace(self, signals=self.signals[rows])

    def mixed(self, matrix: Array) -> "Survey":
        return replace(self, signals=matrix.astype(np.float32) @ self.signals)

    def band(self, band: tuple[float, float]) -> "Survey":
        """`SLOW` or `FAST`. The survey's own limits give the other end."""
        if band == SLOW:
            sections = signal.butter(6, min(band[1], self.rate / 4), fs=self.rate, output="sos")
        else:
            cutoff = min(band[0], self.rate / 4)
            sections = signal.butter(6, cutoff, "highpass", fs=self.rate, output="sos")
        filtered = np.empty_like(self.signals)
        for start, stop in pairwise(self.joins):
            filtered[:, start:stop] = _both_ways(sections, self.signals[:, start:stop], self.rate)
        return replace(self, signals=filtered)

    def windows(self) -> Iterator[Array]:
        for start, stop in pairwise(self.edges):
            yield self.signals[:, start:stop]

    def sizes(self) -> Array:
        """The root mean square [channels, windows]."""
        sums = np.add.reduceat(self.signals**2, self.edges[:-1], axis=1)
        return np.sqrt(sums / np.diff(self.edges))

    def usual_covariance(self) -> Array:
        """The mean over windows, in which none weighs more than the median one."""
        powers = np.square(self.sizes()).sum(axis=0)
        weights = np.minimum(1, np.median(powers) / np.maximum(powers, 1e-30))
        weighted = self.signals * np.repeat(np.sqrt(weights), np.diff(self.edges))
        return weighted @ weighted.T / weighted.shape[1]


def _both_ways(sections: Array, signals: Array, rate: float) -> Array:
    return signal.sosfiltfilt(sections, signals, padlen=min(round(rate), signals.shape[1] - 1))


def good_stretches(raw: Any) -> list[tuple[int, int]]:
    """The first and the past-the-last sample of each stretch between bad annotations."""
    marks = raw.annotations
    breaks = [(raw.n_times, raw.n_times)]
    for onset, duration, text in zip(marks.onset, marks.duration, marks.description):
        if text.casefold().startswith(("bad", "edge", "boundary")):
            ends = np.round(np.array([onset, onset + duration]) * raw.info["sfreq"])
            breaks.append((int(ends[0]) - raw.first_samp, int(ends[1]) - raw.first_samp))
    stretches = []
    start = 0
    for stop, resume in sorted(breaks):
        if min(stop, raw.n_times) > start:
            stretches.append((start, min(stop, raw.n_times)))
        start = max(start, resume)
    return stretches


def take_survey(raw: Any, names: Sequence[str]) -> Survey:
    """Of these channels, which are scaled together to about unit size."""
    rate = raw.info["sfreq"]
    step = max(int(rate // _RATE), 1)
    sections = signal.butter(2, min(SLOW[0], rate / 8), "highpass", fs=rate, output="sos")
    if rate > 2.1 * _BELOW_THE_MAINS:
        low_pass = signal.cheby2(8, 40, _BELOW_THE_MAINS, fs=rate, output="sos")
        sections = np.vstack([sections, low_pass])

    pieces = [np.empty((len(names), 0))]
    joins = [0]
    edges = [0]
    spans: list[tuple[int, int]] = []
    for start, stop in good_stretches(raw):
        if stop - start < max(_SHORTEST * rate, 4):
            continue
        piece = np.empty((len(names), len(range(start, stop, step))))
        for first in range(0, len(names), _CHANNELS_AT_ONCE):
            rows = slice(first, first + _CHANNELS_AT_ONCE)
            values = raw.get_data(list(names[rows]), start, stop)
            piece[rows] = _both_ways(sections, values, rate)[:, ::step]
        count = max(round((stop - start) / rate), 1)
        cuts = np.linspace(0, piece.shape[1], count + 1).round().astype(int)
        spans += pairwise(np.minimum(start + step * cuts, stop).tolist())
        edges += (joins[-1] + cuts[1:]).tolist()
        joins.append(edges[-1])
        pieces.append(piece)
    signals = np.hstack(pieces)
    if signals.any():
        signals /= np.abs(signals).mean()
    return Survey(
        signals.astype(np.float32), rate / step, np.array(joins), np.array(edges), np.array(spans)
    )
