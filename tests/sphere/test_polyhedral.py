import re
import subprocess

import numpy as np
import pytest

from brainloom import sphere
from brainloom.errors import InputError
from brainloom.sphere import groups, irreps, names
from brainloom.sphere.harmonics import real_harmonics
from brainloom.sphere.polyhedral import invariants
from brainloom.sphere.quadrature import spread_directions
from brainloom.sphere.rotations import random_rotations

GOLDEN = (1 + np.sqrt(5)) / 2
# Textbook character tables, by turning angle in degrees. O has two classes of half turns.
CHARACTERS = {
    "T": {0: [1, 2, 3], 120: [1, -1, 0], 180: [1, 2, -1]},
    "O": {
        0: [1, 1, 2, 3, 3],
        90: [1, -1, 0, 1, -1],
        120: [1, 1, -1, 0, 0],
        180: [1, 1, 2, -1, -1],
        "edge": [1, -1, 0, -1, 1],
    },
    "I": {
        0: [1, 3, 3, 4, 5],
        72: [1, GOLDEN, 1 - GOLDEN, -1, 0],
        120: [1, 0, 0, 1, -1],
        144: [1, 1 - GOLDEN, GOLDEN, -1, 0],
        180: [1, -1, -1, 0, 1],
    },
}


def textbook(name):
    rotations = groups.group_rotations(name)
    angles = np.rint(np.degrees(np.arccos(((irreps.character(rotations) - 1) / 2).clip(-1, 1))))
    edge = (name == "O") & (angles == 180) & (np.abs(rotations.diagonal(0, 1, 2)).sum(1) < 2)
    table = [CHARACTERS[name[0]]["edge" if e else angle] for angle, e in zip(angles, edge)]
    return np.radians(angles), np.array(table).T


@pytest.mark.parametrize("name", names.GROUPS)
def test_groups_are_those_of_relion(name, program, tmp_path):
    words = [
        program("relion_refine"),
        "--sym",
        name,
        "--print_symmetry_ops",
        "--i",
        "a",
        "--o",
        "a",
    ]
    text = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True).stdout
    theirs = np.array([part.split()[:9] for part in re.split(r"R\(\d+\)=", text)[1:]], dtype=float)
    ours = groups.group_rotations(name).reshape(-1, 9)
    assert len(theirs) == len(ours) == names.group_order(name)
    assert np.abs(theirs[:, None] - ours).max(axis=2).min(axis=1).max() < 1e-4


@pytest.mark.parametrize("name", "TOI")
def test_irreps_are_real_orthogonal_and_have_the_textbook_characters(name):
    table = groups.multiplication_table(groups.group_rotations(name))
    found = irreps.real_irreps(name)
    np.testing.assert_allclose(
        [irreps.character(one) for one in found], textbook(name)[1], atol=1e-12
    )
    for one in found:
        assert np.isrealobj(one)
        np.testing.assert_allclose(one[:, None] @ one, one[table], atol=1e-12)
        assert np.abs(one @ one.mT - np.eye(one.shape[1])).max() < 1e-12
    kinds = sorted(map(irreps.frobenius_schur, irreps.complex_irreps(table)))
    assert kinds == ([0, 0, 1, 1] if name == "T" else [1] * 5)


@pytest.mark.parametrize("name", ["T", "O", "I", "I3"])
@pytest.mark.parametrize("degree", [0, 1, 2, 6, 15, 30, 55])
def test_bases_are_orthonormal_complete_and_transform_by_their_irreps(name, degree):
    basis = sphere.polyhedral_basis(name, degree)
    rows = basis.coefficients
    assert np.abs(rows @ rows.T - np.eye(2 * degree + 1)).max() < 1e-10
    points = spread_directions(12)
    before = real_harmonics(degree, points)[:, degree**2 :] @ rows.T
    after = real_harmonics(degree, points @ basis.rotations.mT)[..., degree**2 :] @ rows.T
    angles, characters = textbook(name)
    of_degree = np.cos(angles[:, None] * np.arange(-degree, degree + 1)).sum(axis=1)
    for number, matrices in enumerate(basis.matrices):
        own = basis.irrep == number
        size = matrices.shape[1]
        copies = characters[number] @ of_degree / np.sum(characters[number] ** 2)
        assert own.sum() == round(copies) * size
        expected = before[:, own].reshape(-1, size) @ matrices.mT
        np.testing.assert_allclose(after[..., own].ravel(), expected.ravel(), 0, 1e-10)
    np.testing.assert_allclose(invariants(name, degree), rows[basis.irrep == 0], atol=1e-9)


@pytest.mark.parametrize("name", names.AXIAL)
def test_axial_bases_are_orthonormal_and_transform_by_all_the_irreps(name):
    rotations = groups.group_rotations(name)
    found = irreps.real_irreps(name)
    # Distinct, irreducible over the reals, and so many that none is missing.
    characters = np.array([irreps.character(one) for one in found])
    norms = [1 + (name[0] == "C" and one.shape[1] == 2) for one in found]
    np.testing.assert_allclose(characters @ characters.T / len(rotations), np.diag(norms), 0, 1e-12)
    assert np.sum(characters[:, 0] ** 2 / norms) == len(rotations) and characters[0].min() == 1
    values = real_harmonics(30, spread_directions(5) @ rotations.mT)
    for degree in (0, 1, 7, 30):
        basis = sphere.polyhedral_basis(name, degree)
        rows = basis.coefficients
        assert np.abs(rows @ rows.T - np.eye(2 * degree + 1)).max() < 1e-10
        functions = values[..., degree**2 : (degree + 1) ** 2] @ rows.T
        for number, matrices in enumerate(basis.matrices):
            own = functions[..., basis.irrep == number]
            own = own.reshape(len(rotations), -1, matrices.shape[1])
            np.testing.assert_allclose(own, own[0] @ matrices.mT, 0, 1e-10)
        np.testing.assert_allclose(invariants(name, degree), rows[basis.irrep == 0], atol=1e-9)


def test_the_counts_of_the_thesis():
    assert sum(len(invariants("I", degree)) for degree in range(56)) == 53
    labels = np.concatenate([sphere.polyhedral_basis("I", degree).irrep for degree in range(11)])
    assert list(np.bincount(labels) / [1, 3, 3, 4, 5]) == [3, 6, 6, 8, 10]


@pytest.mark.parametrize("name", names.GROUPS)
def test_a_turned_group_is_turned_back(name, rng):
    rotations = groups.group_rotations(name)
    (turn,) = random_rotations(1, rng)
    np.testing.assert_allclose(groups.standard_frame(rotations, name), np.eye(3), atol=1e-9)
    turned = turn @ rng.permutation(rotations) @ turn.T
    for back in groups.equivalent_settings(name) @ groups.standard_frame(turned, name):
        assert np.abs((back @ turned @ back.T)[:, None] - rotations).max((2, 3)).min(1).max() < 1e-9


def test_refusals():
    with pytest.raises(InputError, match=r"'D13' is not supported.*D12, T, O, I"):
        sphere.polyhedral_basis("D13", 2)
    with pytest.raises(InputError, match="whole number"):
        sphere.polyhedral_basis("I", -1)
    with pytest.raises(InputError, match="do not form the group I"):
        groups.standard_frame(groups.group_rotations("O"), "I")
