"""Streamlines in MRtrix's `.tck` format, which are never all in memory."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from nibabel.streamlines import LazyTractogram, TckFile

from brainloom.arrays import Array
from brainloom.errors import PathLike
from brainloom.io.files import reading


def write_tck(path: PathLike, streamlines: Iterable[Array]) -> list[int]:
    """Write points in scanner coordinates. Returns each streamline's number of points."""
    counts = []

    def counting() -> Iterator[Array]:
        for points in streamlines:
            counts.append(len(points))
            yield points

    TckFile(LazyTractogram(counting, affine_to_rasmm=np.eye(4))).save(str(path))
    return counts


def read_streamlines(path: PathLike, most: int | None = None) -> Iterator[Array]:
    with reading(path, "streamlines"):
        yield from islice(TckFile.load(str(path), lazy_load=True).streamlines, most)
