from dataclasses import replace

import numpy as np
import pytest
import torch

from brainloom.areas.dmri.training import split_participants
from brainloom.dmri.gradients import Gradients, subsample
from brainloom.dmri.learned import examples, inference, layers, training
from brainloom.dmri.learned.architectures import build
from brainloom.dmri.learned.design import Design, stored_design
from brainloom.dmri.learned.inference import predict
from brainloom.dmri.scan import Scan
from brainloom.dmri.simulation import signal
from brainloom.errors import DataWarning, InputError
from brainloom.io.models import Checkpoint
from brainloom.learning.loop import to_device
from brainloom.learning.modules import build_seeded, weights_of
from brainloom.sphere.rotations import random_rotations, wigner_matrices
from tests.dmri.clebsch import rotation_product, sphere_product
from tests.dmri.scans import phantom_scan
from tests.dmri.test_fits import RESPONSES

TABLE = signal.protocol([1000, 2000, 3000], [10, 10, 10], 3)


def random_model(task, **options):
    model = build_seeded(lambda: build(Design.of(task, TABLE, **options)), 0)
    generator = torch.Generator().manual_seed(0)
    for weight in model.parameters():
        weight.data += 0.05 * torch.randn(weight.shape, generator=generator)
    return model.eval()


def blocks(values, degree, group):
    """[K, ...] as {l: [..., 2l + 1] or [..., 2l + 1, 2l + 1]}."""
    degrees = range(0, degree + 1, 2)
    parts = np.split(
        np.moveaxis(np.asarray(values), 0, -1), [layers.size(n, group) for n in degrees], -1
    )
    return {n: p.reshape(*p.shape[:-1], *[2 * n + 1] * (1 + group)) for n, p in zip(degrees, parts)}


def turned(values, degree, group, rotation):
    parts = values.split([(2 * n + 1) ** (1 + group) for n in range(0, degree + 1, 2)])
    wigner = [torch.tensor(wigner_matrices(2 * n, rotation)).float() for n in range(len(parts))]
    return torch.cat(
        [(d @ part.reshape(len(d), -1)).view(part.shape) for d, part in zip(wigner, parts)]
    )


@pytest.mark.parametrize("group", [False, True])
def test_squaring_on_the_grid_is_the_clebsch_gordan_product(group, rng):
    values = torch.tensor(rng.standard_normal((layers.size(4, group), 2, 1))).float()

    def unit(n):
        return np.sqrt(2 * n + 1 if group else 4 * np.pi)

    given = {n: unit(n) * part for n, part in blocks(values, 4, group).items()}
    for n, ours in blocks(layers.Square(4, 4, group)(values), 4, group).items():
        expected = (rotation_product if group else sphere_product)(given, given, n) / unit(n)
        np.testing.assert_allclose(ours, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("make", "before", "after"),
    [
        (lambda: layers.ZonalConvolution(3, 5, 6), (6, False), (6, False)),
        (lambda: layers.Square(8, 4), (8, False), (4, False)),
        (lambda: layers.RotationConvolution(3, 2, 4, lift=True), (4, False), (4, True)),
        (lambda: layers.RotationConvolution(3, 2, 4, lift=False), (4, True), (4, True)),
        (lambda: layers.Square(6, 4, group=True), (6, True), (4, True)),
    ],
)
def test_fourier_layers_are_equivariant(make, before, after, rng):
    layer = build_seeded(make, 0).requires_grad_(False)
    rotation = random_rotations(1, rng)[0]
    for weight in layer.parameters():
        weight += 0.3
    values = torch.tensor(rng.standard_normal((layers.size(*before), 4, 3))).float()
    first = layer(turned(values, *before, rotation))
    second = turned(layer(values), *after, rotation)
    assert (first - second).abs().max() < 1e-5 * second.abs().max()
    assert (layer(values) - second).abs().max() > 0.1 * second.abs().max()


@pytest.mark.parametrize("network", ["zonal", "so3"])
def test_a_network_follows_the_scans_own_directions_and_their_order(network, rng):
    scan = phantom_scan(6, TABLE, rng)[0]
    model = random_model("noddi", network=network)
    other = replace(scan, gradients=TABLE.turned(random_rotations(1, rng)[0]))
    expected = predict(model, scan)
    assert expected.std(axis=0).max() > 1e-3
    np.testing.assert_allclose(
        predict(model, other.take(rng.permutation(len(TABLE)))), expected, atol=1e-5
    )


def test_the_unets_result_turns_with_an_oblique_grid(rng):
    scan = phantom_scan(5, TABLE, rng)[0]
    model = random_model("fodf", patch=True, small=True)
    affine = np.eye(4)
    rotation = random_rotations(1, rng)[0]
    affine[:3, :3] = rotation
    oblique = replace(scan, gradients=TABLE.turned(rotation), affine=affine)
    fod = predict(model, scan, RESPONSES)
    expected = turned(torch.tensor(fod.T), 8, False, rotation).T
    np.testing.assert_allclose(predict(model, oblique, RESPONSES), expected, atol=2e-3)
    taught = examples.from_scan(
        model.design, oblique, expected.numpy(), np.arange(len(TABLE)), RESPONSES, 999, rng
    )
    np.testing.assert_allclose(taught.targets, fod[taught.rows[:, 0]], atol=1e-5)


def test_other_shells_are_refused():
    design = Design.of("noddi", TABLE.take(np.flatnonzero(TABLE.shell < 3)))
    design.check(
        Gradients(TABLE.bvals * 0.99, TABLE.directions).take(np.flatnonzero(TABLE.shell < 3))
    )
    with pytest.raises(InputError, match=r"Set dmri.shells to \[1000, 2000\]"):
        design.check(TABLE)
    with pytest.raises(InputError, match="is for b = 1000, 2000. Train"):
        design.check(signal.protocol([1000, 2500], [10, 10], 1))
    with pytest.raises(InputError, match="too few"):
        design.check(signal.protocol([1000, 2000], [4, 10], 1))


def test_slabs_of_the_segmenter_join_without_seams_and_thin_scans_stay_in_plane(rng, monkeypatch):
    scan = phantom_scan(12, TABLE, rng)[0]
    model = random_model("tissue")
    whole = predict(model, scan)
    monkeypatch.setattr(inference, "_SLAB", 3)
    np.testing.assert_allclose(predict(model, scan), whole, atol=1e-5)
    values = scan.volume(scan.signals)[3:9, 3:9]
    for network in (model, random_model("noddi", patch=True)):
        with pytest.warns(DataWarning, match="thinner"):
            results = [
                predict(
                    network,
                    Scan(
                        values[:, :, [5, k]].reshape(72, -1),
                        TABLE,
                        np.ones((6, 6, 2), bool),
                        np.eye(4),
                    ),
                )
                for k in (6, 7)
            ]
        np.testing.assert_allclose(results[0][::2], results[1][::2], atol=1e-6)


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("fodf", {"patch": True}),
        ("noddi", {"network": "so3", "patch": True}),
        ("smt", {"network": "mlp"}),
        ("bundles", {"inversion": "gram_schmidt"}),
        ("tissue", {}),
    ],
)
def test_every_network_computes_on_another_device(task, options, rng):
    model = random_model(task, **options).to("meta")
    scan = phantom_scan(4, TABLE, rng)[0]
    shape = {"fodf": (45,), "noddi": (3,), "smt": (2,)}.get(task, ())
    taught = examples.from_scan(
        model.design,
        scan,
        np.ones((len(scan.signals), *shape)),
        np.arange(len(TABLE)),
        RESPONSES,
        8,
        rng,
    )
    batch = next(training._as_scanned(model.design, [taught])[0].in_order())
    training.loss_of(model, to_device(batch, torch.device("meta"))).backward()
    assert all(p.grad.device.type == "meta" for p in model.parameters() if p.numel())


def test_training_learns_and_a_resumed_run_ends_the_same(rng, tmp_path):
    long = signal.protocol([1000, 2000], [30, 30], 4)
    short = subsample(long, 20)
    design = Design.of("noddi", long.take(short))
    sets = []
    for _ in range(2):
        scan, _, clean = phantom_scan(12, long, rng, snr=12)
        sets.append(
            examples.from_scan(
                design,
                scan,
                training.classical_fit("noddi", clean, long, None),
                short,
                None,
                2000,
                rng,
            )
        )

    def fit(**loop):
        return training.fit_network(design, sets[:1], sets[1:], epochs=6, samples=3000, **loop)

    def interrupted(epochs, what):
        yield from list(epochs)[:3]
        raise KeyboardInterrupt

    model, curves = fit()
    checkpoint = Checkpoint(tmp_path)
    assert curves.validation[-1] < curves.validation[0]
    density = training.held_out_scores(model, sets[1:])[0]
    assert density["network"] < density["classical"]
    with pytest.raises(KeyboardInterrupt):
        fit(save=checkpoint.save, save_every=0, progress=interrupted)
    for name, weights in weights_of(fit(load=checkpoint.load)[0]).items():
        np.testing.assert_array_equal(weights, weights_of(model)[name])


def test_participants_serve_one_part_each_where_there_are_enough():
    people = [f"{n:02d}" for n in range(20)]
    roles = split_participants(people, [], 0)
    assert sorted(roles.values()) == [("test",)] * 3 + [("training",)] * 14 + [("validation",)] * 3
    assert roles == split_participants(people[::-1] * 2, [], 0)
    assert split_participants(["a", "b"], ["b"], 0) == {
        "a": ("training", "validation"),
        "b": ("test",),
    }
    with pytest.raises(InputError, match="Leave one"):
        split_participants(["a"], ["a"], 0)


def test_a_patch_network_is_blind_to_a_quarter_turn_of_the_grid(rng):
    model = random_model("noddi", patch=True)
    scan = phantom_scan(12, TABLE, rng)[0]
    quarter = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1.0]])
    mask = np.rot90(scan.mask)
    other = Scan(np.rot90(scan.volume(scan.signals))[mask], TABLE.turned(quarter), mask, np.eye(4))
    expected = np.rot90(scan.volume(predict(model, scan)))[mask]
    assert expected.std(axis=0).min() > 1e-3
    np.testing.assert_allclose(predict(model, other), expected, atol=1e-4)


def test_a_model_that_names_no_rings_reads_its_patch_as_27_voxels():
    stored = {"task": "noddi", "shells": [1000, 2000], "counts": [15, 15], "patch": True}
    weights = weights_of(build(stored_design({"design": stored})))
    assert weights["convolutions.0.weight"].shape == (4, 2 * 27, 16)
    assert "harmonics.means" not in weights
