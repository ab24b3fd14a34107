"""Real orthonormal functions on the sphere that transform by a polyhedral group's irreps."""

from dataclasses import dataclass
from functools import cache
from numbers import Integral

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.sphere.groups import group_name, group_rotations, orientation
from brainloom.sphere.irreps import generic, is_complex_pair, real_irreps
from brainloom.sphere.rotations import wigner_matrices


@dataclass(frozen=True)
class PolyhedralBasis:
    """The 2l + 1 functions of one degree, ordered by irrep, then by copy, then by component."""

    coefficients: Array  # [2l + 1, 2l + 1]: a row per function, a column per harmonic m = -l..l
    irrep: Array  # [2l + 1]: 0 for invariant functions
    rotations: Array  # [order, 3, 3]: the group
    matrices: tuple[Array, ...]  # for each irrep [order, d, d], in the order of `rotations`


def polyhedral_basis(group: str, degree: int) -> PolyhedralBasis:
    """Recombine the real harmonics of one degree into copies of the group's real irreps.

    `group` is T, O, I or I1 to I4, oriented as in RELION. The harmonics are MRtrix's. The column
    F of the d functions of one copy of irrep p obeys F(rotations[g] @ u) = matrices[p][g] @ F(u).
    The irreps have the dimensions 1, 2, 3 for T (its two complex irreps form the second), 1, 1, 2,
    3, 3 for O and 1, 3, 3, 4, 5 for I. See Xu (2017), chapter 5.
    """
    name = group_name(group)
    if not isinstance(degree, Integral) or degree < 0:
        raise InputError(f"The degree must be a whole number from 0 up, not {degree}.")
    wigner = wigner_matrices(degree, group_rotations(name[0]))
    irreps = real_irreps(name)
    blocks = [_copies(irrep, wigner) for irrep in irreps]
    return PolyhedralBasis(
        np.vstack(blocks) @ wigner_matrices(degree, orientation(name).T),
        np.repeat(np.arange(len(blocks)), [len(block) for block in blocks]),
        group_rotations(name),
        irreps,
    )


@cache
def invariants(group: str, degree: int) -> Array:
    """The rows of `polyhedral_basis` with irrep 0, at a fraction of its cost."""
    name = group_name(group)
    # The group's first two turns generate it, so what they both fix is invariant.
    moved = wigner_matrices(degree, group_rotations(name[0])[1:3]) - np.eye(2 * degree + 1)
    values, vectors = np.linalg.eigh((moved.mT @ moved).sum(axis=0))
    return _settled(vectors[:, values < 1e-8]) @ wigner_matrices(degree, orientation(name).T)


def _copies(irrep: Array, wigner: Array) -> Array:
    """Project onto the first component of an irrep, then carry each copy to the others."""
    pair = is_complex_pair(irrep)
    column = irrep[:, :1, 0] + 1j * irrep[:, 1:, 0] if pair else irrep[:, :, 0]
    carriers = np.tensordot(column.T, wigner, 1) * column.shape[1] / len(wigner)
    values, vectors = np.linalg.eigh(carriers[0])
    first = _settled(vectors[:, values > 0.5])
    if pair:
        copies = np.sqrt(2) * np.stack([first.real, first.imag], axis=1)
    else:
        copies = np.einsum("jab,nb->nja", carriers, first)
    return copies.reshape(-1, wigner.shape[1])


def _settled(space: Array) -> Array:
    """Orthonormal rows that depend only on the span of the columns of `space`."""
    weights = generic(len(space))
    rows = (space @ np.linalg.eigh((space.conj().T * weights) @ space)[1]).T
    signs = rows @ np.cos(np.arange(len(space)) ** 2)
    return rows * (signs.conj() / np.abs(signs))[:, None]
