"""The design of a linear model: what is tested, what is adjusted for, and who may change places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from brainloom.arrays import Array
from brainloom.errors import InputError, warn
from brainloom.stats.projection import basis, centred, residuals, squares
from brainloom.stats.shuffles import Shuffles, codes, reorderings, sign_flips

# With fewer people carrying the contrast, no flip of their signs is rare enough for p < 0.05.
_FEWEST_TO_FLIP = 6


def _table(given: ArrayLike | None, count: int, name: str) -> Array:
    try:
        table = np.empty((count, 0)) if given is None else np.asarray(given, dtype=float)
    except ValueError:
        raise InputError(f"The {name} must be numbers. Give categories as 0/1 columns.") from None
    if table.ndim not in (1, 2) or len(table) != count:
        raise InputError(f"The {name} have the shape {table.shape}, for {count} observations.")
    if not np.isfinite(table).all():
        raise InputError(f"The {name} have missing values. Fill them in, or leave those out.")
    return table.reshape(count, table.size // max(count, 1))


def _labels(given: ArrayLike | None, count: int, name: str) -> Array | None:
    if given is None:
        return None
    labels = np.asarray(given)
    if labels.shape != (count,):
        raise InputError(f"The {name} have the shape {labels.shape}, for {count} observations.")
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise InputError(f"The {name} have missing values. Fill them in, or leave those out.")
    return codes(labels.astype(str))


@dataclass(frozen=True)
class Fit:
    """The least-squares fit of some features."""

    effect: Array  # [tested, features]
    margin: Array  # half the width of each effect's 95% interval
    scale: Array  # the residual SD
    statistic: Array  # t for one tested column, else F; NaN for a constant feature
    unit: Array  # [observations, features]: what the covariates leave, at length 1


@dataclass(frozen=True)
class Regression:
    """`tested` and `covariates` are [observations, columns]. The intercept is one of them."""

    tested: Array
    covariates: Array
    families: Array  # whole numbers, which relatives share
    blocks: Array  # whole numbers: observations change places only within their block
    of_mean: bool = False  # whether the intercept itself is tested

    @classmethod
    def of(
        cls,
        tested: ArrayLike | None,
        covariates: ArrayLike | None = None,
        *,
        count: int,
        families: ArrayLike | None = None,
        blocks: ArrayLike | None = None,
    ) -> "Regression":
        """A checked design. Without `tested`, the mean where the covariates are 0 is tested."""
        table, ones = _table(covariates, count, "covariates"), np.ones((count, 1))
        family, block = _labels(families, count, "families"), _labels(blocks, count, "blocks")
        columns = ones if tested is None else _table(tested, count, "tested values")
        design = cls(
            columns if tested is None else centred(columns),
            table if tested is None else np.hstack([ones, centred(table)]),
            np.arange(count) if family is None else family,
            np.zeros(count, int) if block is None or tested is None else block,
            tested is None,
        )
        if not columns.shape[1] or (tested is not None and not np.ptp(columns, axis=0).all()):
            raise InputError("What is tested is the same for everybody, so it has no slope.")
        if fault := design.fault():
            raise InputError(fault)
        return design

    def fault(self) -> str | None:
        if self.freedom < 1:
            return "There are too many covariates for so few participants. Drop some."
        if self.directions.shape[1] < self.width:
            return (
                "The design does not have full rank: the covariates fix the groups or the slope "
                "entirely, or one tested column follows from the others. Drop the one that does."
            )
        if basis(self.within).shape[1] < self.width:
            return (
                "The blocks allow no permutation: within each, what is tested does not vary. "
                "Drop `blocks`, or choose another column."
            )
        return None

    def take(self, rows: Array) -> "Regression":
        parts = (self.tested, self.covariates, self.families, self.blocks)
        tested, covariates, families, blocks = (part[rows] for part in parts)
        return Regression(tested, covariates, families, blocks, self.of_mean)

    def __len__(self) -> int:
        return len(self.tested)

    @property
    def width(self) -> int:
        return int(self.tested.shape[1])

    @cached_property
    def nuisance(self) -> Array:
        return basis(self.covariates)

    @property
    def freedom(self) -> int:
        return len(self) - int(self.nuisance.shape[1]) - self.width

    @cached_property
    def _adjusted(self) -> Array:
        left = residuals(self.tested, self.nuisance)
        left[:, squares(left) < 1e-12 * squares(self.tested)] = 0
        return left

    @cached_property
    def directions(self) -> Array:
        """Orthonormal columns that span what the covariates leave of the tested ones."""
        if basis(self._adjusted).shape[1] < self.width:
            return basis(self._adjusted)
        found, triangle = np.linalg.qr(self._adjusted)
        return found * np.sign(np.diag(triangle))

    @cached_property
    def fixed(self) -> Array:
        """A basis of what no shuffle changes: the covariates, and the blocks' means."""
        if not np.ptp(self.blocks):
            return self.nuisance
        return basis(np.hstack([self.nuisance, self.blocks[:, None] == np.unique(self.blocks)]))

    @cached_property
    def within(self) -> Array:
        """The part of `directions` that is shuffled."""
        left = residuals(self.directions, self.fixed)
        return left * (squares(left) > 1e-12)

    def by_family(self, values: Array) -> Array:
        """The sums of each family's rows."""
        order = np.argsort(self.families, kind="stable")
        starts = np.flatnonzero(np.diff(self.families[order], prepend=-1))
        return values if len(starts) == len(order) else np.add.reduceat(values[order], starts)

    def carriers(self, weights: Array) -> float:
        """How many independent people, of equal weight, a column of weights is worth."""
        shares = self.by_family(weights**2)
        return float(shares.sum() ** 2 / (shares**2).sum())

    def fit(self, values: Array) -> Fit:
        """Each interval is the wider of the usual one and one that allows for unequal spread and
        for relatives (HC2, summed within families)."""
        from scipy.special import stdtrit

        left = residuals(values, self.nuisance)
        total, along = squares(left), self.directions.T @ left
        errors = left - self.directions @ along
        scale = np.sqrt(squares(errors) / self.freedom)
        weights = np.linalg.pinv(self._adjusted)
        leverage = squares(self.nuisance.T) + squares(self.directions.T)
        margins = []
        for row in weights:
            own = row / np.sqrt(np.maximum(1 - leverage, 1e-9))
            robust = np.sqrt(squares(self.by_family(own[:, None] * errors)))
            freedom = np.clip(self.carriers(row) - 1 - (not self.of_mean), 1, self.freedom)
            usual = stdtrit(self.freedom, 0.975) * scale * np.linalg.norm(row)
            margins.append(np.maximum(usual, stdtrit(freedom, 0.975) * robust))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = along / scale
        statistic = ratio[0] if self.width == 1 else np.mean(ratio**2, axis=0)
        effect = weights @ left
        left /= np.sqrt(np.where(total > 0, total, 1))
        return Fit(effect, np.array(margins), scale, statistic, left)

    def shuffles(self, permutations: int, rng: np.random.Generator) -> Shuffles:
        """Reorderings of the design, or flips of sign where the mean is tested."""
        if self.of_mean:
            found = sign_flips(self.families, permutations, rng)
        else:
            rows = np.hstack([self.tested, self.covariates])
            found = reorderings(rows, self.families, permutations, rng, self.blocks)
        if found.distinct == 1:
            raise InputError(
                "The families leave nothing to permute: no two of one size differ in group, and "
                "none has members in both. Keep one member of each family."
            )
        # Two-sided statistics cannot tell a shuffle from its mirror image.
        column = np.sort(self.tested[:, 0])
        plain = self.width == self.nuisance.shape[1] == 1
        mirrored = found.flips or (plain and np.allclose(column, -column[::-1]))
        if found.distinct <= 20 * (1 + mirrored):
            warn(
                f"The design has only {found.distinct} distinct arrangements, too few for a "
                "p-value below 0.05."
            )
        return found

    def schemes(
        self, permutations: int, rng: np.random.Generator, gaps: bool = False
    ) -> list[Shuffles]:
        """The shuffles that an effect must stand out from.

        Reorderings are right if all observations are alike in spread. Flips of sign are right for
        any spread, if the errors are symmetric. Where some observations weigh more than others,
        or may do so for a feature with `gaps`, both are used.
        """
        first = self.shuffles(permutations, rng)
        weights = np.sqrt(squares(self.within.T))
        if self.of_mean or (np.ptp(weights) < 1e-9 and not gaps):
            return [first]
        carriers = self.carriers(weights)
        if carriers >= _FEWEST_TO_FLIP and not first.exhaustive:
            return [first, sign_flips(self.families, permutations, rng)]
        if carriers < 0.7 * len(np.unique(self.families)):
            warn(
                f"The test rests on about {carriers:.0f} of the participants, so it must assume "
                "that they vary as much as the others. If they vary more, p-values are too small."
            )
        return [first]

    def weights(self, shuffles: Shuffles, rows: Array) -> Array:
        """`directions` under the given shuffles, as [rows, columns, observations].

        The shuffled columns are adjusted for the covariates again (Smith's method, in Winkler et
        al. 2014), so the data stay as they are and each shuffle costs one product with them.
        """
        moved = np.stack([shuffles.apply(column, rows) for column in self.within.T], axis=1)
        flat = moved.reshape(-1, len(self))
        flat -= (flat @ self.fixed) @ self.fixed.T
        whitened = _power(moved @ moved.transpose(0, 2, 1), -0.5) @ moved
        return (self.directions - self.within).T + self.share @ whitened

    @cached_property
    def share(self) -> Array:
        """The size of `within`, as a symmetric matrix. It is the identity without blocks."""
        return _power(self.within.T @ self.within, 0.5)


def _power(grams: Array, exponent: float) -> Array:
    """Of symmetric matrices. A direction that a shuffle has lost stays lost."""
    values, vectors = np.linalg.eigh(grams)
    scaled = np.where(values > 1e-12, np.maximum(values, 1e-12) ** exponent, 0)
    return (vectors * scaled[..., None, :]) @ np.swapaxes(vectors, -1, -2)
