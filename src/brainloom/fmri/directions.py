"""The direction of a cohort's links, from skew and from lag."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.fmri.cohort_tests import mean_over_people, p_above, p_beyond, t_statistic
from brainloom.fmri.coskew import Coskew, excess_lean, pair_moments
from brainloom.fmri.direct_links import (
    MOST_GIVEN,
    NOTHING,
    TESTS_OF_A_PAIR,
    Links,
    all_regions,
    lagged_covariance,
    leads,
)
from brainloom.fmri.frames import Frames

LEAST_AGREEMENT = 0.75
_CLEAR_LEAN = 0.01  # the p-value in one half from which the other half is asked to agree


@dataclass(frozen=True)
class Cohort:
    people: Callable[[], Iterator[Frames]]
    covariances: Array  # [variables, variables, people], as in `direct_links`
    third_moments: Array  # [regions, regions, people]: E[row^2 column]

    # Every other person, so that sites, which are often listed in turn, are in both.
    HALVES = (slice(0, None, 2), slice(1, None, 2))

    @property
    def regions(self) -> int:
        return len(self.third_moments)

    @property
    def skewness(self) -> Array:
        """[regions, people]"""
        return np.asarray(np.einsum("iip->ip", self.third_moments))

    def coskew(self, ends: Array, given: Array) -> Coskew:
        """With the signs of a cohort that is skewed positively."""
        moments = np.empty((5, len(ends), self.covariances.shape[2]))
        for person, frames in enumerate(self.people() if len(ends) else ()):
            moments[:, :, person] = pair_moments(all_regions(frames), ends, given)
        if np.nanmean(self.skewness) < 0:
            moments[1:] *= -1
        return Coskew(*moments)


def survey(people: Callable[[], Iterator[Frames]], count: int) -> Cohort:
    covariances = third_moments = np.empty(0)
    for person, frames in enumerate(people()):
        regions = len(frames.usable)
        if regions < 2:
            raise InputError("A network needs two regions or more. Give frames x regions.")
        if not person:
            covariances = np.empty((2 * regions + 1, 2 * regions + 1, count), np.float32)
            third_moments = np.empty((regions, regions, count), np.float32)
        if regions != len(third_moments):
            raise InputError(
                f"Recording {person} has {regions} regions, but the first has "
                f"{len(third_moments)}. Give each as frames x regions."
            )
        covariances[:, :, person] = lagged_covariance(frames)
        values = frames.values
        third_moments[:, :, person] = frames.expand((values**2).T @ values / len(values))
    return Cohort(people, covariances, third_moments)


def _strongest(cohort: Cohort, ends: Array, related: Array) -> Array:
    """[pairs, MOST_GIVEN]: of the regions that `related` marks for either end, those that
    correlate most with the pair."""
    regions = cohort.regions
    correlation = np.abs(cohort.covariances[:regions, :regions].mean(axis=2))
    scores = np.where(related[ends].any(axis=1), correlation[ends].sum(axis=1), -1)
    np.put_along_axis(scores, ends, -1, axis=1)
    best = np.argsort(-scores, axis=1, kind="stable")[:, :MOST_GIVEN]
    return np.where(np.take_along_axis(scores, best, axis=1) >= 0, best, NOTHING)


def _neighbours(ends: Array, regions: int) -> Array:
    linked = np.zeros((regions, regions), dtype=bool)
    linked[ends[:, 0], ends[:, 1]] = True
    return linked | linked.T


def _largest_skewness(cohort: Cohort) -> float:
    return float(np.abs(mean_over_people(cohort.skewness)).max())


def with_cancelled_loops(
    cohort: Cohort, links: Links, min_weight: float, alpha: float
) -> tuple[Links, Array]:
    """Add the pairs that hardly correlate, but lean more than any one arrow could make them.

    Returns all links, and which of them are those.
    """
    linked = _neighbours(links.ends, cohort.regions)
    first, second = np.nonzero(np.triu(~linked, 1))
    tests = TESTS_OF_A_PAIR * cohort.regions * (cohort.regions - 1) // 2
    skewness = _largest_skewness(cohort)
    lean = cohort.third_moments[first, second] - cohort.third_moments[second, first]
    p = tests * p_above(excess_lean(lean, cohort.covariances[first, second], skewness), min_weight)
    ends = np.column_stack([first, second])[p <= alpha]

    given = _strongest(cohort, ends, linked)
    direct_part = cohort.coskew(ends, given)
    p = np.maximum(p[p <= alpha], tests * p_beyond(direct_part.lean(), 2 * min_weight))
    variables = np.full((len(ends), 2 + MOST_GIVEN), NOTHING)
    variables[:, : 2 + given.shape[1]] = np.hstack([ends, given])
    is_loop = p <= alpha
    every = Links(
        np.vstack([links.ends, ends[is_loop]]),
        np.vstack([links.variables, variables[is_loop]]),
        np.concatenate([links.p, p[is_loop]]),
    )
    return every, np.arange(len(every.p)) >= len(links.p)


@dataclass(frozen=True)
class Directions:
    """For each link. Forward is from its first region to its second."""

    forward: Array
    backward: Array
    q: Array  # the false discovery rate at which it gets a direction
    by_skew: Array
    by_lag: Array
    compared: int  # the links that lean clearly in one half
    agreement: float  # the share of them that lean that way in the other

    def take(self, rows: Array) -> "Directions":
        names = ("forward", "backward", "q", "by_skew", "by_lag")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def made_by_loops(ends: Array, weights: Array, directions: Directions, regions: int) -> Array:
    """Which links join a driver of one end of a loop to its other end, and more weakly.

    No set of regions can separate such a pair (Richardson 1996), so that it shows no link.
    """
    drives = np.zeros((regions, regions), dtype=bool)
    drives[ends[:, 0], ends[:, 1]] = directions.forward
    drives[ends[:, 1], ends[:, 0]] = directions.backward
    loops = drives & drives.T
    sizes = np.zeros((regions, regions))
    sizes[ends[:, 0], ends[:, 1]] = np.abs(weights)
    arrows = np.where(drives & ~loops, sizes + sizes.T, 0)
    explained = np.zeros(len(ends), dtype=bool)
    for driver, target in (ends.T, ends.T[::-1]):
        through_loop = (arrows[driver] * loops[target]).max(axis=1, initial=0)
        explained |= (through_loop > np.abs(weights)) & ~drives[target, driver]
    return explained


def _false_discovery_rates(p: Array) -> Array:
    """Benjamini and Hochberg's (1995)."""
    order = np.argsort(-p)
    q = np.empty(len(p))
    q[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return np.minimum(q, 1)


def _halves_agree(evidence: Array) -> Array:
    """Of the rows of [links, people] that lean clearly in one half: whether both lean alike.

    The choice looks at sizes only, so without a true lean half of them agree.
    """
    first, second = (evidence[:, half] for half in Cohort.HALVES)
    clear = np.minimum(p_beyond(first), p_beyond(second)) <= _CLEAR_LEAN
    return (t_statistic(first) * t_statistic(second) > 0)[clear]


def direct(cohort: Cohort, links: Links, is_cancelled: Array, alpha: float) -> Directions:
    ends = links.ends
    nobody = ends[:, :0]
    plain = cohort.coskew(ends, nobody)
    lean = plain.lean()
    is_skewed = p_beyond(mean_over_people(cohort.skewness.T)) <= alpha
    p_skew = np.where(is_skewed, np.maximum(p_beyond(lean), plain.p_two_signals()), 1)

    # A lag must hold by itself, and given the regions through which it could have come.
    lead = leads(cohort.covariances, ends, nobody)
    neighbours = _strongest(cohort, ends, _neighbours(ends, cohort.regions))
    direct_lead = leads(cohort.covariances, ends, neighbours)
    leads_alike = mean_over_people(lead) * mean_over_people(direct_lead) > 0
    p_lag = np.where(leads_alike, np.maximum(p_beyond(lead), p_beyond(direct_lead)), 1)

    q_skew, q_lag = np.split(_false_discovery_rates(np.concatenate([p_skew, p_lag])), 2)
    by_skew = q_skew <= alpha
    by_lag = q_lag <= alpha
    votes = by_skew * np.sign(mean_over_people(lean)) + by_lag * np.sign(mean_over_people(lead))

    # A common driver looks like a loop, so the drivers that are known are taken out first.
    drivers = np.zeros((cohort.regions, cohort.regions), dtype=bool)
    drivers[ends[:, 1], ends[:, 0]] = (votes > 0) & ~is_cancelled
    drivers[ends[:, 0], ends[:, 1]] = (votes < 0) & ~is_cancelled
    freed = cohort.coskew(ends, _strongest(cohort, ends, drivers))
    excess = excess_lean(lean, plain.r, _largest_skewness(cohort))
    p_loop = 2 * np.minimum(freed.p_amplifying_loop(), p_above(excess))
    q_loop = _false_discovery_rates(np.where(is_skewed, p_loop, 1))
    q_loop = np.where(is_cancelled, links.p, q_loop)
    is_loop = q_loop <= alpha

    used = [evidence for evidence, decided in ((lean, by_skew), (lead, by_lag)) if decided.any()]
    agree = _halves_agree(np.vstack(used or [lean, lead]))
    agreement = float(agree.mean()) if len(agree) else np.nan
    repeats = not agreement < LEAST_AGREEMENT
    return Directions(
        forward=((votes > 0) | is_loop) & repeats,
        backward=((votes < 0) | is_loop) & repeats,
        q=np.where(is_loop, q_loop, np.minimum(q_skew, q_lag)),
        by_skew=by_skew | is_loop,
        by_lag=by_lag & ~is_loop,
        compared=len(agree),
        agreement=agreement,
    )
