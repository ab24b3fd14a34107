"""Checking who is related to whom, and splitting the subjects into independent families."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from brainloom.arrays import Array
from brainloom.errors import InputError

# Negative eigenvalues up to this share of the mean diagonal are taken for rounding.
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Blocks:
    """All the families of one size."""

    members: Array  # [families, size]: rows of the subjects
    matrices: Array  # [components, families, size, size]: relatedness, then any households
    values: Array  # [families, size]: the eigenvalues of relatedness
    vectors: Array  # [families, size, size]


def as_relatedness(matrix: Any, count: int) -> sparse.csr_array:
    shape = matrix.shape if sparse.issparse(matrix) else np.shape(matrix)
    if shape != (count, count):
        raise InputError(f"The relatedness matrix has shape {shape}, for {count} subjects.")
    matrix = sparse.csr_array(
        matrix if sparse.issparse(matrix) else np.asarray(matrix), dtype=float
    )
    if not np.isfinite(matrix.data).all():
        raise InputError("The relatedness matrix has missing values. Write 0 for unrelated pairs.")
    if abs(matrix - matrix.T).max() > 1e-4 * abs(matrix).max():
        raise InputError("The relatedness matrix is not symmetric. Give both of its triangles.")
    return sparse.csr_array((matrix + matrix.T) / 2)


def household_matrix(labels: Sequence[Hashable]) -> sparse.csr_array:
    """1 for two subjects who share a label. Those without one live alone."""
    homes: dict[Hashable, int] = {}
    keys = [
        (row,) if name in (None, "") or name != name else name for row, name in enumerate(labels)
    ]
    columns = [homes.setdefault(key, len(homes)) for key in keys]
    lives = sparse.csr_array((np.ones(len(keys)), (np.arange(len(keys)), columns)))
    return sparse.csr_array(lives @ lives.T)


def split_families(matrices: Sequence[sparse.csr_array]) -> list[Blocks]:
    """Diagonalise relatedness family by family, so that no matrix of all subjects is dense."""
    family = connected_components(sum(abs(one) for one in matrices) > 0, directed=False)[1]
    sizes = np.bincount(family)[family]
    # Sorting members by their row sums makes families of one kind identical.
    order = np.lexsort((matrices[0].sum(axis=1), family, sizes))
    scale, found = matrices[0].diagonal().mean(), []
    for size in np.unique(sizes):
        rows = order[sizes[order] == size]
        blocks = np.zeros((len(matrices), len(rows), size))
        for block, matrix in zip(blocks, matrices):
            part = matrix[rows][:, rows].tocoo()
            np.add.at(block, (part.row, part.col % size), part.data)
        stacked = blocks.reshape(len(matrices), -1, size, size)
        values, vectors = np.linalg.eigh(stacked[0])
        if values.min() < -_ROUNDING * scale:
            raise InputError(
                "The relatedness matrix is not positive semi-definite: it has an eigenvalue of "
                f"{values.min():.3g}. Compute it again, without thresholding or coarse rounding."
            )
        values[values < 1e-10 * scale] = 0
        found.append(Blocks(rows.reshape(-1, size), stacked, values, vectors))
    return found


def require_separable(matrices: Sequence[sparse.csr_array], basis: Array) -> None:
    """The components must differ from each other and from noise, once `basis` is projected out."""
    related = matrices[0] - sparse.diags_array(matrices[0].diagonal())
    if not abs(related).max() > 1e-8 * abs(matrices[0]).max():
        raise InputError(
            "There are no related subjects, so genes cannot be told from environment. Check the "
            "family columns, or that the relatedness names the same participants."
        )
    parts = [sparse.eye_array(len(basis), format="csr"), *matrices]
    moved = [part @ basis for part in parts]
    products = np.array(
        [
            [
                a.multiply(b).sum() - 2 * np.vdot(qa, qb) + np.vdot(basis.T @ qa, basis.T @ qb)
                for b, qb in zip(parts, moved)
            ]
            for a, qa in zip(parts, moved)
        ]
    )
    norms = np.sqrt([part.multiply(part).sum() for part in parts])
    products /= np.outer(norms, norms)
    if np.linalg.eigvalsh(products[:2, :2])[0] < 1e-10:
        raise InputError(
            "All subjects are equally related, or the confounds tell the families apart, so genes "
            "cannot be told from environment. Add families, or remove that confound."
        )
    if np.linalg.eigvalsh(products)[0] < 1e-10:
        raise InputError(
            "Shared environment cannot be told from genes here: that needs households with "
            "different degrees of relatedness, such as MZ and DZ twins. Fit without it."
        )
