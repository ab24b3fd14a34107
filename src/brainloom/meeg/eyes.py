"""A spatial filter that removes blinks and movements of the eyes. It has a closed form."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import label, maximum_filter1d
from scipy.signal import find_peaks

from brainloom.arrays import Array
from brainloom.meeg.channels import name_key
from brainloom.meeg.sensors import Sensors, beside_the_eyes, eye_sensors
from brainloom.meeg.survey import SLOW, Survey

_ROBUST_SDS = 4.0
_FEWEST_MOVEMENTS = 3
_MARGIN = 0.15  # seconds on either side of a movement
_GROWTH = 5.0  # of a component's variance while the eyes move
_FOLLOWS = 0.7  # the correlation with an EOG channel
_CANDIDATES = 3
_MOST_COMPONENTS = 4
_ABOVE = ("fp1", "fp2", "fpz")
_LEFT = ("af7", "f7")
_RIGHT = ("af8", "f8")


@dataclass(frozen=True)
class Eyes:
    cleaner: Array  # [channels, channels]: it takes the signals to those without the eyes
    components: int
    blinks: int | None  # None where no sensor sees the eyes


def _leads(sensors: Sensors) -> tuple[dict[str, Array], Array]:
    """Weights that show vertical and horizontal movements, and a mask of the nearby sensors."""
    nearest = eye_sensors(sensors) if sensors.located else None
    if nearest:
        rows = np.arange(len(sensors.names))
        above = np.isin(rows, nearest[:2])
        left = np.isin(rows, nearest[2::2])
        right = np.isin(rows, nearest[3::2])
        near = beside_the_eyes(sensors) | above | left | right
    else:
        sites = [name_key(name).partition("-")[0] for name in sensors.names]
        above, left, right = (np.isin(sites, names) for names in (_ABOVE, _LEFT, _RIGHT))
        near = above | left | right
    leads = {}
    if above.any() and not near.all():
        leads["vertical"] = above / above.sum() - ~near / np.sum(~near)
    if left.any() and right.any() and not near.all():
        leads["horizontal"] = left / left.sum() - right / right.sum()
    return leads, near


def _level(course: Array) -> float:
    return float(_ROBUST_SDS * 1.4826 * np.median(np.abs(course)))


def _covariance(signals: Array) -> Array:
    """No sample weighs more than one of twice the median size, so no jolt outweighs the eyes."""
    sizes = np.linalg.norm(signals, axis=0)
    weighted = signals * np.minimum(1, 2 * np.median(sizes) / np.maximum(sizes, 1e-20))
    return weighted.astype(float) @ weighted.T / weighted.shape[1]


def _is_frontal(pattern: Array, near: Array) -> bool:
    if not near.any() or near.all():
        return False
    squares = (pattern - np.median(pattern)) ** 2
    return bool(near[squares.argmax()] and squares[near].mean() > 2 * squares[~near].mean())


def _component(
    signals: Array, course: Array, rate: float, near: Array, is_eog: bool
) -> tuple[Array, Array] | None:
    """The pattern and the filter of what grows most while the course is large, if it is ocular."""
    moving = maximum_filter1d(np.abs(course) > _level(course), 2 * round(_MARGIN * rate) + 1)
    if label(moving)[1] < _FEWEST_MOVEMENTS or np.sum(~moving) < 10 * len(signals):
        return None
    during = _covariance(signals[:, moving])
    between = _covariance(signals[:, ~moving])
    between += 1e-4 * np.median(between.diagonal()) * np.eye(len(between))
    growths, filters = eigh(during, between)
    for growth, weights in list(zip(growths, filters.T))[::-1][:_CANDIDATES]:
        pattern = between @ weights
        follows = abs(np.corrcoef(weights @ signals[:, moving], course[moving])[0, 1])
        if growth > _GROWTH and (_is_frontal(pattern, near) or (is_eog and follows > _FOLLOWS)):
            return pattern, weights
    return None


def _count_blinks(course: Array, rate: float) -> int:
    """A blink goes one way. The filter's dips beside it go the other, and are smaller."""
    upright = course * np.sign(np.sum(course.astype(float) ** 3))
    peaks, shapes = find_peaks(upright, _level(course), distance=max(0.3 * rate, 1))
    if not len(peaks):
        return 0
    heights = shapes["peak_heights"]
    return int(np.sum(heights > np.quantile(heights, 0.75) / 3))


def find_eyes(survey: Survey, sensors: Sensors, eog: Array) -> Eyes:
    """Compare the moments in which the eyes move with all others (Somers et al. 2018).

    The generalised eigenvectors of the two covariances separate the sources that grow in those
    moments. Those that lie beside the eyes, or follow an EOG channel, are removed. Each filter
    passes as little of the other moments as any can, so the brain's signal stays.

    Parameters
    ----------
    survey : Survey
        Of the sensors.
    sensors : Sensors
    eog : ndarray, shape (channels, samples)
        The slow band of any EOG channels.

    Returns
    -------
    Eyes
    """
    leads, near = _leads(sensors)
    slow = survey.band(SLOW).signals
    cleaner = np.eye(len(slow))
    components = 0
    blinks = 0 if "vertical" in leads or len(eog) else None
    most = min(_MOST_COMPONENTS, len(slow) // 4)
    # A second turn finds what is left: eyelids and eyeballs have patterns of their own.
    for guide in 2 * [*leads, *range(len(eog))]:
        is_eog = isinstance(guide, int)
        course = eog[guide] if is_eog else leads[str(guide)] @ cleaner @ slow
        component = _component(survey.mixed(cleaner).signals, course, survey.rate, near, is_eog)
        if component is None:
            continue
        pattern, weights = component
        if guide == "vertical" and not components:
            blinks = _count_blinks(weights @ slow, survey.rate)
        elif is_eog and "vertical" not in leads:
            blinks = max(blinks or 0, _count_blinks(course, survey.rate))
        if components >= most:
            break
        cleaner = cleaner - np.outer(pattern, weights @ cleaner)
        components += 1
    return Eyes(cleaner, components, blinks)
