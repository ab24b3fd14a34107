"""Which pairs of regions stay dependent in a cohort, whichever other regions are given.

With R regions, variable r is region r in one frame, and variable R + r is that region a frame
earlier. `NOTHING` is a last variable, always 0, which pads the sets of given variables.
"""

from dataclasses import dataclass

import numpy as np

from brainloom.arrays import Array
from brainloom.fmri.cohort_tests import mean_over_people, p_above, p_beyond, signed_like
from brainloom.fmri.frames import Frames

FEWEST_PEOPLE = 6
NOTHING = -1
MOST_GIVEN = 6
# A pair can be linked within a frame, from either one's past, or by a loop that cancels.
TESTS_OF_A_PAIR = 4
_NO_VARIANCE = 1e-5
_LEAST_GAIN = 1e-3  # what a further given variable must take off the partial correlation
_CHUNK_VALUES = 2**21


@dataclass(frozen=True)
class Links:
    ends: Array  # [links, 2]: the regions, the lower number first
    variables: Array  # [links, 2 + MOST_GIVEN]: the two that carry the link, then those given
    p: Array  # family-wise, over all pairs


def all_regions(frames: Frames) -> Array:
    """[frames, regions + 1], with 0 for unusable regions and for `NOTHING`."""
    values = np.zeros((len(frames.values), len(frames.usable) + 1))
    values[:, np.flatnonzero(frames.usable)] = frames.values
    return values


def lagged_covariance(frames: Frames) -> Array:
    """Of all variables, over the kept frames that follow a kept frame."""
    values = all_regions(frames)
    present = np.flatnonzero(frames.age > 0)
    variables = np.hstack([values[present, :-1], values[present - 1]])
    return variables.T @ variables / max(len(present), 1)


def partial_correlations(covariances: Array, variables: Array, tested: int = 2) -> Array:
    """[sets, tested, tested, people]: of each row's first variables, given its others."""
    width = variables.shape[1]
    step = max(1, _CHUNK_VALUES // (width**2 * covariances.shape[2]))
    result = np.empty((len(variables), tested, tested, covariances.shape[2]), np.float32)
    for start in range(0, len(variables), step):
        chunk = variables[start : start + step]
        block = covariances[chunk[:, :, None], chunk[:, None, :]].astype(float)
        for last in range(width - 1, tested - 1, -1):
            variance = block[:, None, last, last]
            slopes = block[:, :last, last] / np.where(variance > _NO_VARIANCE, variance, np.inf)
            block = block[:, :last, :last] - slopes[:, :, None] * block[:, None, last, :last]
        variances = np.einsum("siip->sip", block)
        spreads = np.sqrt(np.where(variances > _NO_VARIANCE, variances, np.nan))
        result[start : start + step] = block / (spreads[:, :, None] * spreads[:, None])
    return result


def link_weights(covariances: Array, variables: Array) -> Array:
    """[sets, people]: Fisher's z of each row's first two variables, given its others."""
    correlations = partial_correlations(covariances, variables)[:, 0, 1].astype(float)
    return np.arctanh(np.clip(correlations, -0.999999, 0.999999))


def leads(covariances: Array, ends: Array, given: Array) -> Array:
    """[pairs, people]: how much better the first region's past goes with the second's present than
    the reverse. The regions in `given` enter in both frames, so reversing time negates the result,
    and noise adds nothing to it."""
    regions = len(covariances) // 2
    variables = np.hstack([ends, ends + regions, given, _earlier(given, regions)])
    correlations = partial_correlations(covariances, variables, tested=4)
    forward = correlations[:, 2, 1]
    backward = correlations[:, 3, 0]
    return signed_like(forward - backward, forward + backward)


def _earlier(given: Array, regions: int) -> Array:
    return np.where(given == NOTHING, NOTHING, given + regions)


def find_links(
    covariances: Array, min_weight: float, alpha: float, corrected: bool = True
) -> Links:
    """From [variables, variables, people]. `alpha` holds for all pairs, or else for each."""
    regions = len(covariances) // 2
    pairs = np.transpose(np.triu_indices(regions, 1))
    tests = TESTS_OF_A_PAIR * (len(pairs) if corrected else 1)
    known = np.maximum((np.einsum("iip->ip", covariances) > 0).mean(axis=1), 1e-9)
    mean = covariances.mean(axis=2, dtype=float) / np.sqrt(np.outer(known, known))
    search = _Search(covariances, mean, float(np.arctanh(min_weight)), alpha / tests)

    variables = np.full((len(pairs), 2 + MOST_GIVEN), NOTHING)
    p = np.ones(len(pairs))
    step = max(1, _CHUNK_VALUES // (4 * max(regions, covariances.shape[2])))
    for start in range(0, len(pairs), step):
        chunk = slice(start, start + step)
        same_frame, same_frame_p = _within_a_frame(search, pairs[chunk])
        lagged, lagged_p = _from_the_past(search, pairs[chunk])
        is_lagged = same_frame_p > search.level
        variables[chunk] = np.where(is_lagged[:, None], lagged, same_frame)
        p[chunk] = np.where(is_lagged, lagged_p, same_frame_p)
    linked = p <= search.level
    return Links(pairs[linked], variables[linked], p[linked] * tests)


@dataclass(frozen=True)
class _Search:
    covariances: Array
    mean: Array  # over people
    floor: float
    level: float  # of one test

    def weakest(self, start: Array, allowed: Array) -> tuple[Array, Array]:
        """Extend each row by the variable that explains most of its pair's dependence, until the
        pair fails its test or nothing explains more. Returns the rows, and their largest p.

        `allowed` is [rows, candidates], for the first so many variables.
        """
        variables = np.full((len(start), 2 + MOST_GIVEN), NOTHING)
        variables[:, : start.shape[1]] = start
        p = np.zeros(len(start))
        rows = np.arange(len(start))
        for width in range(start.shape[1], 2 + MOST_GIVEN + 1):
            weights = link_weights(self.covariances, variables[rows, :width])
            p[rows] = np.maximum(p[rows], p_beyond(weights, self.floor))
            rows = rows[p[rows] <= self.level]
            if width < 2 + MOST_GIVEN:
                variables[rows, width] = self._explaining(variables[rows, :width], allowed[rows])
                rows = rows[variables[rows, width] != NOTHING]
        return variables, p

    def _explaining(self, variables: Array, allowed: Array) -> Array:
        """For each row, the candidate that brings the mean's partial correlation nearest to 0."""
        candidates = allowed.shape[1]
        rows = np.arange(len(variables))
        covariances = self.mean[variables, :candidates]  # [rows, variables, candidates]
        variances = np.tile(np.diag(self.mean)[:candidates], (len(variables), 1))
        for last in range(variables.shape[1] - 1, 1, -1):
            given = variables[:, last]
            spread = np.sqrt(np.maximum(variances[rows, given], _NO_VARIANCE))
            factor = covariances[:, last] / spread[:, None]
            loadings = np.take_along_axis(factor, variables[:, :last], axis=1)
            covariances = covariances[:, :last] - loadings[:, :, None] * factor[:, None]
            variances -= factor**2
        spreads = np.sqrt(np.maximum(variances, _NO_VARIANCE))
        with_first, with_second = (
            covariances[:, end] / spreads / spreads[rows, variables[:, end], None] for end in (0, 1)
        )
        current = with_first[rows, variables[:, 1]]
        unexplained = np.maximum((1 - with_first**2) * (1 - with_second**2), _NO_VARIANCE)
        left = np.abs(current[:, None] - with_first * with_second) / np.sqrt(unexplained)
        left[~allowed | (variances <= _NO_VARIANCE)] = np.inf
        best = left.argmin(axis=1)
        return np.where(left[rows, best] < np.abs(current) - _LEAST_GAIN, best, NOTHING)


def _others(pairs: Array, regions: int) -> Array:
    return np.asarray((np.arange(regions) != pairs[:, :, None]).all(axis=1))


def _within_a_frame(search: _Search, pairs: Array) -> tuple[Array, Array]:
    regions = len(search.mean) // 2
    variables, p = search.weakest(pairs, _others(pairs, regions))
    # What two regions only remember of a common driver is gone once the past is given.
    standing = np.flatnonzero(p <= search.level)
    present = variables[standing]
    weights = link_weights(search.covariances, present)
    new = link_weights(search.covariances, np.hstack([present, _earlier(present, regions)]))
    p[standing] = np.maximum(p[standing], p_above(signed_like(new, weights)))
    return variables, p


def _from_the_past(search: _Search, pairs: Array) -> tuple[Array, Array]:
    """The leading region's past against the other's present, given that one's own past."""
    regions = len(search.mean) // 2
    lead = leads(search.covariances, pairs, pairs[:, :0])
    p = p_beyond(lead)
    leading = np.flatnonzero(p <= search.level)
    follows = mean_over_people(lead[leading]) < 0
    source, target = np.where(follows[:, None], pairs[leading, ::-1], pairs[leading]).T
    start = np.column_stack([source + regions, target, target + regions])
    variables = np.full((len(pairs), 2 + MOST_GIVEN), NOTHING)
    variables[leading], link_p = search.weakest(start, np.tile(_others(pairs[leading], regions), 2))
    p[leading] = np.maximum(p[leading], link_p)
    return variables, p
