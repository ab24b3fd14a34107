"""Simulated networks that the tests and the benchmarks share."""

import numpy as np

from brainloom.fmri.simulation.cohorts import module_labels, twin_traits


def modular_subjects(rng, subjects, regions=40, modules=4, frames=100):
    """Correlations of series that share one signal per module, plus noise of the same size."""
    signals = rng.standard_normal((subjects, modules, frames))
    series = signals[:, module_labels(regions, modules) - 1]
    return np.array([np.corrcoef(one + rng.standard_normal(one.shape)) for one in series])


def symmetric(values):
    upper = np.triu(values, 1)
    return upper + np.swapaxes(upper, -1, -2)


def twin_networks(rng, mz, dz, regions, heritability, shared=0.2):
    """Two stacks of networks and the zygosity. A trait of each region ties its edges together."""
    monozygotic = np.arange(mz + dz) < mz
    pairs = []
    for identical in monozygotic:
        edges, nodes = (
            twin_traits(np.full(shape, heritability), shared, identical, rng)
            for shape in ((regions, regions), (regions, 1))
        )
        pairs.append(symmetric(edges + (nodes + np.swapaxes(nodes, 1, 2)) / 2))
    first, second = np.swapaxes(pairs, 0, 1)
    return first, second, monozygotic
