"""Decoding from power: re-centring, the linear rivals, folds within a run, and their scores."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh, subspace_angles

from brainloom.errors import InputError
from brainloom.meeg import Rank1CNN, alignment, evaluation, linear, simulation
from brainloom.meeg.architectures import correlate
from brainloom.meeg.class_power import band_levels, power_pattern
from brainloom.meeg.decoder import Decoder
from brainloom.meeg.exchange import Exchange


@pytest.fixture(scope="module")
def people():
    """In class 1, the source under C3 has half its amplitude. People differ tenfold in size."""
    rng = np.random.default_rng(0)
    info = simulation.cap(64.0)
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    mixing = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 0.02)
    labels = np.arange(160) % 2
    groups = np.arange(160) // 40
    sources = rng.standard_normal((160, 32, 96))
    sources[labels == 1, info.ch_names.index("C3")] *= 0.5
    gains = np.exp(0.4 * rng.standard_normal((4, 32, 1))) * np.array([1, 3, 2, 10])[:, None, None]
    return 1e-5 * mixing @ (gains[groups] * sources), labels, groups, info


def test_the_network_and_tangent_space_read_power_in_a_new_person(people):
    signals, labels, groups, info = people
    new = groups == 3
    model = Rank1CNN(info, 0, n_filters=15, max_epochs=5, align=True)
    model.fit(signals[~new], labels[~new], groups[~new])
    assert model.score(signals[new], labels[new]) > 0.85
    alone = model.predict_proba(signals[new] / 50)
    together = model.predict_proba(signals, None, groups)
    np.testing.assert_allclose(alone, together[new], atol=1e-3)

    plain = alignment.shrunk(linear.band_covariances(signals, 64), linear.TANGENT_SHRINKAGE)
    inputs = alignment.recentred(plain, groups)
    found = linear.linear_probabilities(
        linear.fit_tangent(inputs[~new], labels[~new], 96), inputs[new]
    )
    assert np.mean(found.argmax(axis=1) == labels[new]) > 0.85


def test_recentring_meets_the_definition_of_the_riemannian_mean(people):
    covariances = alignment.shrunk(linear.band_covariances(people[0][:20, :6], 64), 0.01)
    values, vectors = np.linalg.eigh(alignment.recentred(covariances, np.zeros(20)))
    logarithms = vectors * np.log(values)[:, None] @ vectors.transpose(0, 2, 1)
    assert np.abs(logarithms.mean(axis=0)).max() < 1e-6
    units = np.arange(20) // 5
    assert alignment.can_align(np.arange(20) % 2, units) and not alignment.can_align(
        units % 2, units
    )


def test_csp_filters_solve_their_eigenproblem(people):
    covariances = linear.band_covariances(people[0][:40], 64)
    labels = people[1][:40]
    shapes = covariances / np.trace(covariances, axis1=1, axis2=2)[:, None, None]
    first, second = (shapes[labels == one].mean(axis=0) + 0.01 * np.eye(32) / 32 for one in (0, 1))
    shares, vectors = eigh(first, first + second)
    expected = vectors[:, np.argsort(-np.abs(shares - 0.5))[:6]]
    assert subspace_angles(linear.spatial_patterns(covariances, labels).T, expected).max() < 1e-5
    assert linear.spatial_patterns(covariances[:, :8, :8], np.arange(40) % 3).shape == (8, 8)


def test_the_pattern_of_power(rng):
    labels = np.arange(400) % 2
    runs = np.arange(400) // 100
    signals = rng.standard_normal((400, 3, 128)) * (1 + runs)[:, None, None]
    signals[labels == 1, 2] *= 0.5
    levels = band_levels(signals, 64, (8, 30))
    exchange = Exchange.of(labels, runs, runs)
    decibels, likeness, p = power_pattern(levels, exchange, runs, 99, rng)
    assert p[1, 2] == 0.01 and p[1, :2].min() > 0.05
    assert decibels[1] == pytest.approx([0, 0, -6.02], abs=0.3) and likeness[1, 2] < -0.9


def test_people_who_differ_make_no_pattern_of_an_arbitrary_diagnosis(rng):
    """Taken as independent, their 40 epochs each would give a clear effect every time."""
    people = np.arange(400) // 40
    found = []
    exchange = Exchange.of(people % 2, people, people)
    for _ in range(60):
        levels = 3 * rng.standard_normal((10, 8))[people] + rng.standard_normal((400, 8))
        _, likeness, p = power_pattern(levels, exchange, 0 * people, 99, rng)
        assert np.abs(likeness).max() > 3.5 / np.sqrt(400)
        found.append(p.min() <= 0.05)
    assert np.mean(found) < 0.12


def test_the_correlations_own_gradient():
    values = [
        torch.randn(*size, dtype=torch.double, requires_grad=True) for size in ((2, 3, 19), (3, 6))
    ]
    assert torch.autograd.gradcheck(correlate, values)


@given(st.lists(st.integers(0, 2), min_size=2, max_size=60), st.integers(2, 10))
def test_folds_within_a_run_are_stretches_that_split_no_block(labels, most):
    labels, runs = np.array(labels), np.zeros(len(labels))
    exchange = Exchange.of(labels, runs, runs)
    if not np.ptp(labels):
        with pytest.raises(InputError, match="Each run holds one class"):
            evaluation.within_folds(exchange, runs, most)
        return
    folds = evaluation.within_folds(exchange, runs, most)
    assert set(np.diff(folds)) <= {0, 1} and folds[0] == 0 and 0 < folds[-1] < most
    assert not np.diff(folds)[np.diff(exchange.unit) == 0].any()


def test_epochs_that_overlap_a_tested_one_are_not_trained_on():
    onsets = np.array([0, 1, 2, 3, 4, 2.0])
    runs = np.array([0, 0, 0, 0, 0, 1])
    clear = evaluation.clear_of(np.arange(6) == 2, runs, onsets, 2)
    assert clear.tolist() == [True, False, False, False, True, True]


def test_advice_for_a_single_run_leads_somewhere():
    for split in (
        lambda: evaluation.blind_folds(["a"], 5),
        lambda: evaluation.aware_folds(["a"], [""], 5),
    ):
        with pytest.raises(InputError, match=r"splits to within\.$"):
            split()


def test_training_that_was_cut_short():
    def improving(losses, early=False):
        return Decoder(
            {"curves": {"validation": losses, "stopped_early": early}}, {}
        ).still_improving

    falling = np.linspace(0.7, 0.4, 20).tolist()
    assert (
        improving(falling) and not improving(falling, True) and not improving(falling + [0.4] * 20)
    )
