"""Correcting over several tests of one question."""

from collections.abc import Hashable, Sequence

import numpy as np

from brainloom.arrays import Array


def _rarity(null: Array) -> Array:
    """Minus the number of shuffles that reach each one. A tie goes to the one further out."""
    reached = len(null) - np.searchsorted(np.sort(null), null)
    spread = np.ptp(np.quantile(null, [0.5, 0.95]))
    distance = (null - np.median(null)) / spread if spread > 0 else np.zeros(len(null))
    return -reached + np.arctan(distance) / np.pi


def corrected_together(nulls: Sequence[Array], shuffles: Sequence[Hashable]) -> Array:
    """Each test's p-value, such that any falls below a level with at most that probability.

    A null holds a test's largest statistic under each shuffle, the observed one first. Tests with
    the same label in `shuffles` saw the same ones, and are compared with the least p-value of each
    shuffle (Westfall and Young 1993). The level is shared out between the labels (Bonferroni).
    """
    corrected = np.ones(len(nulls))
    for label in set(shuffles):
        members = [number for number, own in enumerate(shuffles) if own == label]
        rarities = np.array([_rarity(nulls[number]) for number in members])
        rarest = rarities.max(axis=0)
        share = len(members) / len(nulls)
        corrected[members] = np.mean(rarest >= rarities[:, :1], axis=1) / share
    return np.minimum(corrected, 1)
