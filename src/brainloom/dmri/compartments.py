"""Sticks and Watson distributions as series of even Legendre polynomials."""

from functools import cache

import numpy as np

from brainloom.arrays import Array
from brainloom.dmri.signals import legendre

# NODDI's fixed diffusivities, in um^2/ms.
DIFFUSIVITIES = AXIAL, FREE_WATER = 1.7, 3.0


@cache
def _nodes(max_degree: int, count: int) -> tuple[Array, Array]:
    """Cosines in [0, 1], and the weights that integrate a function against each polynomial."""
    cosines, weights = np.polynomial.legendre.leggauss(2 * count)
    return cosines[count:], weights[count:, None] * legendre(max_degree, cosines[count:])


def stick_series(max_degree: int, exponents: Array) -> Array:
    """c [..., L] such that exp(-exponent t^2) is the sum of c_l P_l(t)."""
    cosines, weights = _nodes(max_degree, max_degree + 4)
    series = np.exp(-np.asarray(exponents)[..., None] * cosines**2) @ weights
    return series * (2 * np.arange(0, max_degree + 1, 2) + 1)


def watson_moments(max_degree: int, odi: Array) -> Array:
    """The mean of each P_l under a Watson distribution of that orientation dispersion index."""
    cosines, weights = _nodes(max_degree, 64)
    concentration = 1 / np.tan(np.pi / 2 * np.clip(odi, 1e-4, 1))
    moments = np.exp(concentration[..., None] * (cosines**2 - cosines[-1] ** 2)) @ weights
    return moments / moments[..., :1]


def series_degree(largest_exponent: float) -> int:
    """A degree at which a stick's series is accurate to about 1e-4."""
    return 2 * int(np.ceil(2.5 + 2.2 * np.sqrt(largest_exponent)))
