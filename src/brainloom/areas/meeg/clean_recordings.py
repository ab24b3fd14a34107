"""Preprocessed runs, read back for the analyses."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from brainloom.arrays import Array
from brainloom.io.files import about, reading
from brainloom.io.tree import parse_name


@dataclass(frozen=True)
class Trials:
    signals: Array  # [trials, channels, samples]
    onsets: Array  # in seconds from the run's start: of the event, or of a continuous stretch
    labels: Array | None = None  # the place of each epoch's class in meeg.events


@dataclass(frozen=True)
class CleanRun:
    """A file of epochs or of continuous data. Its signals are read only when asked for."""

    path: Path
    info: Any
    facts: dict[str, Any]  # its sidecar
    entities: dict[str, str]

    @property
    def rate(self) -> float:
        return float(self.info["sfreq"])

    @property
    def source(self) -> str:
        """The user's own file, for errors."""
        return str(self.facts["Input"])

    @property
    def classes(self) -> list[str]:
        return list(self.facts["EpochsOfClass"])

    def epochs(self) -> Trials:
        with reading(self.path, "epochs"):
            epochs = mne.read_epochs(self.path, proj=False, verbose="error")
        signals = epochs.get_data(copy=False).astype(np.float32)
        return Trials(
            signals, np.array(self.facts["EpochOnsets"]), epochs.events[:, 2].astype(int) - 1
        )

    def stretches(self, rows: Array) -> Iterator[Trials]:
        """These channels of the continuous data, in the stretches between bad annotations."""
        with reading(self.path, "a recording"):
            raw = mne.io.read_raw_fif(self.path, verbose="error")
        marks, start = raw.annotations, 0
        gaps = [
            np.round(np.array([onset, onset + duration]) * self.rate).astype(int) - raw.first_samp
            for onset, duration, text in zip(marks.onset, marks.duration, marks.description)
            if text.casefold().startswith(("bad", "edge", "boundary"))
        ]
        for stop, resume in [*sorted(map(tuple, gaps)), (raw.n_times, raw.n_times)]:
            if (stop := min(stop, raw.n_times)) > start:
                signals = np.empty((1, len(rows), stop - start), np.float32)
                for low in range(start, stop, 20_000):
                    high = min(low + 20_000, stop)
                    signals[0, :, low - start : high - start] = raw.get_data(rows, low, high)
                yield Trials(signals, np.array([start / self.rate]))
            start = max(start, resume)


def open_clean(path: Path) -> CleanRun:
    mne.set_log_level("error")
    with reading(path, "a preprocessed recording"):
        info = mne.io.read_info(path)
    return CleanRun(path, info, about(path), parse_name(str(path)).entities)
