"""Two groups or matched pairs: their means under each shuffle, and the tests of their columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, warn
from brainloom.stats.features import assess
from brainloom.stats.nulls import Scheme
from brainloom.stats.permutation import Progress
from brainloom.stats.projection import residuals, squares
from brainloom.stats.regression import Regression
from brainloom.stats.shuffles import Shuffles, codes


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
        blocks: Array | None = None,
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
        family = np.arange(count) if families is None else codes(families)
        self.pairs = None if pairs is None else _paired_rows(first, codes(pairs))
        if self.pairs is None:
            self.regression = Regression.of(
                first, table, count=count, families=families, blocks=blocks
            )
        else:
            one, other = self.pairs
            if families is not None and (family[one] != family[other]).any():
                raise InputError("The two members of a pair must belong to one family.")
            self.regression = Regression.of(
                None, table[one] - table[other], count=len(one), families=family[one]
            )

    def shuffles(self, permutations: int, rng: np.random.Generator) -> Shuffles:
        return self.regression.shuffles(permutations, rng)

    def tested(self, values: Array) -> Array:
        """The rows that `regression` is about: the values, or their differences within pairs."""
        return values if self.pairs is None else values[self.pairs[0]] - values[self.pairs[1]]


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
    """The two groups' means of `values` [observations, columns] under each shuffle.

    The covariates' fit is held fixed while the residuals from it are shuffled (Freedman and Lane
    1983). Shuffling the design's rows instead gives the same means for far less work.
    """

    def __init__(self, values: Array, design: Design, shuffles: Shuffles) -> None:
        if len(values) != len(design.first) or not np.isfinite(values).all():
            raise InputError("Each observation needs one row of values, none of them missing.")
        self.design, self.shuffles, regression = design, shuffles, design.regression
        self._centre = values.mean(axis=0)
        self._residuals = residuals(design.tested(values), regression.nuisance)
        self._weights = np.linalg.pinv(residuals(regression.tested, regression.nuisance))[0]

    def warn_of_spread(self) -> None:
        """The mean of a noisier group is itself noisier, which changes its network's shape."""
        from scipy.stats import mannwhitneyu

        first = self.design.first
        if self.design.pairs is not None:
            return
        errors = residuals(self._residuals, self.design.regression.directions)
        sizes = [squares(errors[own].T) / (1 - 1 / own.sum()) for own in (first, ~first)]
        if mannwhitneyu(*sizes).pvalue < 0.01:
            low, high = sorted(np.sqrt([one.mean() for one in sizes]))
            warn(
                f"One group's networks scatter {high / max(low, 1e-300):.2g} times as widely "
                "as the other's, as "
                "shorter or noisier scans do. The Betti curves can differ for that reason alone."
            )

    def group_means(self, rows: Array) -> tuple[Array, Array]:
        """Each group's mean at the cohort's mean covariates, under the given shuffles."""
        difference = self.shuffles.apply(self._weights, rows) @ self._residuals
        return _apart(self._centre, difference, self.design)


def _apart(centre: Array, difference: Array, design: Design) -> tuple[Array, Array]:
    share = design.first.mean()
    return centre + (1 - share) * difference, centre - share * difference


def compare_columns(
    values: Array, design: Design, schemes: Sequence[Scheme], progress: Progress = iter
) -> Effects:
    """Two-sided t-tests of every column."""
    found = assess(design.tested(values), design.regression, schemes, progress)
    with np.errstate(divide="ignore", invalid="ignore"):
        d = found.effect / found.scale
    first, second = _apart(values.mean(axis=0), found.effect, design)
    return Effects(
        first, second, found.effect, d, found.statistic, found.p, found.p_fwe, found.p_fdr
    )
