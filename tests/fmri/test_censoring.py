import numpy as np
import pytest
from scipy.io import loadmat
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from brainloom import fmri
from brainloom.areas.fmri.censoring import read_outliers
from brainloom.areas.fmri.cleaning import clean_run
from brainloom.areas.fmri.loading import Regional
from brainloom.areas.fmri.settings import FmriSettings
from brainloom.errors import DataWarning, InputError
from brainloom.fmri.breathing import breathing_rate, without_band
from brainloom.fmri.cleaning import clean
from brainloom.fmri.confounds import MOTION
from brainloom.fmri.freedom import bartlett_freedom
from brainloom.fmri.gaps import fit_gap_filler
from brainloom.io.records import Record


def red_noise(rng, weight, frames, regions):
    return lfilter([1], [1, -weight], rng.normal(size=(frames + 50, regions)), axis=0)[50:]


def censored(series, rng, block=1):
    """A fifth of the frames."""
    starts = block * rng.permutation(len(series) // block)[: round(len(series) / 5 / block)]
    result = series.copy()
    result[(starts[:, None] + np.arange(block)).ravel()] = np.nan
    return result


def test_filling_gives_the_conditional_mean_of_a_known_process(rng):
    kept = ~np.isin(np.arange(400), [0, 1, 50, 399, *range(200, 230)])
    series = red_noise(rng, 0.7, 400, 120)[kept]
    covariance = toeplitz(0.7 ** np.arange(400))
    weights = covariance[np.ix_(~kept, kept)] @ np.linalg.inv(covariance[np.ix_(kept, kept)])
    filler = fit_gap_filler(series, kept)
    assert np.std(filler.fill(series)[~kept] - weights @ series) < 0.1 * series.std()
    explained = np.vecdot(weights, covariance[np.ix_(~kept, kept)])
    np.testing.assert_allclose(filler.known_share()[~kept], explained, atol=0.05)


def test_a_confound_is_removed_exactly_across_gaps(rng):
    series = red_noise(rng, 0.5, 200, 8)
    confound = rng.normal(size=(200, 1))
    series[:, 0] = 3 * confound[:, 0] + series[:, 1]
    kept = ~np.isin(np.arange(200), range(60, 90))
    cleaned = clean(series, 2, confounds=confound, kept=kept, detrend=True, high_pass=0.01)
    assert np.nanstd(cleaned[:, 0] - cleaned[:, 1]) < 1e-9


@pytest.mark.parametrize(("tr", "low_pass"), [(2, None), (2, 0.1), (0.8, None), (0.8, 0.1)])
def test_long_gaps_do_not_spread_through_the_filter(data, tr, low_pass):
    (path,) = data.glob("fmri/neurolib_gw/NAP_001/**/BOLD_rsfMRI.mat")
    series = loadmat(path)["tc"].T
    kept = np.ones(len(series), bool)
    kept[100 : 100 + round(40 / tr)] = kept[230 : 230 + round(40 / tr)] = False
    options = {"detrend": True, "high_pass": 0.008, "low_pass": low_pass}
    whole, gapped = (clean(series, tr, kept=mask, **options)[kept] for mask in (None, kept))
    assert np.sqrt(np.mean((np.corrcoef(whole.T) - np.corrcoef(gapped.T)) ** 2)) < 0.02


@pytest.mark.parametrize("block", [1, 10])
def test_censoring_leaves_real_durations_and_strengths(data, rng, block):
    ratios = []
    for path in sorted(data.glob("fmri/cni_adhd_rest/sub-*/timeseries_aal.csv"))[:20]:
        series = np.loadtxt(path, delimiter=",").T[:, ::4]
        whole, gapped = (
            fmri.prediction_correlation(run, 6) for run in (series, censored(series, rng, block))
        )
        ratios.append(
            [
                gapped.duration.sum() / whole.duration.sum(),
                gapped.strength.sum() / whole.strength.sum(),
            ]
        )
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.03)


def test_a_filled_past_does_not_weaken_a_lagged_link(rng):
    series = rng.normal(size=(4000, 2))
    series[2:, 1] += series[:-2, 0]
    gapped = censored(series, rng)
    assert fmri.prediction_correlation(gapped, 3).strength[0, 1] == pytest.approx(
        0.5**0.5, abs=0.03
    )
    leads = [fmri.prediction_lead(run, 3)[0, 1] for run in (series, gapped)]
    assert leads[1] == pytest.approx(leads[0], abs=0.03)


@pytest.mark.parametrize(("weight", "gaps"), [(0, False), (0.8, False), (0.8, True)])
def test_freedom_predicts_chance_correlations(rng, weight, gaps):
    series = red_noise(rng, weight, 300, 150)
    series = censored(series, rng, 15) if gaps else series
    present = series[np.isfinite(series[:, 0])]
    chance = np.mean(np.corrcoef(present.T)[np.triu_indices(150, 1)] ** 2)
    assert bartlett_freedom(series) == pytest.approx(1 / chance, rel=0.1)


def test_a_series_that_came_smooth_is_held_to_the_rule(rng):
    run = Regional(red_noise(rng, 0.97, 100, 6), list("abcdef"), 2.0)
    result = clean_run(Record("1", "timeseries", "a.tsv"), run, FmriSettings())
    assert "autocorrelation" in result.excluded and result.freedom < 15


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.tsv", "censor\n1\n0\n1\n1\n"),
        ("motion_censor.1D", "1\n0\n1\n1\n"),
        ("a.csv", ",keep\n0,1\n1,0\n2,1\n3,1\n"),
        ("censor.tsv", "censored\n0\n1\n0\n0\n"),
        ("a.txt", "0\n1\n0\n0\n"),
        ("a.txt", "0 0\n0 1\n0 0\n0 0\n"),
    ],
)
def test_censor_files_are_read_as_their_makers_mean_them(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read_outliers(tmp_path / name).tolist() == [False, True, False, False]


def test_a_bare_file_that_would_censor_most_frames_needs_the_setting(tmp_path):
    (tmp_path / "a.txt").write_text("1\n0\n1\n1\n")
    with pytest.raises(InputError, match="3 of 4 frames.*fmri.outliers_mark"):
        read_outliers(tmp_path / "a.txt")
    assert [read_outliers(tmp_path / "a.txt", mark).sum() for mark in ("kept", "censored")] == [
        1,
        3,
    ]


def test_breathing_is_noticed_and_filtered_and_a_jerk_is_not(tmp_path, rng):
    motion = rng.normal(size=(600, 6)) * np.repeat([0.01, 0.0002], 3)
    motion[300:, 0] += 1
    assert breathing_rate(motion[:, :3], 0.8) is None
    motion[:, 1] += 0.15 * np.sin(2 * np.pi * 0.3 * 0.8 * np.arange(600))
    np.savetxt(tmp_path / "c.tsv", motion, delimiter="\t", header="\t".join(MOTION), comments="")
    record = Record("1", "timeseries", "a.tsv", {}, {"confounds": str(tmp_path / "c.tsv")})
    run = Regional(rng.normal(size=(600, 2)), ["a", "b"], 0.8)
    settings = {"fd_threshold": 0.2, "confounds": "6P"}
    with pytest.warns(DataWarning, match=r"motion_filter=\[0.2,0.4\]"):
        assert clean_run(record, run, FmriSettings(**settings)).censored.mean() > 0.3
    filtered = clean_run(record, run, FmriSettings(**settings, motion_filter=(0.2, 0.4)))
    assert filtered.censored[300] and filtered.censored.sum() < 8


def test_a_band_above_the_highest_frequency_is_folded():
    breathing = np.sin(2 * np.pi * 0.35 * 2 * np.arange(300))[:, None]
    assert without_band(breathing, 2, (0.31, 0.39))[20:-20].std() < 0.01
    with pytest.raises(InputError, match="cannot be told from slow motion"):
        without_band(breathing, 2, (0.4, 0.6))
