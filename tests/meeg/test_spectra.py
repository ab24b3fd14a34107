import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne_connectivity import spectral_connectivity_epochs
from scipy.signal import periodogram

from brainloom.areas.meeg.measures import save_spectra, sensor_space, spectral_measure
from brainloom.areas.meeg.settings import SpectraSettings
from brainloom.areas.meeg.spectra import measure_spectra
from brainloom.errors import DataWarning
from brainloom.meeg import aperiodic, simulation, spectra
from brainloom.meeg.sensors import sensors_of
from brainloom.pipeline.measures import offered_measures
from brainloom.pipeline.planning import make_plan
from tests.meeg import faults
from tests.meeg.support import cleaned, saved, stored
from tests.meeg.synthetic import vectorview
from tests.support import write_sheet

RATE = 100
ALPHA = (8, 13)


def rhythm(rng, seconds, swelling=None):
    """The complex signal of an alpha rhythm, with unit power in its real part."""
    values = spectra.analytic_band(rng.standard_normal((1, seconds * RATE)), RATE, ALPHA)[0]
    values = values * (1 if swelling is None else swelling)
    return values / values.real.std()


def coupling(signals):
    epochs = signals.reshape(len(signals), -1, 2 * RATE).swapaxes(0, 1)
    envelope = spectra.envelope_coupling(spectra.analytic_band(signals, RATE, ALPHA)[:, ::10])
    return spectra.phase_lag(epochs, RATE, [ALPHA])[0], envelope


@settings(max_examples=15)
@given(st.sampled_from([64.0, 100.0, 160.0, 1017.25]), st.floats(0.8, 4), st.floats(1e-13, 1e3))
def test_a_sines_power_is_half_its_squared_amplitude(rate, seconds, size):
    sine = size * np.sin(2 * np.pi * 10.5 * np.arange(round(seconds * rate)) / rate)
    found = spectra.power_density(sine[None, None], rate)
    assert spectra.band_power(*found, ALPHA) / size**2 == pytest.approx(0.5, rel=0.02)
    assert spectra.band_power(*found, (15, 30)) / size**2 < 1e-3


def test_the_density_is_scipys(rng):
    epochs = rng.standard_normal((40, 3, 200))
    expected = periodogram(epochs, RATE, "hann", 400)[1].mean(axis=0)
    np.testing.assert_allclose(spectra.power_density(epochs, RATE)[1], expected[:, :-1])


def test_one_source_seen_by_many_sensors_gives_no_connectivity(rng):
    gains = rng.uniform(0.5, 1.5, (8, 1)) * rng.choice([-1, 1], (8, 1))
    signals = gains * rhythm(rng, 400).real + rng.standard_normal((8, 400 * RATE))
    pairs = np.triu_indices(8, 1)
    assert np.abs(np.corrcoef(signals)[pairs]).min() > 0.2
    for matrix in coupling(signals):
        assert abs(matrix[pairs].mean()) < 0.025 and np.abs(matrix[pairs]).max() < 0.08


def test_each_index_finds_its_own_kind_of_coupling(rng):
    swelling = np.repeat(rng.uniform(0.2, 2, 100), 2 * RATE)
    first = rhythm(rng, 200)
    sources = [first.real, first.imag, *(rhythm(rng, 200, swelling).real for _ in range(2))]
    lag, envelope = coupling(np.array(sources) + 0.3 * rng.standard_normal((4, 200 * RATE)))
    assert lag[0, 1] > 0.9 and envelope[2, 3] > 0.2
    assert max(abs(lag[2, 3]), abs(lag[0, 2]), abs(envelope[0, 2])) < 0.08


def test_sources_in_bursts_couple_only_if_they_burst_together(rng):
    pairs = np.triu_indices(32, 1)
    for strengths in ((1, 0), (4, 0), (2, 2)):
        assert abs(coupling(faults.bursting_sources(rng, 300, strengths))[1][pairs].mean()) < 0.02
    assert coupling(faults.bursting_sources(rng, 300, (2, 2), True))[1][pairs].mean() > 0.08


@settings(max_examples=10)
@given(st.integers(0, 2**31))
def test_envelope_coupling_is_its_formula_at_any_gains(seed):
    rng = np.random.default_rng(seed)
    sources = rng.normal(size=(2, 500, 2)) @ [1, 1j] * rng.lognormal(size=500)
    x, y = (np.eye(2) + 0.3 * rng.uniform(-1, 1, (2, 2))) @ sources

    def one_way(x, y):
        residual = x - y * np.mean((x * y.conj()).real) / np.mean(abs(y) ** 2)
        powers = abs(residual) ** 2, abs(y) ** 2
        covariance = 2 * np.mean((residual * y.conj()).imag ** 2) - np.prod(np.mean(powers, axis=1))
        return covariance / np.prod(np.std(powers, axis=1))

    expected = np.clip((one_way(x, y) + one_way(y, x)) / 2, -1, 1)
    assert spectra.envelope_coupling(np.array([1e-13 * x, -3 * y]))[0, 1] == pytest.approx(expected)


def test_the_phase_lag_index_is_mnes_of_five_epochs_whatever_their_number(rng):
    source = rng.standard_normal((600, 1, 202))
    epochs = np.hstack([source[..., 2:], source[..., :-2]]) * rng.lognormal(size=(600, 1, 1))
    epochs += rng.standard_normal(epochs.shape)
    epochs -= epochs.mean(axis=2, keepdims=True)
    options = {"sfreq": RATE, "mode": "fourier", "fmin": 8, "fmax": 13, "faverage": True}
    expected = spectral_connectivity_epochs(epochs[:5], method="wpli2_debiased", **options)
    assert spectra.phase_lag(epochs[:5], RATE, [ALPHA])[0, 1, 0] == pytest.approx(
        expected.get_data("dense")[1, 0, 0]
    )
    means = [
        np.mean([spectra.phase_lag(part, RATE, [ALPHA])[0, 1, 0] for part in np.split(epochs, n)])
        for n in (1, 10, 100)
    ]
    assert means[0] > 0.3 and np.ptp(means) < 0.02


def test_the_fit_recovers_a_planted_background_and_peak(rng):
    frequencies = np.fft.rfftfreq(30000, 1 / RATE).clip(0.5)
    peak = 0.8 * np.exp(-0.5 * (frequencies - 9.3) ** 2)
    density = 10 ** (1.5 + peak) / frequencies ** np.array([[1.0], [1.8]])
    white = np.fft.rfft(rng.standard_normal((2, 30000)))
    signals = np.fft.irfft(white * np.sqrt(density * RATE / 2))
    fit = aperiodic.fit_spectra(*spectra.power_density(signals[None], RATE), (2, 40))
    assert fit["exponent"] == pytest.approx([1.0, 1.8], abs=0.06)
    assert fit["offset"] == pytest.approx([1.5, 1.5], abs=0.08)
    assert fit["peakfrequency"] == pytest.approx([9.3, 9.3], abs=0.2)


@pytest.mark.parametrize("count", [3, 30])
def test_induced_power_is_that_of_the_noise_with_any_number_of_epochs(rng, count):
    evoked = 5 * np.sin(2 * np.pi * 10 * np.arange(200) / RATE)
    epochs = spectra.without_average(evoked + rng.standard_normal((count, 600 // count, 200)))
    power = spectra.band_power(*spectra.power_density(epochs, RATE), ALPHA)
    assert power.mean() == pytest.approx(5 / 50, rel=0.06)


def test_classes_are_measured_apart_and_joined_by_channel(tmp_path, rng):
    """C3 has a sine of 20 µV in `rest` and of 10 µV in `move`. The second person lacks Oz."""
    paths = []
    options = SpectraSettings(bands={"mu": ALPHA})
    for person, rate in enumerate((160.0, 250.0)):
        info = simulation.cap(rate)
        time = np.arange(round(48 * rate)) / rate
        signals = 1e-6 * rng.standard_normal((32, len(time)))
        size = np.where(time % 8 < 4, 2e-5, 1e-5)
        signals[info.ch_names.index("C3")] += size * np.sin(2 * np.pi * 10 * time)
        raw = mne.io.RawArray(signals, info).drop_channels(["Oz"] * person)
        raw.set_annotations(mne.Annotations(4 * np.arange(12), 0, ["rest", "move"] * 6))
        classes = {"move": "move", "rest": "rest", "never": "x"}
        window = {"epoch_start": 1, "epoch_end": 3.5, "reference": "none"}
        run = cleaned(saved(raw, tmp_path), events=classes, find_bad_channels=False, **window)
        files = [stored(run, tmp_path)], [stored(run, tmp_path, epochs=True, **window)]
        with pytest.warns(DataWarning, match="no spectra: never"):
            found = measure_spectra(*files, list(classes), options)
        assert found.epochs == {"move": 6, "rest": 6, "never": 0}
        save_spectra(path := tmp_path / f"{person}.npz", found)
        paths.append(path)
    visits = [("a", None), ("b", None)]
    for condition, power in (("rest", 200), ("move", 50)):
        with pytest.warns(DataWarning, match="the channels Oz"):
            measure = spectral_measure(paths, visits, condition, "power", "mu")
        values = dict(zip(measure.space.names, measure.values.T))
        assert values["C3"] == pytest.approx(10 * np.log10(power), abs=0.2)
        assert np.isnan(values["Oz"]).tolist() == [False, True] and values["Cz"].max() < -8


def test_neighbours_on_a_cap_and_in_a_helmet():
    space = sensor_space(sensors_of(simulation.cap(100), "eeg")[0], "vector")
    pairs = {frozenset(pair) for pair in np.array(space.names)[space.sensor_pairs].tolist()}
    assert {"C3", "FC1"} in pairs and {"O1", "Oz"} in pairs and {"C3", "C4"} not in pairs
    assert (
        len(np.unique(sensor_space(sensors_of(vectorview(), "grad")[0], "vector").pairs())) == 204
    )


def test_which_measures_are_offered(tmp_path):
    (tmp_path / "a.edf").touch()
    write_sheet(
        tmp_path / "samples.tsv", [{"participant_id": "a", "kind": "meeg", "path": "a.edf"}]
    )

    def names(**values):
        plan = make_plan({"input": str(tmp_path), "spectra": {"connectivity": []}} | values)
        return {one.name + one.scope for one in offered_measures(plan)}

    assert names(meeg={"high_pass": 8}) == {"alphapower", "betapower"}
    assert names(spectra={"bands": {"mu": ALPHA}, "connectivity": []}) == {
        "mupower",
        "exponent",
        "offset",
        "peakfrequency",
    }
    found = names(meeg={"events": {"eyes open": 1}, "high_pass": 12}, atoms={"scope": "group"})
    expected = ("betapower", "atomrate", "atomamplitude", "evoked", "betachange")
    assert found == {f"{name}_cond-eyesopen" for name in expected}
    assert names(spectra={"bands": {"gamma": [30, 80]}}) == set()
