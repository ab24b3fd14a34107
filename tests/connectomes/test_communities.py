import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn.metrics import adjusted_rand_score

from brainloom import fmri
from brainloom.areas.connectomes.communities import Systems, block_table, flow_table, ranking_table
from brainloom.fmri.communities import across_densities, split_half
from brainloom.fmri.partitions import adjusted_rand_index, matched
from brainloom.fmri.surrogates import bridged, phase_randomised, surrogate_test


def planted(rng, sizes=(12, 10, 8, 3)):
    labels = rng.permutation(np.repeat(np.arange(1, len(sizes) + 1), sizes))
    return labels, (labels[:, None] == labels) + 0.5 * rng.random((len(labels),) * 2)


def test_planted_communities_are_found_and_numbered_by_size(rng):
    labels, network = planted(rng)
    np.testing.assert_array_equal(
        fmri.find_communities(network, 26), np.where(labels < 4, labels, 0)
    )
    for found in across_densities(network, [15, 20, 28], 26, 4, 0).values():
        assert (found == labels)[found > 0].all()
    network[0] = network[:, 0] = np.nan
    assert fmri.find_communities(network, 26, min_size=2)[0] == 0
    assert not fmri.find_communities(np.zeros((5, 5))).any()


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 3)), min_size=5, max_size=30))
def test_agreement_is_the_adjusted_rand_index_and_renumbering_keeps_it(pairs):
    first, second = np.array(pairs).T
    alone = np.where(first > 0, first, -np.arange(len(first)))
    assert adjusted_rand_index(first, second) == pytest.approx(adjusted_rand_score(alone, second))
    renumbered = matched(first, second)
    assert ((renumbered[:, None] == renumbered) == (first[:, None] == first)).all()
    np.testing.assert_array_equal(matched(np.array([0, 3, 1, 2])[second], second), second)


def test_halves_agree_on_what_subjects_share_and_on_nothing_else(rng):
    _, network = planted(rng)
    noise = rng.standard_normal((2, 12, 33, 33))
    found = split_half(network + network.T + 0.1 * noise[0], noise[1], noise[0], 5, 26, 4, rng)
    assert found.strength.min() > 0.95 and found.communities.min() == 1
    assert np.abs(found.direction).max() < 0.15 and np.abs(found.duration).max() < 0.15


def test_flows_and_the_ranking_follow_the_rows():
    systems = Systems.named(["slow", "slow", "fast", "fast", ""])
    duration = np.array([9.0, 7, 2, 4, 5])[:, None] + np.zeros(5)
    np.fill_diagonal(duration, 100)
    strength = np.arange(25.0).reshape(5, 5)
    ranking = ranking_table(strength, np.array([duration - 1, duration + 1]), systems)
    assert ranking["network"].tolist() == ["fast", "slow"]
    assert ranking["duration"].tolist() == [3, 8] and ranking["standard_error"].tolist() == [1, 1]
    flows = flow_table(strength, duration, list("abcde"), 5)
    assert list(zip(flows["source"], flows["target"])) == [("c", "e"), ("a", "e")]
    blocks = block_table(strength, duration, systems)
    assert blocks["strength"].tolist() == [3, 5, 13, 15, 12]


def test_surrogates_keep_each_runs_spectrum_and_gaps(rng):
    series = rng.standard_normal((61, 3))
    runs = np.arange(61) >= 30
    fake = phase_randomised(series, runs, rng)
    for run in (runs, ~runs):
        spectra = [np.abs(np.fft.rfft(one[run], axis=0)) for one in (series, fake)]
        np.testing.assert_allclose(*spectra)
    series[[0, 7, 8]] = np.nan
    assert (np.isnan(phase_randomised(series, runs, rng)) == np.isnan(series)).all()
    np.testing.assert_allclose(
        bridged(series)[[0, 7]], [series[1], (2 * series[6] + series[9]) / 3]
    )


def test_surrogates_find_the_real_edge_among_smooth_unrelated_series(rng):
    series = lfilter([1], [1, -0.8], rng.standard_normal((400, 30)), axis=0)[100:]
    series[1:, 1] += 1.5 * series[:-1, 0]
    off = ~np.eye(30, dtype=bool)
    found = surrogate_test(
        series, np.zeros(300), lambda x: fmri.prediction_correlation(x, 4).strength[off], 199, 0
    )
    assert np.flatnonzero(found.familywise <= 0.05).tolist() == [0, 29]
    assert 0.02 < np.mean(found.uncorrected <= 0.05) < 0.09
