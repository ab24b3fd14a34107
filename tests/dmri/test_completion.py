"""The network that learns from a short scan alone, and judging on held-out directions."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from brainloom import dmri
from brainloom.arrays import seeded
from brainloom.dmri.classical import classical_fit
from brainloom.dmri.held_out import judge, training_volumes, verdict
from brainloom.dmri.learned import self_training
from brainloom.dmri.learned.completion import Completer, Patches
from brainloom.dmri.learned.design import Design
from brainloom.dmri.learned.inference import predict
from brainloom.dmri.noddi import noddi_signal
from brainloom.dmri.scores import angular_correlation
from brainloom.dmri.simulation import signal
from brainloom.learning.loop import to_device
from brainloom.learning.modules import weights_of
from brainloom.sphere.harmonics import real_harmonics
from brainloom.sphere.quadrature import spread_directions
from tests.dmri.scans import phantom_scan

TABLE = signal.protocol([1000, 2000], [12, 18], 3)
DESIGN = Design.of("fodf", TABLE, network="completion", patch=True)


@pytest.fixture(scope="module")
def phantom():
    scan, anatomy, clean = phantom_scan(12, TABLE, seeded(0), snr=12)
    return scan, anatomy, clean, dmri.estimate_responses(clean, TABLE)


@pytest.fixture(scope="module")
def model(phantom):
    return self_training.fit_completer(
        DESIGN, phantom[:1], epochs=3, samples=5000, learning_rate=0.01
    )[0]


def test_fodfs_come_nearer_the_truth_and_are_not_negative(phantom, model):
    scan, anatomy, _, responses = phantom
    white = anatomy.labels() == 3
    truth = signal.planted_fod(anatomy)
    fods = predict(model, scan, responses), dmri.fit_csd(scan.signals, TABLE, responses).fod
    ours, theirs = (angular_correlation(fod, truth)[white].mean() for fod in fods)
    assert ours > theirs + 0.01
    assert fods[0][white, 0].mean() == pytest.approx(fods[1][white, 0].mean(), rel=0.05)
    heights = fods[0] @ real_harmonics(8, spread_directions(2000, half=True), even=True).T
    assert heights.min() > -0.01 * heights.max()


def test_noddi_comes_nearer_the_truth_whatever_the_order_and_units(
    phantom, model, rng, monkeypatch
):
    scan, anatomy, clean, _ = phantom
    monkeypatch.setattr(model, "design", replace(DESIGN, task="noddi"))
    truth, fit = (classical_fit("noddi", values, TABLE, None) for values in (clean, scan.signals))
    found = predict(model, scan)
    white = anatomy.labels() == 3
    assert np.abs(found - truth)[white].mean() < 0.9 * np.abs(fit - truth)[white].mean()
    other = replace(scan, signals=700 * scan.signals).take(rng.permutation(len(TABLE)))
    np.testing.assert_allclose(predict(model, other)[white], found[white], atol=2e-3)


def test_training_never_sees_the_directions_that_judge_it(phantom):
    scan = phantom[0]
    hidden = np.setdiff1d(np.arange(len(TABLE)), training_volumes(TABLE))
    assert np.bincount(TABLE.shell[hidden]).tolist() == [0, 2, 3]
    spoilt = scan.signals.copy()
    spoilt[:, hidden] = np.nan
    first, second = (
        weights_of(self_training.fit_completer(DESIGN, [one], epochs=1, samples=256)[0])
        for one in (scan, replace(scan, signals=spoilt))
    )
    assert all(np.array_equal(first[name], second[name]) for name in first)
    assert len(training_volumes(signal.protocol([1000], [12], 1))) == 13


def test_it_computes_on_another_device(phantom, rng):
    batch = self_training.hidden_batch(Patches(phantom[0]), np.arange(50), rng)
    network = Completer(DESIGN).to("meta")
    self_training.hidden_loss(network, to_device(batch, torch.device("meta"))).backward()
    assert all(p.grad.device.type == "meta" for p in network.parameters())


@pytest.mark.parametrize("task", ["fodf", "noddi", "smt"])
def test_the_judge_prefers_the_truth_and_sees_through_a_copy_and_a_fraud(phantom, task):
    scan, _, clean, responses = phantom
    truth = classical_fit(task, clean, TABLE, responses)
    shown = training_volumes(TABLE)
    right, wrong = (
        judge(task, lambda _, voxels, way=way: truth[voxels[::way]], scan, shown, responses)
        for way in (1, -1)
    )
    # SMT predicts only the shells' means, which is too little to tell in so few voxels.
    assert verdict(right) == ("no different" if task == "smt" else "better")
    assert verdict(wrong) == "worse"

    def copy(short, voxels):
        return classical_fit(task, short.signals[voxels], short.gradients, responses)

    assert verdict(judge(task, copy, scan, shown, responses)) == "no different"


def test_noddis_signal_is_the_one_that_its_fit_inverts_at_any_diffusivities(phantom, rng):
    maps = rng.uniform([0.3, 0.05, 0], [0.8, 0.4, 0.3], (40, 3))
    slow = (0.6, 2.0)
    table = signal.protocol([2000, 5000], [30, 30], 2)
    along = np.exp(-table.bvals * 5e-4 * table.directions[:, 2] ** 2) * np.ones((40, 1))
    values = noddi_signal(maps, along, table, table, slow)
    np.testing.assert_allclose(classical_fit("noddi", values, table, None, slow), maps, atol=0.01)
    assert np.abs(classical_fit("noddi", values, table, None) - maps).mean() > 0.05
