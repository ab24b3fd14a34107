import mne
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dct
from sklearn import metrics
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from torch.nn import functional

from brainloom.errors import InputError
from brainloom.meeg import Rank1CNN, evaluation, linear, scores, sensors, simulation
from brainloom.meeg import architectures as networks
from brainloom.meeg.exchange import Exchange
from brainloom.meeg.placement import builtin_montage
from brainloom.meeg.prediction import class_probabilities
from brainloom.meeg.training import fit_network
from brainloom.sphere.harmonics import real_harmonics
from tests.meeg.synthetic import dipole_fields, vectorview

RANK1 = {
    "channels": 64,
    "filters": 4,
    "filter_length": 0.5,
    "max_frequency": 10,
    "pool_length": 0.25,
}
PLACES = np.array([[-0.04, 0, 0.04], [0.04, 0, 0.04]])


def cap(name, rate=60.0):
    names = mne.channels.make_standard_montage(name).ch_names
    return mne.create_info(names, rate, "eeg").set_montage(builtin_montage("auto"))


def trials(info, labels, seed, locked=True):
    """Each class has an 11 Hz burst on its own side of the head."""
    rng = np.random.default_rng(seed)
    rate = info["sfreq"]
    time = np.arange(round(rate)) / rate - 0.5
    phases = 0 if locked else rng.uniform(0, 7, (len(labels), 1, 1))
    burst = np.sin(2 * np.pi * 11 * time + phases) * np.exp(-0.5 * (time / 0.15) ** 2)
    clean = simulation.potentials(info, PLACES, PLACES)[labels][..., None] * burst
    return 1e-5 * (clean + 0.5 * rng.standard_normal(clean.shape))


@pytest.fixture(scope="module")
def model():
    labels = np.arange(80) % 2
    info = cap("biosemi64")
    names = np.array(["left", "right"])[labels]
    return Rank1CNN(info, 0, n_filters=8, max_epochs=25).fit(trials(info, labels, 0), names)


def test_a_model_carries_over_to_other_caps_rates_orders_and_references(model, rng):
    labels = np.arange(60) % 2
    signals = trials(model.info, labels, 1)
    names = model.classes_[labels]
    expected = model.predict_proba(signals)
    assert model.score(signals, names) > 0.95
    order = rng.permutation(64)
    shuffled = mne.pick_info(model.info, order)
    assert np.allclose(model.predict_proba(signals[:, order], shuffled), expected, atol=1e-5)
    assert np.allclose(model.predict_proba(signals - signals[:, :1]), expected, atol=1e-4)
    other = cap("biosemi32", 100.0)
    assert np.mean(model.predict(trials(other, labels, 2), other) == names) > 0.9
    broken = model.info.copy()
    signals[:, 11] = 1.0
    broken["bads"] = [broken["ch_names"][11]]
    assert np.mean(model.predict(signals, broken) == names) > 0.95


def test_power_without_phase_locking_and_a_rare_class_are_learned():
    info = cap("biosemi32")
    labels = (np.arange(150) % 5 == 0).astype(int)
    fitted = Rank1CNN(info, 0, n_filters=8, max_epochs=30)
    predicted = fitted.fit(trials(info, labels, 0, False), labels).predict(
        trials(info, labels, 1, False)
    )
    assert metrics.balanced_accuracy_score(labels, predicted) > 0.9


def test_scikit_learn_conventions_and_chance_on_shuffled_labels(model, rng):
    signals = trials(model.info, np.arange(80) % 2, 0)
    assert is_classifier(model) and (model.spatial_.shape, model.temporal_.shape) == (
        (8, 64),
        (8, 30),
    )
    with pytest.raises(NotFittedError):
        clone(model).predict(signals)
    again = clone(model).fit(signals, model.classes_[np.arange(80) % 2])
    assert np.array_equal(again.predict_proba(signals), model.predict_proba(signals))
    assert 0.3 < cross_val_score(model, signals, rng.permutation(80) % 2, cv=2).mean() < 0.7


def test_bad_arguments_are_refused(model):
    signals = trials(model.info, np.arange(8) % 2, 0)
    labels = np.arange(8) % 2
    for call, message in [
        (lambda: Rank1CNN(mne.create_info(64, 60, "eeg")).fit(signals, labels), "no sensor pos"),
        (lambda: clone(model).fit(signals[..., :20], labels), "too short"),
        (lambda: clone(model).fit(signals, 0 * labels), "one class"),
        (lambda: clone(model).fit(signals, labels[1:]), "each of 8 trials"),
        (lambda: model.predict(signals[:, :32]), "32 channels"),
        (lambda: model.predict(signals[..., :40]), "model takes 1 s"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_validation_trials_do_not_set_the_scale(rng):
    inputs = rng.standard_normal((40, 3, 40))
    labels = np.arange(40) % 2
    groups = np.arange(40) // 20
    inputs[groups == 1] *= 100
    options = {"seed": 0, "max_epochs": 1, "learning_rate": 1e-3}
    scale = fit_network("eegnet", inputs, labels, groups, 40, **options).settings["scale"]
    assert min(abs(scale - 1), abs(scale / 100 - 1)) < 0.1


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 6)), max_size=30), st.integers(2, 5))
def test_every_member_has_every_class_to_train_on(trials, most):
    labels, groups = np.array([(n % 3, 0) for n in range(6)] + trials).T
    parts = evaluation.validation_parts(labels, groups, most, np.random.default_rng(0))
    assert 2 <= parts.max() + 1 == len(set(parts)) <= most
    assert all(set(labels[parts != part]) == {0, 1, 2} for part in parts)


def test_members_validate_on_whole_groups(rng):
    labels = np.arange(70) % 2
    groups = np.arange(70) // 10
    parts = evaluation.validation_parts(labels, groups, 5, rng)
    assert len(set(zip(groups, parts))) == 7 and len(set(parts)) == 5


def test_the_joined_network_gives_its_members_mean(rng):
    network = networks.Rank1Net(9, 80, 40, 3, **RANK1).eval()
    signals = torch.tensor(rng.standard_normal((2, 9, 80)), dtype=torch.float32)
    scores = network.member_scores(signals, 3)
    (slopes,) = torch.autograd.grad(scores[:, :, 1].sum(), network.spatial)
    assert slopes.any(dim=1).tolist() == [False, True, False, False]
    network.join_members(3)
    assert torch.allclose(network(signals), scores.mean(dim=2), atol=1e-5)


def test_the_rank1_network_is_the_thesiss(rng):
    network = networks.Rank1Net(9, 80, 40, 3, **RANK1).eval()
    network.bias.data.normal_()
    assert np.allclose(network.basis, dct(np.eye(20), norm="ortho", axis=0)[:11], atol=1e-6)
    signals = torch.tensor(rng.standard_normal((2, 9, 80)), dtype=torch.float32)
    kernels = network.spatial[:, :, None] * (network.temporal @ network.basis)[:, None]
    peaks = functional.max_pool1d(
        functional.conv1d(signals, kernels, network.bias[:, 0]).relu(), 10
    )
    assert torch.allclose(network(signals), network.classify(peaks.flatten(1)), atol=1e-4)
    # The thesis's table 8.1, without its batch norm and softmax.
    assert network.multiplications == 9 * 64 * 80 + 4 * 9 * 80 + 4 * (20 * 11 + 20 * 61) + 3 * 4 * 6


def test_merged_layers_equal_the_published_order(rng):
    signals = torch.tensor(rng.standard_normal((2, 5, 128)), dtype=torch.float32)
    split = networks.ShallowConvNet(5, 128, 128, 2).filter
    first = functional.conv2d(signals[:, None], split.temporal[:, None, None])
    published = functional.conv2d(first, split.spatial.transpose(1, 2)[..., None])[:, :, 0]
    assert torch.allclose(split(signals), published, atol=1e-4)
    net = networks.EEGNet(5, 128, 128, 2)
    first = functional.conv2d(
        functional.pad(signals, (31, 32))[:, None], net.temporal[:, None, None]
    )
    published = functional.conv2d(first, net.spatial[:, None, :, None], groups=8)[:, :, 0]
    own = net._same(net.spatial @ signals, net.temporal.repeat_interleave(2, dim=0))
    assert torch.allclose(own, published, atol=1e-4)


@pytest.mark.parametrize("name", networks.NETWORKS)
@pytest.mark.parametrize("samples", [40, 161])
def test_networks_keep_to_their_device(name, samples):
    network = networks.NETWORKS[name](6, samples, 80, 3, **(RANK1 if name == "rank1" else {}))
    result = network.to("meta")(torch.empty(4, 6, samples, device="meta"))
    result.sum().backward()
    assert result.shape == (4, 3) and all(p.grad.is_meta for p in network.parameters())


def test_harmonics_are_recovered_from_scattered_sensors(rng):
    directions = rng.standard_normal((200, 3))
    places = sensors.HEAD_CENTRE + 0.1 * directions / np.linalg.norm(directions, axis=1)[:, None]
    fit = sensors.to_harmonics(sensors.Sensors("mag", list(map(str, range(200))), places), 3)
    assert np.allclose(fit @ real_harmonics(3, directions), np.eye(16), atol=0.06)


def test_planar_gradiometers_become_the_magnetometers_at_their_sites():
    info = vectorview()
    field = dipole_fields(info, PLACES + sensors.HEAD_CENTRE, np.array([[0, 1.0, 0]] * 2))
    (real, picked), (virtual, mapped) = (sensors.scalar_field(info, k) for k in ("auto", "grad"))
    assert (real.kind, len(virtual.names)) == ("mag", 102)
    true, found = (
        sensors.to_harmonics(s, 6) @ m @ field.T for s, m in [(real, picked), (virtual, mapped)]
    )
    assert np.linalg.norm(found - true) < 0.2 * np.linalg.norm(true)


def test_an_absent_electrode_is_interpolated_and_the_eyes_are_found():
    info = cap("biosemi64")
    whole, rows = sensors.sensors_of(info, "eeg")
    field = simulation.potentials(info, PLACES, PLACES)[0, rows]
    kept = [row for row, name in enumerate(whole.names) if name not in ("C1", "Pz")]
    part = sensors.Sensors("eeg", [whole.names[row] for row in kept], whole.positions[kept])
    assert np.abs(sensors.to_sensors(part, whole) @ field[kept] - field).max() < 0.15
    assert sensors.shared_sensors([whole, part, whole]).names == whole.names
    eyes = {whole.names[row] for row in sensors.eye_sensors(whole)}
    assert eyes == {"Fp1", "Fp2", "AF7", "AF8", "F7", "F8"}
    back = [row for row, name in enumerate(whole.names) if name[0] in "CPO"]
    assert sensors.eye_sensors(sensors.Sensors("eeg", back, whole.positions[back])) is None


def test_csp_finds_pyriemanns_filters_and_survives_an_average_reference(rng):
    from pyriemann.spatialfilters import CSP

    labels = np.arange(60) % 2
    sources = rng.standard_normal((60, 8, 200))
    sources[labels == 1, 0] *= 2
    signals = (np.eye(8) + 0.2 * rng.standard_normal((8, 8))) @ sources
    covariances = linear.band_covariances(signals, 100)
    own = linear.spatial_patterns(covariances, labels)[0]
    other = CSP(1).fit(covariances, labels)
    assert abs(np.corrcoef(own, other.filters_[0])[0, 1]) > 0.98
    singular = linear.band_covariances(signals - signals.mean(axis=1, keepdims=True), 100)
    decoder = linear.fit_linear("csp", singular[:40], labels[:40], 200)
    assert np.mean(class_probabilities(decoder, singular[40:]).argmax(axis=1) == labels[40:]) > 0.9


@given(
    st.lists(st.tuples(st.sampled_from("abcdef"), st.sampled_from("123")), min_size=1),
    st.integers(2, 9),
)
def test_folds_never_split_a_subject_or_a_session(runs, most):
    subjects, sessions = zip(*runs)
    if len(set(subjects)) < 3:
        with pytest.raises(InputError, match="at least 3 participants"):
            evaluation.blind_folds(subjects, most)
    else:
        folds = evaluation.blind_folds(subjects, most)
        assert len(set(zip(subjects, folds))) == len(set(subjects))
        assert set(folds) == set(range(max(folds) + 1)) != {0}
    if len(set(subjects)) < len(subjects):
        folds = evaluation.aware_folds(subjects, sessions, most)
        for subject in set(subjects):
            own = [(s, fold) for (name, s), fold in zip(runs, folds) if name == subject]
            assert {fold for _, fold in own} == {-1} or len({fold for _, fold in own}) > 1
            assert len(dict(own)) == 1 or len(set(own)) == len(dict(own))


def test_the_permutation_test_is_calibrated_and_not_fooled_by_runs(rng):
    runs = np.arange(60) // 20
    shares = np.array([0.1, 0.5, 0.9])[runs]
    draws = [(rng.random((2, 60)) < shares).astype(int) for _ in range(100)]
    assert np.mean([evaluation.balanced_accuracy(*pair) for pair in draws]) > 0.65

    def p(labels, guesses):
        exchange = Exchange.of(labels, runs, 0 * runs)
        return evaluation.permutation_test(labels, guesses, exchange, 100, rng)

    assert np.mean([p(*pair) <= 0.05 for pair in draws]) <= 0.08
    labels, guesses = draws[0]
    assert p(labels, labels) == 1 / 101
    assert evaluation.balanced_accuracy(labels, guesses) == pytest.approx(
        metrics.balanced_accuracy_score(labels, guesses)
    )
    assert np.array_equal(
        evaluation.confusion(labels, guesses, 2), metrics.confusion_matrix(labels, guesses)
    )


@pytest.mark.parametrize(
    ("level", "length", "arrangements"),
    [("epochs", 1, np.inf), ("blocks", 20, 2**8), ("runs", 40, 2**4), ("participants", 80, 6)],
)
def test_labels_are_permuted_at_the_level_at_which_they_vary(rng, level, length, arrangements):
    places = np.arange(320)
    labels = places // length % 2
    runs = places // 40
    people = places // 80
    row = scores.score(labels, labels, people, runs, 1000, rng)[0]
    assert row["permuted"] == level
    assert row["p"] == pytest.approx(1 / arrangements, rel=0.4, abs=0.005)
    exchange = Exchange.of(labels, runs, people)
    assert bool(scores.design_warning(exchange)) == (arrangements < 20)
    assert np.mean(exchange.unrelated(rng) == labels) == pytest.approx(0.5, abs=0.1)
    assert scores.eye_warning({"rank1": row, "eyes": row})


@pytest.mark.parametrize(
    ("whole", "eyes", "p", "warned"),
    [(0.84, 0.82, 0.001, True), (0.9, 0.6, 0.001, False), (0.5, 0.5, 0.4, False)],
)
def test_the_eye_warning(whole, eyes, p, warned):
    rows = {"rank1": {"balanced_accuracy": whole}, "eyes": {"balanced_accuracy": eyes, "p": p}}
    assert bool(scores.eye_warning(rows)) == warned
