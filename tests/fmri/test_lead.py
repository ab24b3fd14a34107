import warnings

import numpy as np
import pytest
from scipy import optimize, signal, stats

from brainloom import fmri
from brainloom.errors import DataWarning
from brainloom.fmri.cleaning import clean
from brainloom.fmri.freedom import counted_freedom
from brainloom.fmri.group_leads import lead_tests
from brainloom.io.cohort import read_matrices
from brainloom.io.participants import read_participants
from brainloom.io.relatives import family_column, family_labels
from brainloom.io.tables import write_matrix
from tests.fmri.reference import lagged_design
from tests.support import smooth_series


def test_noise_gives_no_lead_and_a_lag_does(rng):
    plain = []
    leads = []
    lagged = []
    for _ in range(200):
        source = signal.lfilter([0.5], [1, -0.85], rng.normal(size=302))
        noise = rng.normal(size=(300, 2)) * [1, 0.3]
        copies = source[2:, None] + noise
        strength = fmri.prediction_correlation(copies, 6).strength
        plain.append(strength[0, 1] > strength[1, 0])
        leads.append(fmri.prediction_lead(copies, 6)[0, 1] > 0)
        lagged.append(fmri.prediction_lead(np.c_[source[:-2], source[2:]] + noise, 6)[1, 0] > 0)
    assert np.mean(plain) > 0.9 and 0.4 < np.mean(leads) < 0.6 and np.mean(lagged) > 0.95


def test_reversing_time_or_swapping_regions_negates_the_lead(rng):
    series = smooth_series(rng)
    runs = np.arange(120) // 50
    series[20] = np.nan
    lead = fmri.prediction_lead(series, 4, runs=runs)
    np.testing.assert_array_equal(lead, -lead.T)
    np.testing.assert_allclose(fmri.prediction_lead(series[::-1], 4, runs=runs[::-1]), -lead)
    assert np.abs(lead).max() > 0.001


def test_the_group_test_is_scipys(rng):
    leads = rng.normal(0.5, 1, (9, 4))
    leads[:2, 1] = np.nan
    leads[:, 3] = np.nan
    found, _ = lead_tests(leads, np.arange(9), 999, rng)
    for edge in range(3):
        own = leads[np.isfinite(leads[:, edge]), edge]
        exact = stats.permutation_test((own,), np.mean, permutation_type="samples")
        assert found["p"][edge] == pytest.approx(exact.pvalue)
        assert found["t"][edge] == pytest.approx(stats.ttest_1samp(own, 0).statistic)
    assert found["n"].tolist() == [9, 7, 9, 0] and np.isnan(found["p_fwe"][3])


def test_impulse_responses_are_the_fitted_taps(rng):
    series = stats.zscore(smooth_series(rng, 200, 3))
    series[:, 1] = stats.zscore(series[:, 1] + 2 * np.roll(series[:, 0], 2))
    found = fmri.prediction_correlation(series, 5, responses=True)
    length = found.duration[0, 1]
    taps = optimize.nnls(lagged_design([series[:, 0]], length), series[:, 1])[0]
    np.testing.assert_allclose(found.responses[0, 1], np.pad(taps, (0, 5 - length)), atol=1e-9)
    assert taps.argmax() == 2


def test_the_degrees_of_freedom_predict_chance_correlations(rng):
    options = {"confounds": rng.normal(size=(400, 20)), "high_pass": 0.01, "low_pass": 0.1}
    cleaned = clean(rng.normal(size=(400, 150)), 2, **options)
    chance = np.mean(np.corrcoef(cleaned.T)[np.triu_indices(150, 1)] ** 2)
    freedom = counted_freedom(np.ones(400, bool), 2, **options)
    assert freedom == 124 and 1 / chance == pytest.approx(freedom, rel=0.15)


def test_relatives_flip_together(tmp_path):
    path = tmp_path / "participants.tsv"
    path.write_text("participant_id\tfamily\nsub-a\tf1\nsub-b\tf1\nsub-c\tn/a\nsub-d\tn/a\n")
    people = read_participants(path)
    labels = family_labels(people, family_column(people), list("abcde"))
    assert labels[0] == labels[1] and len(set(labels)) == 4


def test_durations_of_different_trs_are_not_pooled_silently(tmp_path):
    paths = [tmp_path / f"sub-{n}_stat-duration_relmat.tsv" for n in range(3)]
    for path, tr in zip(paths, (2, 2, 0.8)):
        write_matrix(path, np.eye(2), ["a", "b"])
        path.with_suffix(".json").write_text(f'{{"RepetitionTime": {tr}}}')
    with warnings.catch_warnings(action="error"):
        list(read_matrices(paths[:2]))
    with pytest.warns(DataWarning, match="different TRs"):
        list(read_matrices(paths))


def test_skew_warns_where_its_directions_do_not_repeat(rng):
    causes = rng.exponential(size=(2000, 1))
    first = np.hstack([causes, 0.6 * causes + rng.exponential(size=(2000, 1))])
    with warnings.catch_warnings(action="error"):
        fmri.skew_connectivity(first)
    with pytest.warns(DataWarning, match="do not repeat"):
        fmri.skew_connectivity(np.vstack([first, first[:, ::-1]]))
