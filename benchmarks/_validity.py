"""What the rows of `validity` share: the target, and how rates are written."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import zscore

from benchmarks.harness import DATA, Row

LIMIT = 0.075  # at a nominal 5%


def rate(outcomes: ArrayLike) -> str:
    return f"{np.mean(outcomes):.1%} of {np.size(outcomes):,}"


def error_row(
    what: str,
    null: ArrayLike,
    planted: ArrayLike | None = None,
    *,
    warned: str = "",
    peer: str = "",
) -> Row:
    """`null` and `planted` hold each draw's rejection at 5%, or each 95% interval's miss.

    `warned` says how the product marks a result that is known not to hold. Such a row has no
    target.
    """
    measured = f"error {rate(null)}" + ("" if planted is None else f"; power {rate(planted)}")
    if warned:
        return Row(what, measured, peer, warned, None)
    return Row(what, measured, peer, f"at most {LIMIT:.1%}", bool(np.mean(null) <= LIMIT))


@contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@cache
def children() -> list[np.ndarray]:
    """The first 128 frames of 116 regions in 60 children (CNI-TLC 2019), standardised."""
    paths = sorted(DATA.glob("fmri/cni_adhd_rest/sub-*/timeseries_aal.csv"))
    return [zscore(np.loadtxt(path, delimiter=",").T[:128]) for path in paths]


def real_edges(regions: int = 116) -> np.ndarray:
    """[children, edges]: their correlations among so many evenly spread regions."""
    chosen = np.linspace(0, 115, regions).astype(int)
    upper = np.triu_indices(regions, 1)
    return np.array([np.corrcoef(child[:, chosen].T)[upper] for child in children()])
