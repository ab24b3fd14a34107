"""Whether the finest wavelet scale of some series can stand for their noise."""

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.fmri.frames import varies
from brainloom.fmri.wavelet_scales import MAD_TO_SD, Scales

_BURST_RATIO = 8


def _power(series: Array) -> Array:
    """[frequencies, series], of about 500 series at most."""
    sample = np.asarray(series[:, :: max(1, series.shape[1] // 500)], dtype=float)
    sample = sample[:, varies(sample)]
    tapered = (sample - sample.mean(axis=0)) * np.hanning(len(sample))[:, None]
    return np.asarray(np.abs(np.fft.rfft(tapered, axis=0)) ** 2)


def require_noise(series: Array, tr: float, scales: Scales) -> None:
    """Refuse low-passed series: the finest scale is all but empty, or its spectrum plunges."""
    power = _power(series)
    if not power.size:
        return
    hertz = np.fft.rfftfreq(len(series), tr)
    inside = power[(hertz >= scales.band[0]) & (hertz <= scales.band[1])].mean(axis=0)
    finest = power[hertz >= 0.25 / tr] / np.maximum(inside, np.finfo(float).tiny)
    quarters = np.array([np.median(part.mean(axis=0)) for part in np.array_split(finest, 4)])
    # Few frames and series make a rough spectrum, whose dips must not pass for a filter.
    chance = np.exp(20 / np.sqrt(len(finest) * min(power.shape[1], 4)))
    if quarters.min() < 1e-4 or quarters[0] > max(6, chance) * quarters[1:].min():
        raise InputError(
            f"The series are low-passed: they have next to no power above {0.25 / tr:.2g} Hz, "
            "where the noise is measured, so the intervals would collapse. Give unfiltered data."
        )


def in_bursts(series: Array) -> Array:
    """Which series change almost only in bursts, as where a voxel moves in and out of the scan.

    Their median says nothing of their noise, so their intervals would be far too narrow.
    """
    changes = np.abs(np.diff(series, axis=0), dtype=float)
    typical = np.median(changes, axis=0) * MAD_TO_SD
    return np.sqrt(np.mean(changes**2, axis=0)) > _BURST_RATIO * typical
