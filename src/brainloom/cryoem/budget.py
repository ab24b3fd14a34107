"""How large the default bases may be. Plans ask too, so nothing heavy is imported.

A small group ties fewer weights together, so the same detail costs it more time and more images.
"""

import math

from brainloom.sphere.names import group_order

# The covariance is made this fine, in angstroms, where the images allow; small particles finer.
_COVARIANCE_AIM = 55
# More images than this do not make the covariance finer, as its cost grows so steeply.
MOST_IMAGES = 10_000


def most_terms(symmetry: str) -> int:
    """The mean's radial terms, such that its equations can be solved outright."""
    return min(int(9.5 * math.sqrt(group_order(symmetry))), 32)


def covariance_degree_for(symmetry: str, radius: float, images: int) -> int:
    """The fourth root of the asymmetric units seen, as the entries go with its fourth power."""
    supported = (min(images, MOST_IMAGES) * group_order(symmetry)) ** 0.25
    wanted = max(2 * math.pi * radius / _COVARIANCE_AIM, 16)
    return max(math.ceil(min(supported, wanted)) - 1, 10)


def most_covariance_weights(symmetry: str) -> float:
    return 450 * math.sqrt(group_order(symmetry))
