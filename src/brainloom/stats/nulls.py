"""The statistics of some features under each shuffle of a design."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.stats.projection import residuals, squares
from brainloom.stats.regression import Fit, Regression
from brainloom.stats.shuffles import Shuffles

_WEIGHT_ROWS = 512


class Scheme:
    """One set of shuffles, as weights of the observations in single precision."""

    def __init__(self, design: Regression, shuffles: Shuffles) -> None:
        self.design, self.shuffles = design, shuffles
        self.weights = np.empty((len(shuffles), design.width, len(design)), np.float32)
        for start in range(0, len(shuffles), _WEIGHT_ROWS):
            rows = np.arange(start, min(start + _WEIGHT_ROWS, len(shuffles)))
            self.weights[rows] = design.weights(shuffles, rows)

    def __len__(self) -> int:
        return len(self.shuffles)


def schemes_of(
    design: Regression, permutations: int, rng: np.random.Generator, gaps: bool = False
) -> list[Scheme]:
    return [Scheme(design, one) for one in design.schemes(permutations, rng, gaps)]


def fields_of(schemes: Sequence[Scheme]) -> dict[str, Any]:
    """For a sidecar."""
    return schemes[0].shuffles.fields() | {"AlsoFlipped": len(schemes) > 1}


def _product(weights: Array, values: Array) -> Array:
    return (weights.reshape(-1, len(values)) @ values).reshape(*weights.shape[:2], -1)


class Features:
    """Some columns of the data, fitted. Each is fitted on the observations that have it."""

    def __init__(self, design: Regression, values: Array) -> None:
        present, count = np.isfinite(values), values.shape[1]
        self.n = present.sum(axis=0)
        self.effect, self.margin = np.full((2, design.width, count), np.nan)
        self.scale, self.statistic = np.full((2, count), np.nan)
        self.freedom = np.full(count, design.freedom)
        self._unit = np.zeros(values.shape, np.float32)
        self._gaps = np.flatnonzero(self.n < len(values))
        if self._gaps.size:
            whole = np.flatnonzero(self.n == len(values))
            self._keep(design.fit(values[:, whole]), slice(None), whole)
            self._fit_gaps(design, values[:, self._gaps], present[:, self._gaps])
        else:
            self._keep(design.fit(values), slice(None), slice(None))

    def _keep(self, fit: Fit, rows: Array | slice, columns: Array | slice) -> None:
        self.effect[:, columns], self.margin[:, columns] = fit.effect, fit.margin
        self.scale[columns], self.statistic[columns] = fit.scale, fit.statistic
        self._unit[rows, columns] = fit.unit

    def _fit_gaps(self, design: Regression, values: Array, present: Array) -> None:
        """All features must see the same shuffles, for the largest statistic to mean anything.

        So each keeps its observations' own terms of the statistic, which flips can act on, and its
        residuals, which the reordered design of the whole cohort can meet.
        """
        width, count = design.width, len(self._gaps)
        self._observed, self._constant = np.zeros((2, width, count), np.float32)
        self._terms = np.zeros((width, *values.shape), np.float32)
        self._left, self._present = np.zeros_like(self._terms[0]), present.astype(np.float32)
        self._reach = np.zeros((width, count), np.float32)
        patterns: dict[bytes, list[int]] = {}
        for column, pattern in enumerate(np.packbits(present, axis=0).T):
            patterns.setdefault(pattern.tobytes(), []).append(column)
        for columns in map(np.array, patterns.values()):
            rows = np.flatnonzero(present[:, columns[0]])
            own = design.take(rows)
            if len(rows) < 3 or own.fault():
                continue
            fit, cells = own.fit(values[rows[:, None], columns]), (rows[:, None], columns)
            self._keep(fit, rows[:, None], self._gaps[columns])
            self.freedom[self._gaps[columns]] = own.freedom
            left, kept = residuals(fit.unit, own.fixed), 1 - squares(own.fixed.T)
            self._left[cells] = left
            self._observed[:, columns] = own.directions.T @ fit.unit
            self._constant[:, columns] = (own.directions - own.within).T @ fit.unit
            self._reach[:, columns] = np.sqrt(squares(own.within) / kept.mean())[:, None]
            for terms, within in zip(self._terms, own.within.T):
                gain = np.sqrt(within @ within / max(within**2 @ kept, 1e-12))
                terms[cells] = (gain * within)[:, None] * left

    def __len__(self) -> int:
        return len(self.n)

    def correlations(self, scheme: Scheme, rows: Array) -> Array:
        """[rows, features]: the partial correlation with what is tested; its size, for F."""
        weights = scheme.weights[rows]
        along = _product(weights, self._unit)
        if self._gaps.size:
            if scheme.shuffles.flips:
                signs = scheme.shuffles.table[rows].astype(np.float32)
                moved = (signs @ self._terms).transpose(1, 0, 2)
            else:
                weights -= (scheme.design.directions - scheme.design.within).T
                lengths = np.sqrt(_product(weights**2, self._present)) + np.float32(1e-12)
                moved = _product(weights, self._left) / lengths * self._reach
            moved += self._constant
            moved[rows == 0] = self._observed
            along[:, :, self._gaps] = moved
        return along[:, 0] if along.shape[1] == 1 else np.sqrt(np.square(along).sum(axis=1))

    def sizes(self, scheme: Scheme, rows: Array) -> Array:
        """The correlations' sizes, made comparable between features that differ in `n`."""
        found = self.correlations(scheme, rows)
        np.abs(found, out=found)
        if self._gaps.size:
            # The correlation that is about as unlikely with the whole cohort's freedom.
            power = (self.freedom[self._gaps] - 0.5) / (scheme.design.freedom - 0.5)
            unexplained = np.maximum(1 - found[:, self._gaps].astype(float) ** 2, 1e-12)
            found[:, self._gaps] = np.sqrt(1 - unexplained**power)
        return found

    def heights(self, scheme: Scheme, rows: Array) -> Array:
        """t, or the square root of F."""
        found = self.correlations(scheme, rows)
        factor = (self.freedom / scheme.design.width).astype(np.float32)
        return found * np.sqrt(factor / np.maximum(1 - found * found, np.float32(1e-6)))
