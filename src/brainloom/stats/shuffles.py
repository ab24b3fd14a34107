"""The rearrangements of a design that are equally likely under the null hypothesis."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError


@dataclass(frozen=True)
class Shuffles:
    """One row per rearrangement. Row 0 is the design as it was observed."""

    table: Array  # [shuffles, observations]: row numbers, or signs if `flips`
    flips: bool
    distinct: int  # how many the design has in all
    exhaustive: bool  # whether each of them is here, once

    def __len__(self) -> int:
        return len(self.table)

    def fields(self) -> dict[str, Any]:
        """For a sidecar."""
        count = len(self) if self.exhaustive else len(self) - 1
        return {"Permutations": count, "Exhaustive": self.exhaustive, "Flips": self.flips}

    def apply(self, column: Array, rows: Array) -> Array:
        """A column of the design under the given shuffles: [rows, observations]."""
        return column * self.table[rows] if self.flips else column[self.table[rows]]


def codes(labels: Any) -> Array:
    """Whole numbers from 0 that are equal where the labels, or the rows of a table, are."""
    return np.unique(np.asarray(labels), axis=0, return_inverse=True)[1].ravel()


def _require_count(permutations: int) -> None:
    if permutations < 1 or permutations != int(permutations):
        raise InputError(f"permutations must be a whole number from 1, not {permutations}.")


def sign_flips(families: Array, permutations: int, rng: np.random.Generator) -> Shuffles:
    """Signs for paired differences. The differences of one family flip together."""
    _require_count(permutations)
    family = codes(families)
    count = int(family.max()) + 1
    exhaustive = 2**count <= permutations + 1
    if exhaustive:
        flipped = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(np.int8)
    else:
        flipped = rng.integers(0, 2, (int(permutations) + 1, count), dtype=np.int8)
        flipped[0] = 0
    return Shuffles((1 - 2 * flipped)[:, family], True, 2**count, exhaustive)


def reorderings(
    design: Array,
    families: Array,
    permutations: int,
    rng: np.random.Generator,
    blocks: Array | None = None,
) -> Shuffles:
    """Orders of the rows of `design`, which keep each family together.

    Members change places within their family, and whole families change places with others of
    their size. Without relatives, that is every permutation. Orders that give the same design
    count once, and where there are at most `permutations + 1` they are all listed. With `blocks`,
    nobody leaves their own, so a family that spans several is moved as its parts.
    """
    _require_count(permutations)
    family = codes(families)
    block = np.zeros(len(family), int) if blocks is None else codes(blocks)
    kind = codes(np.column_stack([codes(design), block]))
    places = (np.flatnonzero(block == one).astype(np.int32) for one in range(block.max() + 1))
    classes = [rows[members] for rows in places for members in _by_size(codes(family[rows]))]
    patterns = [[tuple(sorted(row)) for row in kind[members].tolist()] for members in classes]
    distinct = math.prod(
        _multinomial(each) * math.prod(map(_multinomial, each)) for each in patterns
    )
    exhaustive = distinct <= permutations + 1
    count = distinct if exhaustive else int(permutations) + 1
    table: Array = np.empty((count, len(kind)), np.int32)
    if exhaustive:
        columns = np.concatenate([members.ravel() for members in classes])
        listed = product(*(list(_class_arrangements(each)) for each in patterns))
        table[:, columns] = [sum(parts, ()) for parts in listed]
        observed = int(np.flatnonzero((table == kind).all(axis=1))[0])
        table[[0, observed]] = table[[observed, 0]]
        table = np.unique(kind, return_index=True)[1][table]
    else:
        for members in classes:
            order = np.tile(np.arange(len(members), dtype=np.int32), (len(table), 1))
            moved = members[rng.permuted(order, axis=1, out=order)]
            if members.shape[1] > 1:
                rng.permuted(moved, axis=2, out=moved)
            table[:, members.ravel()] = moved.reshape(len(table), -1)
    table[0] = np.arange(len(kind))
    return Shuffles(table, False, distinct, exhaustive)


def _by_size(family: Array) -> list[Array]:
    """For each size of family, the rows of its members as [families, size]."""
    sizes = np.bincount(family)
    order = np.argsort(family, kind="stable").astype(np.int32)
    return [order[sizes[family[order]] == size].reshape(-1, size) for size in np.unique(sizes)]


def _multinomial(items: Sequence[Any]) -> int:
    repeats = Counter(items).values()
    return math.factorial(len(items)) // math.prod(map(math.factorial, repeats))


def _arrangements(items: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
    """Each distinct order of items that may repeat."""
    if len(set(items)) < 2:
        yield tuple(items)
        return
    rest = [item for item in items if item != items[0]]
    for others in _arrangements(rest):
        for places in combinations(range(len(items)), len(rest)):
            placed = dict(zip(places, others))
            yield tuple(placed.get(place, items[0]) for place in range(len(items)))


def _class_arrangements(patterns: Sequence[tuple[int, ...]]) -> Iterator[tuple[int, ...]]:
    within = {pattern: list(_arrangements(pattern)) for pattern in set(patterns)}
    for families in _arrangements(patterns):
        for members in product(*(within[family] for family in families)):
            yield sum(members, ())
