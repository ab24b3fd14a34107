"""From statistics under each shuffle to p-values, with family-wise and FDR control."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.threads import map_threads, thread_count

Progress = Callable[[Sequence[Any]], Iterable[Any]]

_BATCH_VALUES = 2**19
_LEAST_BATCH = 8
# Shuffles that tie with the observed design in exact arithmetic must count, despite rounding.
_TIE = 1e-9


@dataclass(frozen=True)
class PValues:
    observed: Array
    uncorrected: Array
    familywise: Array  # from the largest statistic of each shuffle

    @property
    def fdr(self) -> Array:
        """Benjamini and Hochberg's adjusted p-values."""
        from scipy.stats import false_discovery_control

        return np.atleast_1d(false_discovery_control(self.uncorrected))


def batches(rows: Array, width: int) -> list[Array]:
    """Shuffles in pieces that fit in memory, where each takes `width` values."""
    step = max(_LEAST_BATCH, _BATCH_VALUES // max(width, 1))
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def p_values(
    statistics: Callable[[Array], Array], shuffles: int, width: int, progress: Progress = iter
) -> PValues:
    """The share of the shuffles, the observed one included, whose statistic is at least as large.

    `statistics` maps the numbers of some shuffles to [shuffles, tests], and needs about `width`
    values of memory for each. Shuffle 0 is the observed design.
    """
    observed = statistics(np.zeros(1, dtype=int))[0]
    bar = observed - _TIE * np.abs(observed)

    def tally(rows: Array) -> tuple[Array, Array]:
        values = statistics(rows)
        return (values >= bar).sum(axis=0), values.max(axis=1)

    reached, largest = np.ones(len(observed)), [np.array([np.inf])]
    pieces, step = batches(np.arange(1, shuffles), width), 4 * thread_count()
    for start in progress(range(0, len(pieces), step)):
        for counts, maxima in map_threads(tally, pieces[start : start + step]):
            reached += counts
            largest.append(maxima)
    below = np.searchsorted(np.sort(np.concatenate(largest)), bar)
    return PValues(observed, reached / shuffles, (shuffles - below) / shuffles)
