"""Breathing in motion estimates. It shifts the image, although the head lies still."""

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError

_RATES = (0.15, 0.6)  # Hz, from resting adults to small children
_LONGEST_TR = 1.5  # s; slower scans fold breathing onto real motion
_HALF_WIDTH = 0.05  # Hz
_PEAK_RATIO = 5
_FILTER_ORDER = 2


def without_band(motion: Array, tr: float, band: tuple[float, float]) -> Array:
    """[frames, estimates] without the band, or without where sampling folds it to."""
    from scipy import signal

    nyquist = 0.5 / tr
    rates = np.linspace(*band, 1001)
    folded = np.abs(rates - np.round(rates * tr) / tr)
    if folded.min() < 0.1 * nyquist:
        raise InputError(
            f"at a TR of {tr:g} s, {band[0]:g} to {band[1]:g} Hz cannot be told from slow motion. "
            "Narrow fmri.motion_filter, or unset it."
        )
    if folded.max() > 0.99 * nyquist:
        sections = signal.butter(2 * _FILTER_ORDER, folded.min(), output="sos", fs=1 / tr)
    else:
        edges = [folded.min(), folded.max()]
        sections = signal.butter(_FILTER_ORDER, edges, "bandstop", output="sos", fs=1 / tr)
    padding = min(len(motion) - 1, 50)
    return np.asarray(signal.sosfiltfilt(sections, motion, 0, "even", padding))


def breathing_rate(shifts: Array, tr: float) -> float | None:
    """The rate in Hz, if a peak there makes up most of the steps of [frames, translations]."""
    if tr > _LONGEST_TR:
        return None
    steps = np.diff(shifts, axis=0)
    power = (np.abs(np.fft.rfft(steps - steps.mean(axis=0), axis=0)) ** 2).sum(axis=1)
    hertz = np.fft.rfftfreq(len(steps), tr)
    candidates = (hertz >= _RATES[0]) & (hertz <= _RATES[1])
    rate = hertz[np.argmax(power * candidates)]
    near = np.abs(hertz - rate) <= _HALF_WIDTH
    is_peak = power[near].mean() > _PEAK_RATIO * np.median(power)
    if rate >= _RATES[0] and is_peak and power[near].sum() > power.sum() / 2:
        return float(rate)
    return None
