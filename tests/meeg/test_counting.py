"""Counting activations, and the atoms of the eyes and the heart."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import fftconvolve

from brainloom.areas.meeg.activations import encode_runs
from brainloom.areas.meeg.atoms import learn_dictionary
from brainloom.areas.meeg.models import load_dictionary, save_dictionary
from brainloom.areas.meeg.settings import AtomsSettings
from brainloom.errors import DataWarning
from brainloom.meeg import simulation
from brainloom.meeg.artefacts import label_atoms
from brainloom.meeg.atoms import Atoms, match_atoms, unit_rows
from brainloom.meeg.coding import encode, phase_randomised
from brainloom.meeg.counting import Encoded, counted_events, surrogate_levels
from brainloom.meeg.sensors import sensors_of
from tests.meeg import faults
from tests.meeg.support import cleaned, planted_dictionary, saved, stored, with_sources

RATE = 120.0
SENSORS, ROWS = sensors_of(simulation.cap(RATE), "eeg")


@pytest.fixture(scope="module")
def planted():
    return with_sources((0.5, 0.25, 0), 400, np.random.default_rng(0))


@pytest.mark.parametrize("length", [None, 2.0])
def test_planted_rates_are_recovered_and_an_absent_atom_has_none(planted, tmp_path, length):
    raw, onsets = planted
    options = {"fixed_length": True, "epoch_end": length} if length else {}
    run = stored(cleaned(saved(raw, tmp_path), **options), tmp_path, bool(length))
    found = encode_runs([run], None, planted_dictionary(RATE), AtomsSettings())
    rates = [row["rate"] for row in found.rates]
    # A waveform of 0.5 s must lie wholly in its epoch.
    true = [np.sum(one % 2 <= 1.5) / 300 if length else len(one) / 400 for one in onsets]
    assert rates[:2] == pytest.approx(true[:2], rel=0.1)
    assert rates[2] < 0.025
    # The median of 40 µV times a factor from 0.5 to 1.
    assert found.rates[0]["amplitude"] == pytest.approx(30, rel=0.15)
    times = np.array([row["onset"] for row in found.events if row["trial_type"] == "atom01"])
    assert np.mean(np.abs(times[:, None] - onsets[0]).min(axis=1) < 0.03) > 0.9


def test_a_budget_that_holds_a_rate_down_is_reported(planted, tmp_path):
    run = stored(cleaned(saved(planted[0], tmp_path)), tmp_path)
    with pytest.warns(DataWarning, match="atom01 are held down"):
        encode_runs([run], None, planted_dictionary(RATE), AtomsSettings(max_rate=0.35))


def test_a_higher_false_rate_lowers_every_threshold(planted, tmp_path):
    run = stored(cleaned(saved(planted[0].copy().crop(0, 60), tmp_path)), tmp_path)

    def thresholds(false_rate):
        settings = AtomsSettings(false_rate=false_rate)
        rates = encode_runs([run], None, planted_dictionary(RATE), settings).rates
        return np.array([row["threshold"] for row in rates])

    assert np.all(thresholds(0.1) < thresholds(0.01))


def test_a_drawn_surrogate_passes_at_the_stated_rate_in_any_unit(planted, rng):
    atoms = simulation.planted_atoms(RATE)
    noise = phase_randomised(planted[0].get_data()[None, :, ::2].repeat(4, axis=0), rng)
    found = []
    for signals in (noise, 1e-9 * noise):
        part = Encoded(atoms.spatial @ signals, encode(signals, atoms, 200))
        levels = surrogate_levels([part], atoms, RATE, 0.1)
        found.append(len(counted_events(part, atoms, levels)[0]) / (3 * 800))
    assert 0.04 < found[0] < 0.13 and found[1] == pytest.approx(found[0], rel=0.02)


def test_the_heart_is_known_by_its_channel_or_its_pulse(rng):
    time = np.arange(60) / RATE - 0.25
    beat = np.exp(-0.5 * (time / 0.015) ** 2)
    atoms = Atoms(unit_rows(SENSORS.positions[:, :1].T), unit_rows(beat[None]))

    def label(gaps, recorded=False):
        fired = np.zeros(12000)
        fired[np.cumsum(np.round(gaps * RATE).astype(int)) % 12000] = 1
        course = fftconvolve(fired, beat, "same").reshape(10, 1, -1)
        signals = atoms.spatial.T * course + 0.05 * rng.standard_normal((10, 32, 1200))
        references = {"eog": 0 * course, "ecg": recorded * course}
        return label_atoms(atoms, SENSORS, RATE, signals, references, 15)[0]

    pulse = 0.85 + 0.05 * np.sin(np.arange(110))
    erratic = 0.3 + rng.exponential(0.6, 100)
    assert label(pulse) == label(erratic, True) == "cardiac"
    assert label(erratic) == label(np.ones(99)) == "other"


def test_blinks_do_not_use_up_the_dictionary(tmp_path, rng):
    raw = with_sources((0.4, 0.4, 0), 120, rng)[0]
    x, y, _ = np.array([channel["loc"][:3] for channel in raw.info["chs"]]).T
    front = np.exp((y - y.max()) / 0.03)
    signals = raw.get_data()
    for onset in np.arange(1, 119, 1.3):
        course = np.exp(-0.5 * ((raw.times - onset) / rng.uniform(0.04, 0.25)) ** 2)
        signals += 3e-4 * np.outer(
            front * (1 if rng.random() < 0.6 else 20 * rng.normal() * x), course
        )
    path = saved(mne.io.RawArray(signals, raw.info), tmp_path)
    run = stored(cleaned(path, remove_eyes=False), tmp_path)
    free = learn_dictionary([run], None, AtomsSettings(n_atoms=5, max_artefacts=5), 0)
    held = learn_dictionary([run], None, AtomsSettings(n_atoms=5, max_artefacts=0), 0)
    assert "ocular" in free.labels and "ocular" not in held.labels
    truth = planted_dictionary(held.rate)
    matched = match_atoms(
        Atoms(truth.spatial[:2], truth.temporal[:2]), Atoms(held.spatial, held.temporal)
    )
    assert np.min(matched[2:]) > 0.9
    assert replace(free, notes={}).labels == free.labels


def test_rhythms_are_found_under_a_drift_and_noise_is_not(tmp_path, rng):
    """Bursts of theta, alpha and beta, each at a place of its own, under 40 µV of slow waves."""
    raw = faults.resting(rng, 240)
    assert not any(row["found"] for row in dictionary_of(raw, tmp_path, 3)[0].evidence)
    time = np.arange(50) / faults.RATE - 0.25
    waveforms = np.sin(2 * np.pi * np.outer((6, 10, 21), time)) * np.hanning(50)
    fired = rng.random((3, raw.n_times)) < 0.3 / faults.RATE
    courses = fftconvolve(fired, waveforms, axes=1)[:, : raw.n_times]
    drift = mne.filter.filter_data(rng.standard_normal((10, raw.n_times)), faults.RATE, None, 1)
    maps = faults.gains()[1]
    slow = maps[10:20].T @ drift
    raw[:] = raw.get_data() + 40e-6 * (maps[:3].T @ courses + slow / slow.std())
    dictionary, run = dictionary_of(raw, tmp_path, 4)

    # The planted maps, against the average and in the order of the channels' names.
    truth = Atoms(unit_rows(maps[:3][:, ROWS]), unit_rows(waveforms))
    _, which, *likeness = match_atoms(truth, Atoms(dictionary.spatial, dictionary.temporal))
    assert np.min(likeness) > 0.95 and all(dictionary.evidence[k]["found"] for k in which)
    save_dictionary(tmp_path / "saved.npz", dictionary)
    rates = encode_runs([run], None, load_dictionary(tmp_path / "saved.npz"), AtomsSettings()).rates
    assert [rates[k]["activations"] for k in which] == pytest.approx(fired.sum(axis=1), rel=0.25)
    peaks = 40 * np.abs(waveforms).max(axis=1)
    assert [rates[k]["amplitude"] for k in which] == pytest.approx(peaks, rel=0.15)


def dictionary_of(raw, folder, count):
    run = stored(cleaned(saved(raw, folder)), folder)
    return learn_dictionary([run], None, AtomsSettings(n_atoms=count), 0), run
