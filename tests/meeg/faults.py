"""Faults to plant in EEG, and simulated people to plant them in."""

from functools import cache

import mne
import numpy as np

from brainloom.meeg import simulation, spectra

RATE = 100.0


@cache
def gains():
    """The potentials at the simulator's cap of the two eyes, and of 42 sources in the brain."""
    rng = np.random.default_rng(0)
    places, moments = rng.normal(size=(2, 44, 3))
    places[:, 2] = np.abs(places[:, 2])
    places *= 0.06 / np.linalg.norm(places, axis=1, keepdims=True)
    places[:2] = (-0.03, 0.065, -0.02), (0.03, 0.065, -0.02)
    moments[:2] = 0, 1, 0.6
    places[2:4] = moments[2:4] = (0, -0.05, 0.035), (-0.045, 0, 0.04)
    potentials = simulation.potentials(simulation.cap(RATE), places, moments)
    return potentials[:2].sum(axis=0) / potentials[:2, 0].sum(), potentials[2:]


def resting(rng, seconds=120):
    """12 µV of pink noise from the brain, and 2 µV of white noise at each electrode."""
    samples = round(seconds * RATE)
    slope = np.maximum(np.fft.rfftfreq(samples, 1 / RATE), 1) ** -0.5
    pink = np.fft.irfft(np.fft.rfft(rng.normal(size=(42, samples))) * slope, samples)
    brain = gains()[1].T @ pink
    signals = 12 * brain / brain.std() + 2 * rng.normal(size=brain.shape)
    return mne.io.RawArray(1e-6 * signals, simulation.cap(RATE), verbose="error")


def with_blinks(raw, per_minute, rng, width=0.05):
    """Of 150 µV at Fp1. The channels are those of the simulator's cap, in its order."""
    count = round(per_minute * raw.duration / 60)
    onsets = (np.arange(count) + rng.uniform(0.2, 0.8, count)) * raw.duration / count
    course = np.exp(-0.5 * ((raw.times[:, None] - onsets) / width) ** 2).sum(axis=1)
    raw = raw.copy()
    raw[:] = raw.get_data() + 150e-6 * np.outer(gains()[0], course)
    return raw


def with_noise(raw, microvolts, rng):
    """White noise of this SD, independent at each electrode."""
    raw = raw.copy()
    signals = raw.get_data()
    raw[:] = signals + 1e-6 * microvolts * rng.normal(size=signals.shape)
    return raw


def with_fault(raw, channel, fault, rng):
    raw = raw.copy()
    signal = raw.get_data([channel])[0]
    noise = signal.std() * rng.normal(size=len(signal))
    phase = raw.times % 19 - 6
    faults = {
        "dead": 0.01 * noise,
        "half flat": np.where(raw.times < raw.duration / 2, signal, signal[len(signal) // 2]),
        "loose": noise,
        "noisy": signal + 3 * noise,
        "popping": signal + 1.5e-3 * (phase >= 0) * np.exp(-8 * np.abs(phase)),
        "briefly loose": np.where(np.abs(raw.times - 20) < 5, 2 * noise, signal),
    }
    raw[channel] = faults[fault]
    return raw


FAULTS = ("dead", "half flat", "loose", "noisy", "popping", "briefly loose")


def with_jolt(raw, onset, rng):
    """One second in which the cables move, by about 1 mV."""
    raw = raw.copy()
    time = (raw.times - onset).clip(0, 1)
    sweep = np.sin(2 * np.pi * (2 * time + 9 * time**2))
    raw[:] = raw.get_data() + np.outer(rng.normal(0, 1e-3, len(raw.ch_names)), sweep)
    return raw


def bursting_sources(rng, seconds, strengths, together=False):
    """Up to two alpha sources that switch on and off each second, over noise: [32, samples]."""
    samples = round(seconds * RATE)
    gates = np.repeat(rng.random((2, seconds)) < 0.5, round(RATE), axis=1)
    rhythms = spectra.analytic_band(rng.standard_normal((2, samples)), RATE, (8, 13)).real
    sources = rhythms * (gates[0] if together else gates)
    sources *= np.array(strengths)[:, None] / sources.std(axis=1, keepdims=True)
    background = 0.25 * gains()[1][2:].T @ rng.standard_normal((40, samples))
    return gains()[1][:2].T @ sources + background + 0.3 * rng.standard_normal((32, samples))


def band_decibels(raw, bands=((4, 8), (8, 13), (13, 30))):
    """[bands, channels], by MNE's Welch estimate, outside the bad annotations."""
    size = round(2 * raw.info["sfreq"])
    spectrum = raw.compute_psd(n_fft=size, window="hann", exclude=(), verbose="error")
    return np.array([10 * np.log10(spectrum.get_data(None, (), *b).mean(axis=1)) for b in bands])
