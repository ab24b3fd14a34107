from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

from brainloom.errors import InputError
from brainloom.io.models import Checkpoint
from brainloom.meeg import Rank1Dictionary, atom_search
from brainloom.meeg.atoms import Atoms, match_atoms, unit_rows
from brainloom.meeg.coding import encode, phase_randomised
from tests.meeg.synthetic import thesis_problem, waveforms


def random_atoms(rng, count, channels, length):
    return Atoms(*(unit_rows(rng.standard_normal((count, n))) for n in (channels, length)))


def placed(atoms, atom, onset, samples):
    signal = np.zeros((atoms.spatial.shape[1], samples))
    signal[:, onset : onset + atoms.temporal.shape[1]] = np.outer(
        atoms.spatial[atom], atoms.temporal[atom]
    )
    return signal


def planted(rng, atoms, trials=20, samples=300, each=3, noise=0.0):
    signals = noise * rng.standard_normal((trials, atoms.spatial.shape[1], samples))
    for trial in signals:
        for atom in np.repeat(range(len(atoms.spatial)), each):
            onset = rng.integers(samples - atoms.temporal.shape[1])
            trial += rng.uniform(0.3, 1) * placed(atoms, atom, onset, samples)
    return signals


def worst_match(truth, model):
    return np.min(match_atoms(truth, Atoms(model.spatial_, model.temporal_))[2:])


@pytest.mark.parametrize(("noise", "budget", "least"), [(0, 40, 0.995), (0.1, 10, 0.95)])
def test_the_thesis_problem_is_solved(noise, budget, least):
    signals, spatial, temporal, _ = thesis_problem(50, noise)
    model = Rank1Dictionary(3, 128, budget, 0).fit(signals)
    assert worst_match(Atoms(spatial, temporal), model) > least
    assert np.all(np.diff(model.loss_curve_) <= 0)


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 40), st.integers(0, 200))
def test_a_code_obeys_its_constraints_and_reports_its_true_residual(seed, count, length, extra):
    rng = np.random.default_rng(seed)
    atoms = random_atoms(rng, count, 3, length)
    budget = int(rng.integers(1, 6))
    signals = 1e-13 * rng.standard_normal((2, 3, length + extra))
    code = encode(signals, atoms, budget)
    residual = signals.copy()
    events = list(zip(*code.events()))
    for trial, atom, onset, amplitude in events:
        residual[trial] -= amplitude * placed(atoms, atom, onset, length + extra)
    assert code.amplitudes.min() >= 0 and (code.amplitudes > 0).sum(axis=2).max() <= budget
    assert len({event[:3] for event in events}) == len(events)
    explained = (signals**2).sum() - (residual**2).sum()
    assert code.gains.sum() == pytest.approx(explained, rel=1e-3, abs=1e-32)


def test_refinement_gives_the_least_squares_amplitudes_of_overlapping_atoms(rng):
    atoms = Atoms(
        unit_rows(1 + 0.5 * rng.standard_normal((2, 5))), random_atoms(rng, 2, 5, 30).temporal
    )
    events = [(0, 10, 1.0), (1, 14, 0.7), (0, 22, 0.5), (1, 30, 0.9)]
    design = np.array([placed(atoms, atom, onset, 80).ravel() for atom, onset, _ in events]).T
    signal = design @ [event[2] for event in events] + 0.01 * rng.standard_normal(400)
    _, found, onsets, amplitudes = encode(signal.reshape(1, 5, 80), atoms, 2).events()
    assert list(zip(found, onsets)) == [event[:2] for event in events]
    assert amplitudes == pytest.approx(nnls(design, signal)[0], abs=1e-3)
    unrefined = encode(signal.reshape(1, 5, 80), atoms, 2, refinements=0).events()[3]
    assert unrefined != pytest.approx(amplitudes, abs=1e-2)


def test_no_step_raises_the_loss_even_when_atoms_are_nearly_equal(rng):
    signals = planted(rng, random_atoms(rng, 2, 6, 20), noise=0.05).astype("f4")
    problem = atom_search.Problem(signals, float((signals**2).sum()), 5, 0.1)
    twins = (np.ones((4, n)) + 0.01 * rng.standard_normal((4, n)) for n in (6, 20))
    fits = [problem.fit(Atoms(*map(unit_rows, twins)))]
    for _ in range(15):
        fits.append(problem.step(fits[-1]))
    assert np.diff([fit.loss for fit in fits]).max() < 1e-5 and fits[-1].loss < fits[0].loss - 0.2


def test_a_waveform_that_its_window_cuts_off_is_recentred(rng):
    truth = Atoms(np.ones((1, 1)), waveforms(64)[1:2])
    signals = planted(rng, truth, each=1).astype("f4")
    cut = Atoms(truth.spatial, unit_rows(np.pad(truth.temporal[:, 30:], ((0, 0), (0, 30)))))
    fit = atom_search.Problem(signals, 1.0, 1, 0.0).fit(cut)
    assert abs(truth.temporal[0] @ atom_search.recentred(fit).temporal[0]) > 0.98


def test_a_dead_atom_is_revived(rng):
    truth = Atoms(np.eye(4)[:2], waveforms(32)[:2])
    signals = planted(rng, truth).astype("f4")
    problem = atom_search.Problem(signals, float((signals**2).sum()), 4, 0.01)
    start = Atoms(np.eye(4)[[0, 3]], truth.temporal)
    assert not problem.fit(start).code.amplitudes[:, 1].any()
    assert np.min(match_atoms(truth, atom_search._settled(problem, start, rng).atoms)[2:]) > 0.98


def test_similar_topographies_and_one_continuous_recording(rng):
    truth = Atoms(unit_rows(1 + 0.4 * rng.standard_normal((3, 12))), waveforms(48))
    signals = planted(rng, truth, trials=1, samples=12_000, each=80, noise=0.01)
    assert worst_match(truth, Rank1Dictionary(3, 48, 90, 0).fit(signals)) > 0.98


def test_units_threads_and_channel_order_change_nothing(rng, monkeypatch):
    signals = planted(rng, random_atoms(rng, 2, 6, 20), noise=0.02)
    model = Rank1Dictionary(2, 20, 3, 1).fit(signals)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr("brainloom.meeg.coding._WORTH_THREADS", 0)
    tiny = clone(model).fit(1e-14 * signals.astype("f4"))
    assert np.allclose(tiny.temporal_, model.temporal_, atol=1e-3)
    assert np.allclose(1e14 * tiny.transform(1e-14 * signals), model.transform(signals), atol=1e-2)
    flipped = clone(model).fit(signals[:, ::-1])
    assert worst_match(Atoms(model.spatial_[:, ::-1], model.temporal_), flipped) > 0.999


def test_scikit_learn_conventions(rng):
    signals = planted(rng, random_atoms(rng, 2, 6, 20))
    model = Rank1Dictionary(2, 20, 4, 0)
    with pytest.raises(NotFittedError):
        model.transform(signals)
    before = signals.copy()
    rebuilt = model.inverse_transform(model.fit_transform(signals))
    share = 1 - ((signals - rebuilt) ** 2).sum() / (signals**2).sum()
    assert model.score(signals) == pytest.approx(share, abs=1e-4) and share > 0.99
    assert np.array_equal(signals, before)
    assert np.array_equal(model.transform(signals[:3]), model.transform(signals)[:3])
    assert cross_val_score(model, signals, cv=2).min() > 0.95


@pytest.mark.parametrize("shape", [(1, 1, 8), (1, 40, 9), (3, 2, 8), (2, 1, 50)])
@pytest.mark.parametrize("length", [1, 8])
def test_the_smallest_problems_give_unit_atoms(rng, shape, length):
    for signals in (rng.standard_normal(shape), np.ones(shape)):
        model = Rank1Dictionary(3, length, 2, 0).fit(signals)
        for part in (model.spatial_, model.temporal_):
            assert np.allclose(np.linalg.norm(part, axis=1), 1)


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (np.ones((2, 3, 10)), "longer than the epoch"),
        (np.ones((3, 50)), r"X\[None\]"),
        (np.full((2, 3, 50), np.nan), "NaN"),
        (np.zeros((2, 3, 50)), "zero throughout"),
    ],
)
def test_bad_signals_are_refused(signals, message):
    with pytest.raises(InputError, match=message):
        Rank1Dictionary(2, 20, 3).fit(signals)


def test_a_surrogate_keeps_cross_spectra_but_not_the_signal(rng):
    signals = rng.standard_normal((1, 2, 64))
    one = np.fft.rfft(signals[0])
    other = np.fft.rfft(phase_randomised(signals, rng)[0])
    assert np.allclose(one[0] * one[1].conj(), other[0] * other[1].conj())
    assert not np.allclose(one, other, atol=1)


@pytest.mark.parametrize("killed_at", [1, 3])
def test_a_resumed_search_ends_as_an_undisturbed_one(rng, tmp_path, killed_at):
    signals = planted(rng, random_atoms(rng, 2, 6, 20), noise=0.1)
    store = Checkpoint(tmp_path)
    learn = partial(atom_search.learn_atoms, signals, 2, 20, 3, seed=0, restarts=2)
    learn(save=store.save, progress=lambda starts, _: starts[:killed_at])
    left = []
    resumed = learn(load=store.load, progress=lambda starts, _: left.extend(starts) or starts)
    assert left == list(range(killed_at, 4))
    assert np.array_equal(resumed[0].temporal, learn()[0].temporal)
