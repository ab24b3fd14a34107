import warnings

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.io import loadmat

from brainloom.errors import DataWarning, InputError
from brainloom.fmri import wavelet, wavelet_scales
from brainloom.fmri import wavelet_cross_correlation as cross
from brainloom.fmri.cleaning import clean, gap_filler
from brainloom.fmri.surrogates import bridged
from brainloom.fmri.wavelet_blocks import correlation_change, significant_changes, significant_pairs
from brainloom.fmri.wavelet_colour import with_colour
from brainloom.fmri.wavelet_nulls import Null
from tests.fmri.signals import covered, planted

SCALES = wavelet_scales.choose_scales(256, 1)
POINTWISE = wavelet.confidence(0.05, 0)


def sets(*series):
    return tuple(wavelet_scales.transform(one, SCALES) for one in series)


@pytest.mark.filterwarnings("ignore:Level value")
def test_one_pair_matches_the_formulas_written_out(rng):
    y, x, *_ = planted(rng, 4, 0.5, 1)
    parts = [pywt.wavedec(one[:, 0], "sym8", "periodization", 5) for one in (y, x)]
    a, b = (np.concatenate(one[1:4]) for one in parts)
    t, v = ((np.median(np.abs(one[-1])) / stats.norm.ppf(0.75)) ** 2 for one in parts)
    syy = a @ a - 56 * t
    sxx = b @ b - 56 * v
    r = a @ b / np.sqrt(syy * sxx)
    ya = t / syy
    xb = v / sxx
    squares = r**2 * (ya**2 + xb**2)
    variance = (1 - r**2) * (ya + xb) + 56 * (ya * xb + squares / 2) + 56**2 * squares * 1.36 / 128
    white = wavelet.Pairs.every(*sets(y + 1e4, x))
    estimate, lower, _ = white.correlation(POINTWISE)
    assert estimate[0, 0] == pytest.approx(r)
    assert lower[0, 0] == pytest.approx(r - stats.norm.ppf(0.975) * np.sqrt(variance))
    spread = np.sqrt(v * syy + t * sxx + 56 * t * v)
    assert white.covariance_error[0, 0] == pytest.approx(spread / 256)
    assert cross(y[:, 0], x[:, 0], 1).covariance[0, 0] == pytest.approx(a @ b / 256)


@pytest.mark.parametrize("snr", [1, 4, 16])
@pytest.mark.parametrize("shared", [0, 0.6])
def test_intervals_cover(rng, snr, shared):
    single = []
    products = []
    whole = []
    for _ in range(30):
        y, x, correlation, covariance = planted(rng, snr, shared)
        found = cross(y, x, 1)
        single.append(covered(found.lower, correlation, found.upper).mean())
        products.append(covered(found.covariance_lower, covariance, found.covariance_upper).mean())
        found = cross(y, x, 1, simultaneous=True)
        whole.append(covered(found.lower, correlation, found.upper).all())
    assert 0.93 < np.mean(single) < 0.98 and 0.93 < np.mean(products) < 0.98
    assert np.mean(whole) >= 0.9


def test_intervals_cover_after_confounds_a_filter_and_censoring(rng):
    kept = rng.random(256) > 0.04
    confounds = rng.standard_normal((256, 24)).cumsum(axis=0)

    filler = gap_filler(planted(rng, 2, 0.7)[0], kept, False)

    def cleaned(values):
        options = {"confounds": confounds, "kept": kept, "high_pass": 0.008, "filler": filler}
        return bridged(clean(values, 1, **options))

    def in_band(values):
        return np.hstack(wavelet_scales._details(values, SCALES)[2:])

    gain = wavelet_scales.noise_gain(np.nan_to_num(cleaned(np.eye(256))), SCALES)
    scores = []
    for _ in range(10):
        pure = [one / 1e4 for one in planted(rng, 2e8, 0.7)[:2]]
        bands = [in_band(cleaned(one)) for one in pure]
        a, b = (band / np.linalg.norm(band, axis=1, keepdims=True) for band in bands)
        noisy = [cleaned(one + rng.standard_normal(one.shape)) for one in pure]
        for own in (gain, None):
            pairs = wavelet.Pairs.every(
                *(wavelet_scales.transform(one, SCALES, own) for one in noisy)
            )
            r, lower, upper = pairs.correlation(POINTWISE)
            scores.append([covered(lower, a @ b.T, upper).mean(), np.nanmean(r - a @ b.T)])
    (coverage, bias), (_, plain_bias) = np.reshape(scores, (-1, 2, 2)).mean(axis=0)
    assert coverage > 0.93 and abs(bias) < 0.04 < plain_bias, (coverage, bias, plain_bias)


def test_the_papers_scales():
    assert (SCALES.frames, SCALES.levels) == (256, (3, 4, 5))
    assert wavelet_scales.choose_scales(1200, 0.72).levels == (4, 5, 6)
    with pytest.warns(DataWarning, match="finest scale reaches"):
        assert wavelet_scales.choose_scales(156, 2.5).levels == (2, 3, 4)


@given(st.integers(100, 700), st.floats(0.6, 2.4))
@pytest.mark.filterwarnings("ignore")
def test_any_length_and_tr_gives_an_orthonormal_transform(frames, tr):
    scales = wavelet_scales.choose_scales(frames, tr)
    assert 0 <= frames - scales.frames < 2 ** scales.levels[-1]
    assert 0.01 <= scales.band[0] < 0.04 < scales.band[1] < 0.142
    basis = np.hstack(wavelet_scales._details(np.eye(frames), scales))
    np.testing.assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-9)


def test_what_lies_outside_the_band_does_not_count(rng):
    time = np.arange(512.0)[:, None]
    fast, slow = (4 * np.sin(2 * np.pi * time * cycles / 512) for cycles in (95, 22))
    y, x = (fast + sign * slow + rng.standard_normal((512, 1)) for sign in (1, -1))
    with warnings.catch_warnings(action="ignore"):
        assert cross(y, x, 1).band_correlation[0, 0] < -0.9


def test_a_series_without_signal_or_with_gaps_is_nan(rng):
    y, x, *_ = planted(rng, 4, 0.5, 5)
    expected = cross(y, x, 1).band_correlation[3:]
    y[:, 0] = 3
    y[9, 1] = np.nan
    y[:, 2] = np.diff(rng.standard_normal(257))
    found = cross(y, x, 1)
    assert np.isnan(found.correlation[:3]).all() and np.isfinite(found.covariance[2]).all()
    np.testing.assert_allclose(found.band_correlation[3:], expected)


@pytest.mark.parametrize(
    ("tr", "cutoff", "order"), [(1, 0.1, 5), (2, 0.1, 2), (2, 0.15, 5), (0.72, 0.08, 2)]
)
def test_low_passed_input_is_refused(rng, tr, cutoff, order):
    noise = rng.standard_normal((300, 20))
    smooth = signal.sosfiltfilt(
        signal.butter(order, cutoff, fs=1 / tr, output="sos"), noise, axis=0
    )
    with pytest.raises(InputError, match="low-passed"):
        cross(noise, smooth, tr)
    red = signal.lfilter([1], [1, -0.9], rng.standard_normal((300, 20)), axis=0)
    with warnings.catch_warnings(action="ignore"):
        assert np.isfinite(cross(noise, red, tr).p).all()


@pytest.mark.filterwarnings("ignore")
def test_real_band_passed_series_are_refused(data):
    series = np.loadtxt(data / "fmri/cni_adhd_rest/sub-044/timeseries_aal.csv", delimiter=",").T
    with pytest.raises(InputError, match="low-passed"):
        cross(series[:, :58], series[:, 58:], 2.5)


@pytest.mark.parametrize(("size", "draws"), [(60, 12), (2, 150)])
@pytest.mark.parametrize("autocorrelation", [0.3, 0.5])
@pytest.mark.filterwarnings("ignore")
def test_intervals_cover_with_autocorrelated_noise(rng, autocorrelation, size, draws):
    correlations = []
    covariances = []
    for _ in range(draws):
        y, x, correlation, covariance = planted(rng, 8, 0.6, size, autocorrelation=autocorrelation)
        found = cross(y, x, 1)
        correlations += list(covered(found.lower, correlation, found.upper))
        covariances += list(covered(found.covariance_lower, covariance, found.covariance_upper))
    assert len(correlations) > 0.7 * draws * size**2
    assert np.mean(correlations) > 0.93 and 0.93 < np.mean(covariances) < 0.99


@pytest.mark.parametrize(
    ("shared", "autocorrelation", "reason"), [(0.7, 0, "share their"), (0, 0.85, "autocorrelated")]
)
def test_noise_that_cannot_be_taken_out_gives_no_interval(rng, shared, autocorrelation, reason):
    y, x, *_ = planted(rng, 8, 0.6, 20, autocorrelation=autocorrelation)
    common = shared * rng.standard_normal((256, 1))
    with pytest.warns(DataWarning, match=reason):
        found = cross(y + common, x + common, 1)
    for name in ("correlation", "lower", "upper", "covariance_lower"):
        assert np.isnan(getattr(found, name)).all()
    assert found.band_correlation.mean() > 0.3 and found.thresholded.any()


def test_no_estimate_is_cut_at_one(rng):
    found = cross(*planted(rng, 2, 0.95, 30)[:2], 1)
    assert np.nanmax(found.correlation) < 1
    assert (np.isnan(found.correlation) & (found.upper == 1)).mean() > 0.1


def test_real_regional_means_get_no_correlation_without_noise(data):
    (path,) = data.glob("fmri/neurolib_gw/NAP_001/**/BOLD_rsfMRI.mat")
    series = loadmat(path)["tc"].T
    with pytest.warns(DataWarning, match="regional means"):
        assert np.isnan(cross(series[:, ::2], series[:, 1::2], 2).correlation).all()


def test_bad_input_is_refused(rng):
    y = rng.standard_normal((256, 3))
    for arguments, message in [
        ((y, y[1:], 1), "same frames"),
        ((y, y[:, :0], 1), "same frames"),
        ((y, 0 * y, 1), "constant"),
        ((y[:20], y[:20], 1), "too few"),
        ((y, y, 2000), "no wavelet scale"),
        ((y, y, 1, 5), "alpha"),
    ]:
        with pytest.raises(InputError, match=message):
            cross(*arguments)


@pytest.mark.parametrize(("threads", "test"), [("1", "fixed"), ("2", "unrelated")])
def test_tiles_give_what_the_whole_matrix_gives(rng, monkeypatch, threads, test):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    y, x, *_ = planted(rng, 4, 0.4 if test == "fixed" else 0.85, 1100)
    y[:, ::3] *= -1
    y[:, 7] = 0
    whole = cross(y, x[:, :700], 1, test=test)
    gain = wavelet_scales.gain_without_cleaning(SCALES)
    coloured = [with_colour(series, gain) for series in sets(y, x[:, :700])]
    found = significant_pairs(*coloured, 0.05, 500, test=test)
    signs = np.array([whole.thresholded > 0, whole.thresholded < 0])
    assert 0.01 < signs.mean() < 0.49
    np.testing.assert_array_equal(found.first, signs.sum(axis=2))
    np.testing.assert_array_equal(found.second, signs.sum(axis=1))
    scores = -whole.p
    np.testing.assert_array_equal(found.rows * 700 + found.columns, np.argsort(-scores, None)[:500])


def test_unrelated_noise_passes_no_threshold(rng):
    hits = [cross(*rng.standard_normal((2, 256, 100)), 1).thresholded.any() for _ in range(60)]
    assert np.mean(hits) <= 0.1


def test_unrelated_signals_pass_only_the_papers_test(rng):
    draws = [planted(rng, 16, 0)[:2] for _ in range(20)]
    found = [cross(*one, 1) for one in draws]
    assert 0.04 < np.mean([one.p < 0.05 for one in found]) < 0.06
    assert sum(one.thresholded.any() for one in found) <= 2
    assert (cross(*draws[0], 1, test="fixed").thresholded != 0).mean() > 0.05


def test_the_null_counts_what_confounds_take_from_the_band(rng):
    confounds = rng.standard_normal((256, 24)).cumsum(axis=0)
    gain = wavelet_scales.noise_gain(clean(np.eye(256), 1, confounds=confounds), SCALES)
    series = [clean(rng.normal(size=(256, 200)), 1, confounds=confounds) for _ in "yx"]
    spreads = []
    for own in (gain, None):
        y, x = (wavelet_scales.transform(one, SCALES, own) for one in series)
        scores = Null.of(y, x, 0.05, "unrelated").scores(y.values @ x.values.T, ..., ...)
        spreads.append(scores.std())
    assert 0.95 < spreads[0] < 1.03 and spreads[1] > 1.06


@pytest.mark.parametrize("noise", [0, 2])
def test_neither_a_new_draw_nor_more_noise_is_a_change(rng, noise):
    hits = []
    for _ in range(20):
        early, late = (planted(rng, 16, 0.8, 40)[:2] for _ in range(2))
        late = [one + noise * rng.normal(size=one.shape) for one in late]
        hits.append(significant_changes(sets(*early), sets(*late), 0.05, 1).first.any())
    assert sum(hits) <= 2


def test_change_intervals_cover_and_find_a_change(rng):
    scores = []
    for _ in range(10):
        *early, old, _ = planted(rng, 4, 0.2)
        *late, new, _ = planted(rng, 8, 0.6)
        visits = (wavelet.Pairs.every(*sets(*one)) for one in (early, late))
        _, lower, upper = correlation_change(*visits, POINTWISE)
        scores.append(covered(lower, new - old, upper).mean())
    assert 0.93 < np.mean(scores) < 0.98
    pure = [one / 1e3 for one in planted(rng, 16e6, 0.8, 300)[:2]]
    early, late = ([one + rng.standard_normal(one.shape) for one in pure] for _ in range(2))
    late[0][:, 280] *= -1
    found = significant_changes(sets(*early), sets(*late), 0.05, 10)
    assert found.first[1, 280] == found.first.sum() == 300 and set(found.rows) == {280}
