"""Whether two dictionaries hold the same atom."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brainloom.meeg.atoms import Atoms, atom_correlations, unit_rows
from brainloom.meeg.recurrence import REPEATABLE, agreement_of_halves


def bursts(topographies, hertz, delay=0.0):
    """At 100 Hz. The delay is in samples."""
    time = (np.arange(50) - 25 - delay) / 100
    wave = np.cos(2 * np.pi * hertz * time) * np.exp(-0.5 * (time / 0.05) ** 2)
    return Atoms(unit_rows(topographies), unit_rows(np.tile(wave, (len(topographies), 1))))


@given(st.floats(-5, 5), st.sampled_from([1, -1]))
def test_a_shift_by_part_of_a_sample_and_a_sign_change_nothing(delay, sign):
    place = np.array([[1.0, 2, 3]])
    atom = bursts(place, 22)
    assert agreement_of_halves(atom, bursts(sign * place, 22, delay), atom)[0] > 0.99


def test_a_rhythm_repeats_however_the_halves_divide_it():
    atoms = bursts(np.eye(2, 4), 10)
    mixed = bursts(np.array([[1.0, 1, 0, 0], [1, -1, 0, 0]]), 10, 3)
    assert atom_correlations(atoms, mixed).max() < REPEATABLE
    assert agreement_of_halves(atoms, mixed, atoms) == pytest.approx(1, abs=1e-3)


def test_another_place_or_another_rhythm_does_not_repeat():
    atom = bursts(np.eye(1, 4), 10)
    for other in (bursts(np.eye(4)[1:], 10), bursts(np.eye(4), 22)):
        assert agreement_of_halves(atom, atom, other)[0] < 0.1


def test_halves_that_err_in_opposite_ways_disagree():
    """Each is 25 degrees from the atom, and so 50 from the other."""
    slope = np.tan(np.radians(25))
    atom, odd, even = (bursts(np.array([[1, side * slope]]), 10) for side in (0, 1, -1))
    assert agreement_of_halves(atom, odd, even) == pytest.approx(np.cos(np.radians(50)))
