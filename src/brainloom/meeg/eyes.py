"""Finding the sources of blinks and eye movements, in closed form, and the eyes' part of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import label, maximum_filter1d
from scipy.signal import find_peaks, istft, stft

from brainloom.arrays import Array
from brainloom.meeg import fourier, transients
from brainloom.meeg.channels import name_key
from brainloom.meeg.sensors import Sensors, beside_the_eyes, eye_sensors
from brainloom.meeg.survey import SLOW, Survey

_ROBUST_SDS = 4.0
_FEWEST_MOVEMENTS = 3
_MARGIN = 0.15  # seconds on either side of a movement
_GROWTH = 5.0  # of a component's variance while the eyes move
_FOLLOWS = 0.7  # the correlation with an EOG channel
_CANDIDATES = 3  # of the sources that grow most, how many are examined
_MOST_COMPONENTS = 4
_OCULAR_BELOW = 6.0  # hertz; the eyes have most of their power there
_FRAME = 0.5  # seconds, which hold a blink
_ABOVE = ("fp1", "fp2", "fpz")
_LEFT = ("af7", "f7")
_RIGHT = ("af8", "f8")


@dataclass(frozen=True)
class Eyes:
    """The ocular sources that one type of sensor sees."""

    patterns: Array  # [channels, components]: how each ocular source reaches the sensors
    filters: Array  # [components, channels]: they take the signals to the sources
    blinks: int | None  # None where no sensor sees the eyes

    @property
    def components(self) -> int:
        return len(self.filters)

    @property
    def cleaner(self) -> Array:
        """[channels, channels]: it takes the signals to those without the sources."""
        return np.eye(len(self.patterns)) - self.patterns @ self.filters


def _leads(sensors: Sensors) -> tuple[dict[str, Array], Array]:
    """Return channel weights that show `vertical` and `horizontal` movements of the eyes.

    Either is absent if the cap lacks its sensors. The second result marks the sensors near the
    eyes.
    """
    nearest = eye_sensors(sensors) if sensors.located else None
    if nearest:
        rows = np.arange(len(sensors.names))
        above = np.isin(rows, nearest[:2])
        left = np.isin(rows, nearest[2::2])
        right = np.isin(rows, nearest[3::2])
        near = beside_the_eyes(sensors) | above | left | right
    else:
        sites = [name_key(name).partition("-")[0] for name in sensors.names]
        above = np.isin(sites, _ABOVE)
        left = np.isin(sites, _LEFT)
        right = np.isin(sites, _RIGHT)
        near = above | left | right
    leads = {}
    if above.any() and not near.all():
        # The mean of the sensors above the eyes, less the mean of those far from them.
        far = ~near
        leads["vertical"] = above / above.sum() - far / far.sum()
    if left.any() and right.any() and not near.all():
        leads["horizontal"] = left / left.sum() - right / right.sum()
    return leads, near


def _level(course: Array) -> float:
    """Return four robust standard deviations of a course around zero."""
    # For Gaussian noise, the standard deviation is 1.4826 times the median size.
    return float(_ROBUST_SDS * 1.4826 * np.median(np.abs(course)))


def _moving(course: Array, rate: float) -> Array:
    """Mark the samples at which a slow course is unusually large, and those beside them."""
    is_large = np.abs(course) > _level(course)
    return maximum_filter1d(is_large, 2 * round(_MARGIN * rate) + 1)


def _covariance(signals: Array) -> Array:
    """Return a covariance in which no jolt outweighs the eyes.

    No sample weighs more than one of twice the median size.
    """
    sizes = np.sqrt(np.einsum("ct,ct->t", signals, signals), dtype=float)
    weights = np.minimum(1, 2 * np.median(sizes) / np.maximum(sizes, 1e-20))
    weighted = signals * weights
    return weighted @ weighted.T / weighted.shape[1]


def _is_frontal(pattern: Array, near: Array) -> bool:
    """Tell whether a pattern peaks `near` the eyes, with twice the power there as elsewhere."""
    if not near.any() or near.all():
        return False
    power = (pattern - np.median(pattern)) ** 2
    peaks_near = near[power.argmax()]
    is_strong_near = power[near].mean() > 2 * power[~near].mean()
    return bool(peaks_near and is_strong_near)


def _component(
    signals: Array, course: Array, rate: float, near: Array, is_eog: bool
) -> tuple[Array, Array] | None:
    """Find the source that grows most while the course is large.

    Returns its pattern and its filter, each [channels], or None if no such source is ocular.
    """
    moving = _moving(course, rate)
    _, movement_count = label(moving)
    has_enough_rest = np.sum(~moving) >= 10 * len(signals)  # samples, for a covariance
    if movement_count < _FEWEST_MOVEMENTS or not has_enough_rest:
        return None
    movements = signals.compress(moving, axis=1)
    during = _covariance(movements)
    between = _covariance(signals.compress(~moving, axis=1))
    ridge = 1e-4 * np.median(between.diagonal())
    between += ridge * np.eye(len(between))

    growths, filters = eigh(during, between)
    largest_growths = growths[::-1][:_CANDIDATES]
    for growth, weights in zip(largest_growths, filters.T[::-1]):
        pattern = between @ weights
        correlation = np.corrcoef(weights @ movements, course[moving])[0, 1]
        follows_eog = is_eog and abs(correlation) > _FOLLOWS
        if growth > _GROWTH and (_is_frontal(pattern, near) or follows_eog):
            return pattern, weights
    return None


def _count_blinks(course: Array, rate: float) -> int:
    """Count the blinks in a slow course.

    A blink goes one way, which the skew tells. The filter's dips beside it go the other, and are
    smaller.
    """
    skew = np.sum(course.astype(float) ** 3)
    upright = course * np.sign(skew)
    peaks, properties = find_peaks(upright, _level(course), distance=max(0.3 * rate, 1))
    if not len(peaks):
        return 0
    heights = properties["peak_heights"]
    typical_blink = np.quantile(heights, 0.75)
    return int(np.sum(heights > typical_blink / 3))


def find_eyes(survey: Survey, sensors: Sensors, eog: Array) -> Eyes:
    """Compare the moments in which the eyes move with all others (Somers et al. 2018).

    The generalised eigenvectors of the two covariances separate the sources that grow in those
    moments. Those that lie beside the eyes, or follow an EOG channel, are ocular. Each filter
    passes as little of the other moments as any can, and so little of the brain's signal.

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
    # Jolts also move the sensors by the eyes, and several would hide the eyes. But they are fast.
    # The survey's high-pass spreads each over the seconds beside it.
    jolts = maximum_filter1d(transients.spoilt_windows([survey.fast]), 3)
    calm = np.repeat(~jolts, np.diff(survey.edges))
    slow = survey.slow.signals.compress(calm, axis=1)
    calm_signals = survey.signals.compress(calm, axis=1)
    signals = calm_signals
    eyes = Eyes(np.empty((len(slow), 0)), np.empty((0, len(slow))), None)
    blinks = 0 if "vertical" in leads or len(eog) else None
    most = min(_MOST_COMPONENTS, len(slow) // 4)
    # A guide shows when the eyes move. It is the name of a lead, or the row of an EOG channel.
    guides: list[str | int] = [*leads, *range(len(eog))]
    # A second turn finds what is left: eyelids and eyeballs have patterns of their own.
    for guide in guides + guides:
        is_eog = isinstance(guide, int)
        if is_eog:
            course = eog[guide][calm]
        else:
            lead = leads[str(guide)] @ eyes.cleaner
            course = lead.astype(np.float32) @ slow
        component = _component(signals, course, survey.rate, near, is_eog)
        if component is None:
            continue
        pattern, weights = component
        if guide == "vertical" and not eyes.components:
            blinks = _count_blinks(weights @ slow, survey.rate)
        elif is_eog and "vertical" not in leads:
            blinks = max(blinks or 0, _count_blinks(course, survey.rate))
        if eyes.components >= most:
            break
        patterns = np.column_stack([eyes.patterns, pattern])
        filters = np.vstack([eyes.filters, weights @ eyes.cleaner])
        eyes = Eyes(patterns, filters, None)
        signals = eyes.cleaner.astype(np.float32) @ calm_signals
    return Eyes(eyes.patterns, eyes.filters, blinks)


def _ceiling(powers: Array, target_mean: float) -> float:
    """Find the level at which to cut the powers off, so that their mean is at most the target."""
    levels = np.sort(np.append(powers, 0))
    count_above = np.arange(len(levels))[::-1]
    capped_means = (np.cumsum(levels) + count_above * levels) / len(powers)
    return float(np.interp(target_mean, capped_means, levels))


def _capped(fast: Array, moving: Array, rate: float) -> Array:
    """Cut the peaks, until no frequency has more power while the eyes move than at other times."""
    size = max(round(_FRAME * rate), 4)
    overlap = size - size // 4
    _, times, frames = stft(fast, rate, nperseg=size, noverlap=overlap)
    centres = np.round(times * rate).astype(int)
    during = moving[centres.clip(0, len(fast) - 1)]
    if during.all():
        return np.zeros_like(fast)
    if not during.any():
        return fast
    for coefficients in frames:
        powers = np.abs(coefficients) ** 2
        ceiling = _ceiling(powers[during], powers[~during].mean())
        peaks = during & (powers > ceiling)
        coefficients[peaks] *= np.sqrt(ceiling / powers[peaks])
    return istft(frames, rate, nperseg=size, noverlap=overlap)[1][: len(fast)]


def ocular_activity(sources: Array, rate: float, stretches: Sequence[tuple[int, int]]) -> Array:
    """Return the part of each ocular source that comes from the eyes.

    A source also holds some of the brain's signal, and most of its alpha and beta are the brain's.
    To remove those would take another part of the rhythms from each run. So the eyes' part is all
    that is slow, and of the rest only what a movement adds to the usual power.

    Parameters
    ----------
    sources : ndarray, shape (components, samples)
    rate : float
        In hertz.
    stretches : sequence of pairs of int
        The start and the stop of each stretch without a gap. Outside them, all counts as ocular.

    Returns
    -------
    ndarray, shape (components, samples)
    """

    def fast_gain(frequencies: Array) -> Array:
        return 1 - fourier.low_pass_gain(frequencies, _OCULAR_BELOW, 4)

    def slow_gain(frequencies: Array) -> Array:
        drift = fourier.low_pass_gain(frequencies, SLOW[0], 2)
        return (1 - drift) * (1 - fast_gain(frequencies))

    pieces = [sources[:, start:stop] for start, stop in stretches]
    fast = np.hstack([fourier.filtered(piece, rate, fast_gain) for piece in pieces])
    slow = np.hstack([fourier.filtered(piece, rate, slow_gain) for piece in pieces])
    samples = np.concatenate([np.arange(start, stop) for start, stop in stretches])
    activity = sources.copy()
    for row in range(len(sources)):
        moving = _moving(slow[row], rate)
        of_the_brain = _capped(fast[row], moving, rate)
        activity[row, samples] -= of_the_brain
    return activity
