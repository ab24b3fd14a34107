"""The quality figure for the noise that every sensor has by itself."""

import mne
import numpy as np
import pytest

from brainloom.areas.meeg.quality import cohort_figures, quality_figures
from brainloom.meeg import screening, simulation
from brainloom.stats.quality import adjust_for_quality
from brainloom.stats.regression import Regression
from tests.meeg import faults
from tests.meeg.support import cleaned, saved


def decibels(raw):
    return screening.sensor_noise(screening.take_surveys(raw))


def white(microvolts, rate, rng):
    silence = np.zeros((32, round(120 * rate)))
    raw = mne.io.RawArray(silence, simulation.cap(rate), verbose="error")
    return faults.with_noise(raw, microvolts, rng)


@pytest.mark.parametrize("rate", [100.0, 160.0, 500.0])
@pytest.mark.parametrize("microvolts", [1, 20])
def test_it_is_the_variance_of_white_noise_between_15_and_40_hz(rate, microvolts, rng):
    in_band = microvolts**2 * (40 - 15) / (rate / 2)
    expected = 10 * np.log10(in_band)
    assert decibels(white(microvolts, rate, rng)) == pytest.approx(expected, abs=0.7)


def test_a_strong_beta_source_does_not_raise_it(rng):
    raw = faults.resting(rng)
    before = decibels(raw)
    beta = np.outer(faults.gains()[1][1], np.sin(2 * np.pi * 20 * raw.times))
    raw[:] = raw.get_data() + 20e-6 * beta / beta.std()
    assert decibels(raw) == pytest.approx(before, abs=0.3)


def test_data_that_lost_most_directions_keeps_it(rng):
    """As after a Maxwell filter."""
    raw = white(5, 100.0, rng)
    before = decibels(raw)
    kept, _ = np.linalg.qr(rng.normal(size=(32, 10)))
    raw[:] = kept @ kept.T @ raw.get_data()
    assert decibels(raw) == pytest.approx(before, abs=0.3)


def test_a_few_channels_give_none(rng):
    assert decibels(white(5, 100.0, rng).pick(range(7))) is None


def test_the_quality_figures_explain_the_power_of_noisier_patients(rng, tmp_path):
    is_patient = np.arange(16) % 2 == 1
    figures = []
    beta = []
    for microvolts in rng.uniform(2, 6, 16) + 3 * is_patient:
        raw = faults.with_noise(faults.resting(rng, 30), microvolts, rng)
        run = cleaned(saved(raw, tmp_path))
        figures.append(quality_figures([run.facts]))
        beta.append(faults.band_decibels(run.raw)[2].mean())
    columns = cohort_figures(figures)
    columns = {name: np.array(values, float)[:, None] for name, values in columns.items()}
    plain = Regression.of(is_patient, count=16)
    adjusted = adjust_for_quality(plain, columns).design

    def difference(design):
        model = np.column_stack([is_patient, design.nuisance])
        return np.linalg.lstsq(model, beta)[0][0]

    assert difference(plain) > 0.5  # dB
    assert abs(difference(adjusted)) < difference(plain) / 5


def test_a_stronger_source_in_equal_noise_leaves_nothing_to_adjust_for(rng, tmp_path):
    figures = []
    for strength in (1, 2) * 3:
        signals = 1e-5 * faults.bursting_sources(rng, 60, (strength, 1))
        raw = mne.io.RawArray(signals, simulation.cap(faults.RATE), verbose="error")
        figures.append(quality_figures([cleaned(saved(raw, tmp_path)).facts]))
    assert None not in [person["sensor_noise"] for person in figures]
    assert cohort_figures(figures)["sensor_noise"] == [None] * 6
