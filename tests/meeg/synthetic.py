"""The synthetic problem of Sedlar (2022), section 7.3."""

from functools import cache

import mne
import numpy as np
from scipy.signal import fftconvolve, sawtooth


def waveforms(length, teeth=3):
    time = np.linspace(-0.5, 0.5, length, endpoint=False)
    spike = np.maximum(1 - np.abs(time) / 0.06, 0)
    sine = np.sin(2 * np.pi * 8 * time) * np.exp(-0.5 * (time / 0.14) ** 2)
    shapes = np.array([spike, sine, sawtooth(2 * np.pi * teeth * (time + 0.5))])
    return shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


def vectorview():
    info = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", mne.transforms.translation(z=0.04))
    return info


def dipole_fields(info, positions, moments):
    sphere = mne.make_sphere_model((0, 0, 0.04), None, verbose="error")
    count = len(positions)
    moments = moments / np.linalg.norm(moments, axis=1, keepdims=True)
    dipoles = mne.Dipole(np.arange(count), positions, np.ones(count), moments, np.ones(count))
    return mne.make_forward_dipole(dipoles, sphere, info, verbose="error")[0]["sol"]["data"].T


@cache
def gradiometer_fields():
    """The fields of 60 dipoles in a spherical head at 204 planar gradiometers."""
    rng = np.random.default_rng(0)
    info = vectorview()
    directions = rng.standard_normal((60, 3))
    directions[:, 2] = np.abs(directions[:, 2])
    positions = 0.06 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    fields = dipole_fields(info, positions + [0, 0, 0.04], rng.standard_normal((60, 3)))
    fields = fields[:, mne.pick_types(info, meg="grad")].astype(float)
    return fields / np.linalg.norm(fields, axis=1, keepdims=True)


def thesis_problem(seed, noise, trials=100, length=128, teeth=3, density=0.01):
    """Trials of 7 s at 128 Hz, with activations during 5 s. Atoms have unit length."""
    rng = np.random.default_rng(seed)
    spatial = gradiometer_fields()[rng.choice(60, 3, replace=False)]
    temporal = waveforms(length, teeth)
    activations = rng.random((trials, 3, 640)) * (rng.random((trials, 3, 640)) < density)
    spare = 896 - length + 1 - 640
    activations = np.pad(activations, ((0, 0), (0, 0), (spare // 2, spare - spare // 2)))
    signals = spatial.T @ fftconvolve(activations, temporal[None], axes=2)
    for trial in signals if noise else ():
        trial += noise * rng.standard_normal(trial.shape, dtype=np.float32)
    return signals, spatial, temporal, activations
