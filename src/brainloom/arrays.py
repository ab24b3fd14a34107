"""Array types, and the one way to seed and to compile."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def seeded(seed: int, *keys: object) -> np.random.Generator:
    """A generator that depends on the seed and the keys alone, not on what else was drawn."""
    digest = hashlib.sha256("\0".join(map(str, keys)).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16], "little")])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit`, cached on disk wherever some cache folder can be written."""
    import numba

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:
            # Neither the install nor the home folder is writable: compile in each process.
            return cast(Function, numba.njit(nogil=True, **options)(function))

    return decorate
