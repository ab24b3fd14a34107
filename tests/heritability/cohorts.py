"""Simulated families and real data sets, for the tests and the benchmarks."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag


def siblings(size, identical=False):
    block = np.full((size, size), 0.5) + 0.5 * np.eye(size)
    if identical:
        block[:2, :2] = 1
    return block


def twin_study(count):
    """Relatedness and family labels of a cohort like the HCP's: MZ and DZ twins and siblings."""
    kinds = [(2, True), (3, True), (2, False), (3, False), (1, False), (4, True), (2, False)]
    blocks = []
    total = 0
    while total < count:
        size, identical = kinds[len(blocks) % len(kinds)]
        blocks.append(siblings(size, identical)[: count - total, : count - total])
        total += len(blocks[-1])
    family = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    return sparse.csr_array(sparse.block_diag(blocks)), family


def twin_pairs(identical):
    """Relatedness and family labels of pairs, each in two rows that follow each other."""
    related = sparse.block_diag([siblings(2, same) for same in identical])
    return sparse.csr_array(related), np.repeat(np.arange(len(identical)), 2)


def twin_traits(rng, identical, count, genetic=0.0, shared=0.0):
    """Independent normal traits of those pairs."""
    alike = np.where(identical, genetic, genetic / 2).repeat(2)[:, None] + shared
    common = rng.normal(size=(len(identical), count)).repeat(2, axis=0)
    return np.sqrt(alike) * common + np.sqrt(1 - alike) * rng.normal(size=common.shape)


def random_correlation(rng, size):
    """Uniform over correlation matrices: those of a Wishart with size + 1 degrees of freedom."""
    rows = rng.standard_normal((size, size + 1))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows @ rows.T


def draw(rng, relatedness, family, genetic, environmental, shared=None):
    def normal(covariance, count):
        return rng.multivariate_normal(np.zeros(len(covariance)), covariance, count)

    sizes = np.bincount(family)
    starts = np.cumsum(sizes) - sizes
    genes = normal(genetic, len(family))
    traits = normal(environmental, len(family))
    for size in np.unique(sizes):
        rows = starts[sizes == size][:, None] + np.arange(size)
        first, second = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
        blocks = relatedness[first.ravel(), second.ravel()].reshape(first.shape)
        traits[rows] += np.linalg.cholesky(blocks + 1e-12 * np.eye(size)) @ genes[rows]
    return traits if shared is None else traits + normal(shared, len(sizes))[family]


def dense_log_likelihood(traits, design, matrices, covariances):
    """The textbook restricted likelihood, with one matrix for all subjects and traits."""
    covariance = sum(np.kron(part, matrix) for part, matrix in zip(covariances, matrices))
    fixed = block_diag(*[design] * traits.shape[1])
    values = traits.T.ravel()
    inverse = np.linalg.inv(covariance)
    normal = fixed.T @ inverse @ fixed
    residual = values - fixed @ np.linalg.solve(normal, fixed.T @ inverse @ values)
    logs = [np.linalg.slogdet(matrix)[1] for matrix in (covariance, normal, fixed.T @ fixed)]
    constant = (len(values) - fixed.shape[1]) * np.log(2 * np.pi)
    return -(constant + logs[0] + logs[1] - logs[2] + residual @ inverse @ residual) / 2


def mice(data):
    """CD8 and MCH of 1,940 mice, and GEMMA's centred relatedness."""
    stem = data / "twins/mouse_hs1940/mouse_hs1940"
    traits = pd.read_csv(f"{stem}.pheno.txt.gz", sep=r"\s+", header=None).to_numpy()[:, [0, 5]]
    dosages = np.loadtxt(f"{stem}.geno.txt.gz", delimiter=",", usecols=range(3, 1943))
    frequency = dosages[:, np.isfinite(traits[:, 0])].mean(axis=1) / 2
    dosages = dosages[np.minimum(frequency, 1 - frequency) >= 0.01]
    dosages -= dosages.mean(axis=1, keepdims=True)
    return traits, dosages.T @ dosages / len(dosages)


def australian_twins(data):
    """One row per twin of OpenMx's example: young women, MZ and DZ."""
    pairs = pd.read_csv(data / "twins/australian_twins/twinData.csv").query("zyg in (1, 3)")
    rows = [
        (f"{index}t{twin}", index, pair.zygosity, getattr(pair, f"bmi{twin}"))
        for index, pair in enumerate(pairs.itertuples(), 1)
        for twin in (1, 2)
    ]
    return pd.DataFrame(rows, columns=["participant_id", "family", "zygosity", "bmi"])
