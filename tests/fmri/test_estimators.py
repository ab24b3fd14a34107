import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.stats import zscore
from sklearn.covariance import LedoitWolf

from brainloom import fmri
from brainloom.errors import DataWarning, InputError
from brainloom.fmri.simulation import neural
from brainloom.fmri.thresholds import direction_accuracy, threshold
from brainloom.fmri.undirected import correlation, partial_correlation
from tests.fmri.reference import every_pair
from tests.support import smooth_series

pytestmark = pytest.mark.filterwarnings("ignore::brainloom.errors.DataWarning")


@given(
    seed=st.integers(0, 10**6),
    frames=st.integers(20, 260),
    lags=st.integers(1, 12),
    nonnegative=st.booleans(),
    criterion=st.sampled_from(["aic", "bic"]),
)
def test_equals_a_loop_over_scipy(seed, frames, lags, nonnegative, criterion):
    series = smooth_series(np.random.default_rng(seed), frames, 4)
    series[3:, 1] += series[:-3, 0]
    result = fmri.prediction_correlation(series, lags, nonnegative, criterion=criterion)
    strength, duration = every_pair([series - series.mean(0)], lags, nonnegative, criterion)
    np.testing.assert_allclose(result.strength, strength, atol=1e-9)
    np.testing.assert_array_equal(result.duration, duration)


@pytest.mark.parametrize("nonnegative", [True, False])
def test_band_passed_real_data_equals_the_loop(data, nonnegative):
    series = np.loadtxt(data / "fmri/cni_adhd_rest/sub-091/timeseries_aal.csv", delimiter=",").T
    series = series[:, ::10]
    result = fmri.prediction_correlation(series, 12, nonnegative)
    strength, duration = every_pair([series - series.mean(0)], 12, nonnegative)
    np.testing.assert_allclose(result.strength, strength, atol=1e-8)
    np.testing.assert_array_equal(result.duration, duration)


def test_no_lag_crosses_into_another_run(rng):
    first = smooth_series(rng, 80, 4)
    second = 50 * smooth_series(rng, 60, 4) + 900
    result = fmri.prediction_correlation(np.vstack([first, second]), 6, runs=[1] * 80 + [2] * 60)
    strength, duration = every_pair([zscore(first), zscore(second)], 6)
    np.testing.assert_allclose(result.strength, strength, atol=1e-10)
    np.testing.assert_array_equal(result.duration, duration)


def test_one_lag_gives_the_positive_pearson_correlations(rng):
    series = smooth_series(rng, 200, 12) * rng.choice([-1e3, 1e-3], 12)
    expected = np.maximum(np.corrcoef(series.T), 0) - np.eye(12)
    np.testing.assert_allclose(
        fmri.prediction_correlation(series, 1).strength, expected, atol=1e-10
    )


def test_the_row_is_the_source(rng):
    driver = rng.standard_normal(600)
    result = fmri.prediction_correlation(np.column_stack([driver, np.roll(driver, 2)]), 5)
    assert result.strength[0, 1] > 0.99
    assert result.strength[1, 0] < 0.15
    assert result.duration[0, 1] == 3


@pytest.mark.parametrize("spoil", [5.0, np.nan])
def test_an_unusable_region_is_missing_and_leaves_the_rest_alone(rng, spoil):
    series = smooth_series(rng)
    spoilt = np.insert(series, 2, spoil, axis=1)
    estimators = (correlation, partial_correlation, fmri.skew_connectivity)
    for estimate in (*estimators, lambda x: fmri.prediction_correlation(x, 4).strength):
        result = estimate(spoilt)
        assert np.isnan(result[2]).all() and np.isnan(result[:, 2]).all()
        np.testing.assert_allclose(np.delete(np.delete(result, 2, 0), 2, 1), estimate(series))


def test_identical_regions_are_fully_correlated(rng):
    series = smooth_series(rng)[:, [0, 0, 1]]
    result = fmri.prediction_correlation(series, 5)
    assert (result.strength[0, 1], result.duration[0, 1]) == (pytest.approx(1), 1)
    assert np.isfinite(partial_correlation(series)).all()


@pytest.mark.parametrize(("shape", "lags"), [((6, 3), 5), ((50,), 2), ((50, 3), 0), ((0, 3), 1)])
def test_impossible_requests_are_refused(rng, shape, lags):
    with pytest.raises(InputError):
        fmri.prediction_correlation(rng.standard_normal(shape), lags)


@pytest.mark.parametrize("shape", [(200, 8), (30, 50)])
def test_partial_correlation_equals_scikit_learn(rng, shape):
    series = smooth_series(rng, *shape)
    precision = LedoitWolf().fit(zscore(series)).precision_
    scale = np.sqrt(np.diag(precision))
    expected = 2 * np.eye(shape[1]) - precision / np.outer(scale, scale)
    np.testing.assert_allclose(partial_correlation(series), expected, atol=1e-10)


def test_skew_finds_a_planted_direction_and_warns_without_skew(rng):
    cause = rng.exponential(size=4000)
    series = np.column_stack([0.6 * cause + rng.exponential(size=4000), cause])
    result = fmri.skew_connectivity(series)
    assert result[1, 0] == pytest.approx(partial_correlation(series)[1, 0])
    assert result[0, 1] == 0
    with pytest.warns(DataWarning, match="skew"):
        fmri.skew_connectivity(-series)


def test_thresholds_by_hand():
    matrix = np.array([[1, 0.5, -0.2], [0.4, 1, 0.3], [-0.1, 0.6, 1]])
    assert threshold(matrix, positive=True).tolist() == [[0, 0.5, 0], [0.4, 0, 0.3], [0, 0.6, 0]]
    assert threshold(matrix, top_percent=22).tolist() == [[0, 0.5, 0], [0, 0, 0], [0, 0.6, 0]]
    assert threshold(matrix, unidirectional=True).tolist() == [
        [0, 0.5, 0],
        [0, 0, 0],
        [-0.1, 0.6, 0],
    ]
    matrix[2] = matrix[:, 2] = np.nan
    assert np.isnan(threshold(matrix, positive=True, top_percent=25)).sum() == 5


@pytest.mark.parametrize(
    ("number", "percent", "published", "least_skew"),
    [(1, 40, 0.532, 0.80), (2, 22, 0.502, 0.74), (3, 16, 0.457, 0.70), (4, 4, 0.405, 0.52)],
)
def test_netsim(data, rng, number, percent, published, least_skew):
    content = loadmat(data / f"fmri/netsim/sim{number}.mat")
    scores = []
    for series, truth in zip(content["ts"].reshape(50, 200, -1), content["net"]):
        order = rng.permutation(len(truth))
        series = series[:, order]
        truth = truth[np.ix_(order, order)]
        estimates = fmri.prediction_correlation(series, 5).strength, fmri.skew_connectivity(series)
        scores.append([direction_accuracy(estimate, truth, percent) for estimate in estimates])
    pcorr, skew = np.mean(scores, axis=0)
    assert abs(pcorr - published) <= 0.04
    assert skew >= least_skew


@pytest.mark.parametrize("nonnegative", [True, False])
@pytest.mark.parametrize(
    ("driving", "low", "high"),
    [((0.1, 0.1), 0.97, 1), ((0.4, 0.4), 1, 1), ((0.4, 0.1), 0.73, 0.87)],
)
def test_common_driver(rng, nonnegative, driving, low, high):
    """The thesis has 1, 1 and 0.80; the last with a standard error of 0.035."""
    truth = neural.common_driver_network(driving)
    subjects = [neural.autoregressive(truth, 1000, rng) for _ in range(200)]
    estimates = [fmri.prediction_correlation(x, 3, nonnegative).strength for x in subjects]
    assert low <= np.mean([direction_accuracy(estimate, truth) for estimate in estimates]) <= high
