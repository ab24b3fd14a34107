"""A small copy of a recording in which faults are looked for, whatever the user's filters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.meeg import fourier

# Neither band holds alpha, which can grow fivefold when the eyes close.
SLOW = (1.0, 7.0)
FAST = (15.0, 40.0)
_FADE = (35.0, 47.0)  # hertz; the survey ends below the mains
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
    scale : float
        The signals times this are in the recording's units.
    """

    signals: Array
    rate: float
    joins: Array
    edges: Array
    spans: Array
    scale: float

    def take(self, rows: Sequence[int] | Array) -> "Survey":
        """Keep only these rows, which must be in ascending order."""
        if len(rows) == len(self.signals):
            return self
        return replace(self, signals=self.signals[rows])

    def mixed(self, matrix: Array) -> "Survey":
        """Return the survey of `matrix @ signals`."""
        return replace(self, signals=matrix.astype(np.float32) @ self.signals)

    @cached_property
    def slow(self) -> "Survey":
        """The band `SLOW`."""
        return self._below(SLOW[1])

    @cached_property
    def fast(self) -> "Survey":
        """The band `FAST`."""
        return replace(self, signals=self.signals - self._below(FAST[0]).signals)

    def _below(self, cutoff: float) -> "Survey":
        gain = partial(fourier.low_pass_gain, cutoff=min(cutoff, self.rate / 4), order=6)
        signals = np.empty_like(self.signals)
        for start, stop in pairwise(self.joins):
            signals[:, start:stop] = fourier.filtered(self.signals[:, start:stop], self.rate, gain)
        return replace(self, signals=signals)

    def windows(self) -> Iterator[Array]:
        """Yield the signals [channels, samples] of each window."""
        for start, stop in pairwise(self.edges):
            yield self.signals[:, start:stop]

    @cached_property
    def sizes(self) -> Array:
        """The root mean square [channels, windows]."""
        sums = np.add.reduceat(self.signals**2, self.edges[:-1], axis=1)
        return np.sqrt(sums / np.diff(self.edges))

    @cached_property
    def usual_covariance(self) -> Array:
        """The mean covariance over windows, in which none weighs more than the median one."""
        powers = np.square(self.sizes).sum(axis=0)
        weights = np.minimum(1, np.median(powers) / np.maximum(powers, 1e-30))
        total = np.zeros((len(self.signals), len(self.signals)))
        for weight, window in zip(weights, self.windows()):
            precise = window.astype(float)
            total += weight * (precise @ precise.T)
        return total / self.signals.shape[1]


def good_stretches(raw: Any) -> list[tuple[int, int]]:
    """Return the start and the stop, in samples, of each stretch between bad annotations."""
    marks = raw.annotations
    rate = raw.info["sfreq"]
    breaks = [(raw.n_times, raw.n_times)]
    for onset, duration, text in zip(marks.onset, marks.duration, marks.description):
        if text.casefold().startswith(("bad", "edge", "boundary")):
            break_start = round(onset * rate) - raw.first_samp
            break_stop = round((onset + duration) * rate) - raw.first_samp
            breaks.append((break_start, break_stop))
    stretches = []
    start = 0
    for break_start, break_stop in sorted(breaks):
        stop = min(break_start, raw.n_times)
        if stop > start:
            stretches.append((start, stop))
        start = max(start, break_stop)
    return stretches


def _survey_gain(frequencies: Array, rate: float) -> Array:
    """Return the gain of a high-pass at 1 Hz that fades out again below the mains frequency."""
    high_pass = 1 - fourier.low_pass_gain(frequencies, min(SLOW[0], rate / 8), 2)
    return high_pass * np.cos(np.interp(frequencies, _FADE, (0, np.pi / 2))) ** 2


def _surveyed_stretch(raw: Any, names: Sequence[str], start: int, stop: int, step: int) -> Array:
    """Filter a stretch to the survey's band, and keep every `step`-th sample."""
    rate = raw.info["sfreq"]
    gain = partial(_survey_gain, rate=rate)
    samples = len(range(start, stop, step))
    signals = np.empty((len(names), samples), np.float32)
    for first in range(0, len(names), _CHANNELS_AT_ONCE):
        rows = slice(first, first + _CHANNELS_AT_ONCE)
        values = raw.get_data(list(names[rows]), start, stop)
        # An amplifier's offset would use up the digits of single precision.
        values -= values[:, :1].copy()
        signals[rows] = fourier.filtered(values.astype(np.float32), rate, gain, step)
    return signals


def take_survey(raw: Any, names: Sequence[str]) -> Survey:
    """Make the survey of these channels, which are scaled together to about unit size."""
    rate = raw.info["sfreq"]
    step = max(int(rate // _RATE), 1)
    pieces = [np.empty((len(names), 0), np.float32)]
    joins = [0]
    edges = [0]
    spans: list[tuple[int, int]] = []
    for start, stop in good_stretches(raw):
        if stop - start < max(_SHORTEST * rate, 4):
            continue
        piece = _surveyed_stretch(raw, names, start, stop, step)
        pieces.append(piece)
        window_count = max(round((stop - start) / rate), 1)
        cuts = np.linspace(0, piece.shape[1], window_count + 1).round().astype(int)
        cuts_in_recording = np.minimum(start + step * cuts, stop)
        spans += pairwise(cuts_in_recording.tolist())
        edges += (joins[-1] + cuts[1:]).tolist()
        joins.append(edges[-1])
    signals = np.hstack(pieces)
    scale = float(np.abs(signals).mean()) if signals.any() else 1.0
    signals /= scale
    return Survey(signals, rate / step, np.array(joins), np.array(edges), np.array(spans), scale)
