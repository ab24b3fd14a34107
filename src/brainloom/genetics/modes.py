"""Modes of variation within one covariance component."""

from dataclasses import dataclass

import numpy as np

from brainloom.arrays import Array


@dataclass(frozen=True)
class Modes:
    strengths: Array  # [M]: canonical correlations, or shares of variance
    patterns: Array  # [M, P]: the change of each trait for one standard deviation of the mode


def _signed(patterns: Array) -> Array:
    largest = np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1)[:, None], 1)
    return patterns * np.where(largest < 0, -1, 1)


def canonical_modes(covariance: Array, first: Array, second: Array, ridge: float) -> Modes:
    """The most correlated combinations of two sets of standardised traits, given by their indices.

    The ridge joins the diagonal of each set's covariance; without it, a nearly singular component
    gives correlations of 1. A pattern is the covariance of a set's traits with its own combination.
    Unlike the weights, it shows what changes along the mode.
    """
    blocks = [covariance[np.ix_(own, own)] for own in (first, second)]
    whiteners = []
    for block in blocks:
        values, vectors = np.linalg.eigh(block)
        whiteners.append(vectors / np.sqrt(np.maximum(values, 0) + max(ridge, 1e-9)))
    cross = whiteners[0].T @ covariance[np.ix_(first, second)] @ whiteners[1]
    left, correlations, right = np.linalg.svd(cross, full_matrices=False)
    patterns = np.zeros((len(correlations), len(covariance)))
    for own, block, whitener, turn in zip((first, second), blocks, whiteners, (left, right.T)):
        weights = whitener @ turn
        variances = np.maximum((weights * (block @ weights)).sum(axis=0), 1e-12)
        patterns[:, own] = (block @ weights / np.sqrt(variances)).T
    return Modes(correlations, _signed(patterns))


def principal_modes(covariance: Array, own: Array, units: Array) -> Modes:
    """The principal axes of one set of standardised traits, once each is back in its `units`."""
    values, vectors = np.linalg.eigh(covariance[np.ix_(own, own)] * np.outer(units, units))
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    patterns = np.zeros((len(own), len(covariance)))
    patterns[:, own] = (vectors * np.sqrt(values)).T / units
    return Modes(values / max(values.sum(), 1e-300), _signed(patterns))


def slopes(covariance: Array, predictor: int) -> Array:
    """The regression of every trait on one of them; NaN where that has no variance."""
    variance = covariance[predictor, predictor]
    return covariance[predictor] / (variance if variance > 1e-6 else np.nan)
