"""The liability threshold model, for traits of few values.

A normal liability, cut at thresholds, gives the values. An ordinal probit regression places each
subject's thresholds. The liabilities of two relatives correlate by `heritability * relatedness`,
plus the shared environment in one household. The likelihood is the product of those of all pairs of
relatives, which for a study of twin pairs is the whole likelihood.
"""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc, ndtr, ndtri

from brainloom.arrays import Array
from brainloom.genetics.shares import CRITICAL_DEVIANCE
from brainloom.genetics.structure import Matrix, membership_matrix
from brainloom.stats.projection import centred, orthonormal_basis, sums_by

FEW_VALUES = 7

# The grid of heritabilities, and of shared environments, in steps of 0.005.
_SHARES = np.linspace(0, 0.995, 200)
# A pair's likelihood is computed at these arcsines of its correlation,
_ANGLES = np.linspace(0, np.arcsin(_SHARES[-1]), 33)
# and interpolated to these correlations, in steps of a quarter of the shares'.
_CORRELATIONS = np.linspace(0, _SHARES[-1], 797)
_INTERPOLATION = CubicSpline(_ANGLES, np.eye(len(_ANGLES)))(np.arcsin(_CORRELATIONS))

# The least relatedness of a pair that counts. First cousins have 0.125.
_CLOSE = 0.1
# Relatedness is rounded to multiples of one over this, so that pairs fall into few kinds.
_RELATEDNESS_STEPS = 64
_FEWEST_PAIRS = 20
# A threshold that no liability reaches, and the farthest that a fitted one may lie, in SD.
_UNREACHED = 8.0
_FARTHEST_THRESHOLD = 6
_PROBIT_ITERATIONS = 30
_PROBIT_TOLERANCE = 1e-3


def _normal_density(values: Array) -> Array:
    return np.exp(-(values**2) / 2) / np.sqrt(2 * np.pi)


def has_few_values(traits: Array) -> Array:
    """Mark the columns that repeat a few values, or hold one in most rows, as sparse counts do."""
    ordered = np.sort(traits.T, axis=1)  # NaN comes last
    present = np.isfinite(ordered).sum(axis=1)
    rises = ordered[:, 1:] > ordered[:, :-1]
    distinct = 1 + rises.sum(axis=1)
    repeats_few = (distinct <= FEW_VALUES) & (2 * distinct <= present)

    medians = ordered[np.arange(len(ordered)), present // 2]
    at_the_median = (ordered == medians[:, None]).sum(axis=1)
    mostly_one_value = 2 * at_the_median > present
    return (distinct > 1) & (repeats_few | mostly_one_value)


def _categories(values: Array) -> Array:
    """Number a trait's values from 0, in rising order.

    Among many values, the commonest is one category, and the others are cut into thirds.
    """
    levels, category, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(levels) <= FEW_VALUES:
        return category
    commonest = levels[counts.argmax()]
    tertiles = np.quantile(values[values != commonest], [1 / 3, 2 / 3])
    # The sign parts the commonest value from the others of its third.
    codes = np.searchsorted(tertiles, values) + np.sign(values - commonest)
    _, category = np.unique(codes, return_inverse=True)
    return category


def _thresholds_of(counts: Array) -> Array:
    """Return the thresholds that cut a standard normal into categories with these counts."""
    share_below = np.cumsum(counts)[:-1] / counts.sum()
    return ndtri(share_below)


def liability_share(values: Array) -> float:
    """Return the squared correlation of a trait with its liability (Dempster and Lerner 1950).

    Their covariance is the sum, over the thresholds, of the trait's step times the normal density.
    """
    levels, counts = np.unique(values, return_counts=True)
    covariance = np.diff(levels) @ _normal_density(_thresholds_of(counts))
    return float(covariance**2 / values.var())


def _probit_thresholds(category: Array, design: Array) -> Array:
    """Return each subject's thresholds [subjects, categories - 1] in an ordinal probit regression.

    A threshold is `cut - covariates @ effects`. The cuts and effects are fitted by Fisher scoring.
    """
    subjects = len(category)
    covariates = orthonormal_basis(centred(design)) * np.sqrt(subjects)
    cuts = category.max()
    first_cuts = _thresholds_of(np.bincount(category))
    parameters = np.concatenate([first_cuts, np.zeros(covariates.shape[1])])

    # How each threshold of each subject moves with the parameters.
    jacobian = np.zeros((subjects, cuts, len(parameters)))
    jacobian[:, :, :cuts] = np.eye(cuts)
    jacobian[:, :, cuts:] = -covariates[:, None]
    if not covariates.size:
        return jacobian @ parameters

    # A weak prior keeps the effect of a site without any case finite.
    is_cut = np.arange(len(parameters)) < cuts
    prior_precision = np.where(is_cut, 1e-6, 1.0)
    rows = np.arange(subjects)
    for _ in range(_PROBIT_ITERATIONS):
        thresholds = jacobian @ parameters
        # Each category's probability [subjects, categories], and its derivatives.
        probabilities = np.diff(ndtr(thresholds), axis=1, prepend=0, append=1)
        probabilities = np.maximum(probabilities, 1e-12)
        cumulative_derivatives = _normal_density(thresholds)[..., None] * jacobian
        derivatives = np.diff(cumulative_derivatives, axis=1, prepend=0, append=0)

        score = (derivatives[rows, category] / probabilities[rows, category, None]).sum(axis=0)
        weighted = (derivatives / np.sqrt(probabilities)[..., None]).reshape(-1, len(parameters))
        information = weighted.T @ weighted + np.diag(prior_precision)
        step = np.linalg.solve(information, score - prior_precision * parameters)

        # The cuts must stay in order, and no parameter moves by more than 1.
        while (np.diff(parameters[:cuts] + step[:cuts]) <= 0).any():
            step /= 2
        largest_change = np.abs(step).max()
        parameters += step / max(1, largest_change)
        if largest_change < _PROBIT_TOLERANCE:
            break
    return jacobian @ parameters


def _liability_bounds(category: Array, design: Array) -> Array:
    """Return [2, subjects]: the two thresholds between which each residual liability lies."""
    thresholds = _probit_thresholds(category, design)
    thresholds = thresholds.clip(-_FARTHEST_THRESHOLD, _FARTHEST_THRESHOLD)
    edges = np.pad(thresholds, ((0, 0), (1, 1)))
    edges[:, 0] = -_UNREACHED
    edges[:, -1] = _UNREACHED
    rows = np.arange(len(category))
    return np.array([edges[rows, category], edges[rows, category + 1]])


def _pair_log_likelihoods(first: Array, second: Array) -> Array:
    """Return [pairs, angles]: each pair's log-likelihood, less that for independent liabilities.

    `first` and `second` [2, pairs] bound the two liabilities, which makes a rectangle. With the
    correlation sin(a), the probability of the quadrant below a corner (x, y) grows with a at
    the rate

        exp(-(x^2 + y^2 - 2 x y sin(a)) / (2 cos(a)^2)) / (2 pi)

    (Plackett 1954). The rectangle is a signed sum of four such quadrants.
    """
    rates = np.zeros((first.shape[1], len(_ANGLES)))
    for first_end, second_end in product((0, 1), repeat=2):
        # A corner at infinity has the rate 0.
        finite = (np.abs(first[first_end]) < _UNREACHED) & (np.abs(second[second_end]) < _UNREACHED)
        x = first[first_end, finite, None]
        y = second[second_end, finite, None]
        distance = x**2 + y**2 - 2 * x * y * np.sin(_ANGLES)
        sign = 1 if first_end == second_end else -1
        exponent = -distance / (2 * np.cos(_ANGLES) ** 2)
        rates[finite] += sign * np.exp(exponent) / (2 * np.pi)

    if_independent = np.diff(ndtr(first), axis=0) * np.diff(ndtr(second), axis=0)
    growth = cumulative_simpson(rates, dx=_ANGLES[1], initial=0)
    ratio = 1 + growth / np.maximum(if_independent.T, 1e-12)
    # The integral's error could make a tiny probability negative.
    return np.log(np.maximum(ratio, 1e-4))


class ThresholdModel:
    """The pairs of close relatives among some rows, and their correlations on the grid of shares.

    `matrices` are relatedness and any households, between people. `person` is each row's owner.
    """

    def __init__(self, matrices: list[Matrix], person: Array, design: Array) -> None:
        self.design = design
        self.person = person
        are_close = sparse.csr_array(sum(matrices) >= _CLOSE).astype(float)
        _, self.family = connected_components(are_close, directed=False)

        owners = membership_matrix(person)
        close_rows = sparse.triu(owners @ are_close @ owners.T, 1).tocoo()
        are_two_people = person[close_rows.row] != person[close_rows.col]
        self.pairs = np.array(close_rows.coords)[:, are_two_people]  # [2, pairs]: rows
        pair_count = self.pairs.shape[1]
        # Among strangers the evidence lies in millions of faint pairs, which are left to REML.
        self.usable = sparse.issparse(matrices[0]) or pair_count >= _FEWEST_PAIRS

        # Each pair's relatedness, and whether it shares a home.
        self.sharing = np.zeros((pair_count, 2))
        first, second = person[self.pairs]
        if pair_count:
            for column, matrix in enumerate(matrices):
                steps = np.round(_RELATEDNESS_STEPS * matrix[first, second])
                self.sharing[:, column] = steps / _RELATEDNESS_STEPS
        sharing_of_kinds, self.kind = np.unique(self.sharing, axis=0, return_inverse=True)

        home_shares = _SHARES if len(matrices) > 1 else [0]
        genes, home = np.meshgrid(_SHARES, home_shares, indexing="ij")
        self.impossible = genes + home > _SHARES[-1] + 1e-9
        correlations = np.tensordot(sharing_of_kinds, [genes, home], 1)
        nearest = (correlations / _CORRELATIONS[1]).round().astype(int)
        # [kinds, heritabilities, shared environments]: an index of `_CORRELATIONS`.
        self.correlation_index = nearest.clip(0, len(_CORRELATIONS) - 1)

    def deviance(self, trait: Array) -> Array:
        """Return -2 log L as [heritabilities, shared environments], less its value at (0, 0).

        It is flat if no two relatives have the trait.
        """
        present = np.isfinite(trait) & np.isfinite(self.design).all(axis=1)
        complete_pairs = present[self.pairs].all(axis=0)
        deviance = np.where(self.impossible, np.inf, 0.0)
        if not complete_pairs.any() or np.ptp(trait[present]) == 0:
            return deviance

        bounds = np.zeros((2, len(trait)))
        bounds[:, present] = _liability_bounds(_categories(trait[present]), self.design[present])
        first, second = self.pairs[:, complete_pairs]
        log_likelihoods = _pair_log_likelihoods(bounds[:, first], bounds[:, second])

        kind_of_pair = self.kind[complete_pairs]
        curves = sums_by(kind_of_pair, log_likelihoods) @ _INTERPOLATION.T
        for kind, curve in zip(np.unique(kind_of_pair), curves):
            deviance -= 2 * curve[self.correlation_index[kind]]

        scores = self._scores(log_likelihoods, kind_of_pair, deviance.argmin())
        return deviance / self._design_effect(scores, complete_pairs)

    def _scores(self, log_likelihoods: Array, kind_of_pair: Array, grid_point: np.intp) -> Array:
        """Return each pair's slope of log L in its correlation, up to a common factor."""
        by_grid_point = self.correlation_index.reshape(len(self.correlation_index), -1)
        correlations = _CORRELATIONS[by_grid_point[kind_of_pair, grid_point]]
        above = np.searchsorted(_ANGLES, np.arcsin(correlations)).clip(1, len(_ANGLES) - 1)
        below = above - 1
        pairs = np.arange(len(above))
        rise = log_likelihoods[pairs, above] - log_likelihoods[pairs, below]
        return rise / np.cos(_ANGLES[below])

    def _design_effect(self, scores: Array, complete_pairs: Array) -> float:
        """Return by what factor pairs that share a person or a family repeat each other's evidence.

        It is the variance of the summed scores, with those of one person or one family allowed to
        correlate, over that for independent pairs. The largest such ratio counts, and at least 1.
        """
        people = self.person[self.pairs[:, complete_pairs]]
        sharing = self.sharing[complete_pairs]
        # Each column weighs the pairs so as to tell one component from the other.
        contrasts = sharing @ np.linalg.pinv(sharing.T @ sharing)
        ratios = [1.0]
        for terms in (contrasts * scores[:, None]).T:
            if_independent = terms @ terms
            if if_independent > 0:
                by_person = np.bincount(people.ravel(), np.tile(terms, 2))
                by_family = np.bincount(self.family[people[0]], terms)
                # A pair belongs to two people, so its own square is there once too often.
                ratios.append(by_person @ by_person / if_independent - 1)
                ratios.append(by_family @ by_family / if_independent)
        return max(ratios)


def estimate_shares(deviance: Array) -> Array:
    """Return [components, 4]: the estimate, interval and p of heritability, and of any home.

    They follow from each share's profile deviance as in `shares`, but on the grid itself.
    """
    profile_deviances = [deviance.min(axis=1)]
    if deviance.shape[1] > 1:
        profile_deviances.append(deviance.min(axis=0))

    results = np.full((len(profile_deviances), 4), np.nan)
    for component, profile in enumerate(profile_deviances):
        excess = profile - profile.min()
        is_informative = excess.max() > 1e-6
        if not is_informative:
            continue
        # Among equally good shares, the lowest.
        estimate = _SHARES[np.argmax(excess < 1e-9)]
        interval = _SHARES[excess <= CRITICAL_DEVIANCE]
        upper = 1 if interval[-1] == _SHARES[-1] else interval[-1]
        p = chdtrc(1, excess[0]) / 2 if estimate > 0 else 1
        results[component] = estimate, interval[0], upper, p
    return results
