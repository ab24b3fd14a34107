import json

import numpy as np
import pytest
import torch

from brainloom.errors import DataWarning, InputError
from brainloom.io.models import Checkpoint
from brainloom.learning.curves import Curves
from brainloom.learning.loop import Schedule, shuffled_batches, train
from brainloom.learning.modules import build_seeded, choose_device, set_weights, weights_of
from brainloom.report.training import learning_curves

RNG = np.random.default_rng(0)
X = RNG.normal(size=(96, 3)).astype("f4")
Y = (X @ [[1.0], [-2.0], [0.5]] + 0.1 * RNG.normal(size=(96, 1))).astype("f4")


def batches(rng):
    return ((X[rows], Y[rows]) for rows in shuffled_batches(96, 32, rng))


def loss(module, batch):
    return (module(batch[0]) - batch[1]).square().mean()


def validate(module):
    return loss(module, (torch.tensor(X), torch.tensor(Y)))


def network(seed=0):
    nn = torch.nn
    return build_seeded(
        lambda: nn.Sequential(nn.Linear(3, 8), nn.BatchNorm1d(8), nn.Dropout(0.3), nn.Linear(8, 1)),
        seed,
    )


def same(a, b):
    return all(np.array_equal(value, b[key]) for key, value in a.items())


def test_training_reaches_the_least_squares_solution():
    module = build_seeded(lambda: torch.nn.Linear(3, 1, bias=False), 0)
    train(module, batches, loss, validate, Schedule(80, 0.1, 0, 80, 80, decay_to=0.01), seed=0)
    assert np.allclose(weights_of(module)["weight"], np.linalg.lstsq(X, Y)[0].T, atol=0.01)


def test_a_stall_lowers_the_rate_then_stops_and_restores_the_best_weights():
    scores = iter([3, 1, 2, 2, 2, 2, 2, 0])
    seen = []
    module = network()

    def scripted(module):
        seen.append(weights_of(module))
        return next(scores)

    schedule = Schedule(20, 0.1, patience=5, drop_patience=2, drop_factor=0.5)
    curves = train(module, batches, loss, scripted, schedule, seed=0)
    assert curves.learning_rate == pytest.approx([0.1] * 4 + [0.05] * 2 + [0.025])
    assert (curves.best_epoch, curves.stopped_early, curves.drops) == (1, True, [3, 5])
    assert same(weights_of(module), seen[1]) and not same(seen[1], seen[-1])
    assert Curves.from_dict(json.loads(json.dumps(curves.to_dict()))) == curves
    (panel,) = learning_curves({"Model": curves}).axes
    assert list(panel.lines[1].get_ydata()) == [3, 1, 2, 2, 2, 2, 2]


@pytest.mark.parametrize("killed_at", [1, 6, None])
def test_a_resumed_run_ends_as_an_undisturbed_one(tmp_path, killed_at):
    schedule = Schedule(12, 0.3, drop_patience=1)
    whole = network()
    resumed = network()
    store = Checkpoint(tmp_path)
    expected = train(whole, batches, loss, validate, schedule, seed=3)
    options = {"seed": 3, "load": store.load, "save": store.save, "save_every": 0}
    cut = lambda epochs, _: epochs[:killed_at]  # noqa: E731
    train(network(), batches, loss, validate, schedule, progress=cut, **options)
    calls = []
    counting = lambda module: calls.append(1) or validate(module)  # noqa: E731
    assert train(resumed, batches, loss, counting, schedule, **options) == expected
    assert len(calls) == len(expected.training) - (killed_at or len(expected.training))
    assert same(weights_of(whole), weights_of(resumed))


def test_seeding_leaves_torchs_own_generator_alone():
    before = torch.get_rng_state()
    assert same(weights_of(network(1)), weights_of(network(1)))
    assert not same(weights_of(network(1)), weights_of(network(2)))
    train(network(), batches, loss, validate, Schedule(1), seed=0)
    assert torch.equal(before, torch.get_rng_state())


def test_divergence_is_reported():
    scores = iter([1.0, np.nan, np.nan])
    with pytest.warns(DataWarning, match="weights of epoch 1 were kept"):
        train(network(), batches, loss, lambda _: next(scores), Schedule(), seed=0)
    with pytest.raises(InputError, match="not finite"):
        train(network(), batches, loss, lambda _: next(scores), Schedule(), seed=0)


def test_a_missing_gpu_and_foreign_weights_are_refused(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert choose_device("auto").type == "cpu"
    with pytest.raises(InputError, match="set device to auto or cpu"):
        choose_device("cuda")
    with pytest.raises(InputError, match="do not fit"):
        set_weights(torch.nn.Linear(3, 2), weights_of(torch.nn.Linear(3, 1)))
