"""Two-group and paired designs with covariates, permuted as by Freedman and Lane (1983)."""

from dataclasses import dataclass

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, warn
from brainloom.stats.permutation import Progress, p_values
from brainloom.stats.shuffles import Shuffles, codes, reorderings, sign_flips

_ROUNDING = 1e-11


def basis(columns: Array) -> Array:
    """Orthonormal columns that span the given ones, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    if not (lengths > 0).any():
        return columns[:, :0]
    left, weights, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], False)
    return left[:, weights > 1e-9 * weights[0]]


def centred(values: Array) -> Array:
    """Columns without their means, and exactly 0 where they are constant."""
    result = values - values.mean(axis=0)
    result[:, np.ptp(values, axis=0) == 0] = 0
    return result


def without(values: Array, nuisance: Array, size: Array) -> Array:
    """Remove orthonormal `nuisance` in place, and what is mere rounding error beside `size`."""
    if nuisance.size:
        values -= nuisance @ (nuisance.T @ values)
    values[:, np.einsum("ij,ij->j", values, values) <= _ROUNDING**2 * size] = 0
    return values


class Design:
    """Which observations form the first group, and what else is known of them.

    `covariates` is [observations, columns]. Observations with the same label in `families` are
    relatives. With `pairs`, each label marks one observation of each group, and the differences
    within pairs are tested by flipping their signs.
    """

    def __init__(
        self,
        first: Array,
        *,
        covariates: Array | None = None,
        families: Array | None = None,
        pairs: Array | None = None,
    ) -> None:
        self.first = first = np.asarray(first, dtype=bool)
        count = len(first)
        self.sizes = int(first.sum()), int(count - first.sum())
        if min(self.sizes) < 2:
            raise InputError(
                f"The groups have {self.sizes[0]} and {self.sizes[1]} members. A test needs at "
                "least two in each."
            )
        table = np.empty((count, 0)) if covariates is None else np.asarray(covariates, dtype=float)
        for name, given in (("covariates", table), ("families", families), ("pairs", pairs)):
            if given is not None and len(given) != count:
                raise InputError(f"There are {len(given)} {name} rows for {count} observations.")
        if not np.isfinite(table).all():
            raise InputError("A covariate has missing values. Fill them in, or leave those out.")
        table = table.reshape(count, -1)
        self._families = np.arange(count) if families is None else codes(families)
        self.pairs = None if pairs is None else _paired_rows(first, codes(pairs))
        if self.pairs is None:
            self._rows = np.column_stack([first, table])
            self.nuisance, tested = basis(centred(table)), first - first.mean()
        else:
            one, other = self.pairs
            if families is not None and (self._families[one] != self._families[other]).any():
                raise InputError("The two members of a pair must belong to one family.")
            self._families = self._families[one]
            self.nuisance, tested = basis(table[one] - table[other]), np.ones(len(one))
        self.tested = tested - self.nuisance @ (self.nuisance.T @ tested)
        self.freedom = len(tested) - self.nuisance.shape[1] - 1 - (self.pairs is None)
        if self.freedom < 1:
            raise InputError("There are too many covariates for so few participants. Drop some.")
        if self.tested @ self.tested < 1e-12 * (tested @ tested):
            raise InputError("The covariates fix the groups entirely. Drop the one that does.")

    def shuffles(self, permutations: int, rng: np.random.Generator) -> Shuffles:
        if self.pairs is None:
            found = reorderings(self._rows, self._families, permutations, rng)
        else:
            found = sign_flips(self._families, permutations, rng)
        if found.distinct == 1:
            raise InputError(
                "The families leave nothing to permute: no two of one size differ in group, and "
                "none has members in both. Keep one member of each family."
            )
        # Two-sided statistics cannot tell a shuffle from its mirror image.
        mirrored = found.flips or (self.sizes[0] == self.sizes[1] and not self.nuisance.size)
        if found.distinct <= 20 * (1 + mirrored):
            warn(
                f"The design has only {found.distinct} distinct arrangements, too few for a "
                "p-value below 0.05."
            )
        return found


def _paired_rows(first: Array, pair: Array) -> tuple[Array, Array]:
    one, other = (rows[np.argsort(pair[rows])] for rows in map(np.flatnonzero, (first, ~first)))
    every = np.arange(pair.max() + 1)
    if not np.array_equal(pair[one], every) or not np.array_equal(pair[other], every):
        raise InputError("Each pair needs exactly one member in each group.")
    return one, other


@dataclass(frozen=True)
class Effects:
    """One value per column. The difference is the first group's mean minus the second's."""

    first: Array
    second: Array
    difference: Array
    cohens_d: Array  # the difference over the residual SD; of the differences, if paired
    t: Array
    p: Array
    p_fwe: Array
    p_fdr: Array

    def order(self) -> Array:
        """The columns from the clearest effect to the faintest."""
        return np.argsort(-np.abs(self.t), kind="stable")


class LinearModel:
    """`values` [observations, columns] under a design and its shuffles.

    The covariates' fit is held fixed while the residuals from it are shuffled. Shuffling the
    design's rows instead gives the same statistics for far less work.
    """

    def __init__(self, values: Array, design: Design, shuffles: Shuffles) -> None:
        if len(values) != len(design.first) or not np.isfinite(values).all():
            raise InputError("Each observation needs one row of values, none of them missing.")
        self.design, self.shuffles = design, shuffles
        self._centre = values.mean(axis=0)
        size = np.einsum("ij,ij->j", values, values)
        pairs = design.pairs
        varying = values - self._centre if pairs is None else values[pairs[0]] - values[pairs[1]]
        self._residuals = without(varying, design.nuisance, size)
        self._total = np.einsum("ij,ij->j", self._residuals, self._residuals)
        self._spread = float(design.tested @ design.tested)

    def differences(self, rows: Array) -> Array:
        weights = self.shuffles.apply(self.design.tested / self._spread, rows)
        return weights @ self._residuals

    def group_means(self, rows: Array) -> tuple[Array, Array]:
        """Each group's mean at the cohort's mean covariates, under the given shuffles."""
        difference, share = self.differences(rows), self.design.first.mean()
        return self._centre + (1 - share) * difference, self._centre - share * difference

    def _unexplained(self, rows: Array) -> Array:
        left = self._total
        for column in self.design.nuisance.T:
            left = left - (self.shuffles.apply(column, rows) @ self._residuals) ** 2
        return np.maximum(left, 1e-12 * self._total + np.finfo(float).tiny)

    def _explained(self, rows: Array) -> Array:
        """The squared partial correlation, which orders shuffles and columns as |t| does."""
        share = self.differences(rows) ** 2
        share *= self._spread
        share /= self._unexplained(rows)
        share[share < _ROUNDING**2] = 0
        return share

    def test(self, progress: Progress = iter) -> Effects:
        """Two-sided t-tests of every column."""
        found = p_values(self._explained, len(self.shuffles), len(self._total), progress)
        observed = np.zeros(1, dtype=int)
        first, second = (mean[0] for mean in self.group_means(observed))
        difference = self.differences(observed)[0]
        variance = self._total * np.maximum(1 - found.observed, 0) / self.design.freedom
        with np.errstate(divide="ignore", invalid="ignore"):
            d = difference / np.sqrt(variance)
        t = d * np.sqrt(self._spread)
        return Effects(
            first, second, difference, d, t, found.uncorrected, found.familywise, found.fdr
        )
