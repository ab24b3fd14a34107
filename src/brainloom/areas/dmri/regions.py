"""A scan's regions: the user's labels, and white matter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brainloom.areas.dmri.images import Grid, open_volumes, read_map, read_mask
from brainloom.arrays import Array
from brainloom.dmri.tasks import PARAMETERS
from brainloom.errors import InputError, collecting, raise_all
from brainloom.io.files import about
from brainloom.io.labels import names_for_keys
from brainloom.io.measures import Stored
from brainloom.io.spaces import Space
from brainloom.stats.permutation import Progress

WHITE_MATTER = "white_matter"


def read_labels(path: str, grid: Grid, mask: Array) -> Array:
    """The label at each voxel of the mask. The image may have finer or coarser voxels."""
    volumes = open_volumes(path)
    if volumes.count != 1:
        raise InputError(f"has {volumes.count} volumes. Give one image of labels.", path)
    own = read_map(path, volumes.grid, np.ones(volumes.grid.shape, bool)).reshape(
        volumes.grid.shape
    )
    if (np.nan_to_num(own) % 1).any():
        raise InputError("holds fractions, not labels. Resample it by nearest neighbour.", path)
    change = np.linalg.solve(volumes.grid.affine, grid.affine)
    voxels = np.rint(np.argwhere(mask) @ change[:3, :3].T + change[:3, 3]).astype(int)
    inside = ((voxels >= 0) & (voxels < own.shape)).all(axis=1)
    labels = np.zeros(len(voxels), int)
    labels[inside] = np.nan_to_num(own)[tuple(voxels[inside].T)]
    if not (labels > 0).any():
        raise InputError("labels no voxel of the scan. Register it to the scan first.", path)
    return labels


def region_means(values: Array, labels: Array) -> dict[int, float]:
    known = np.isfinite(values) & (labels > 0)
    codes, members = np.unique(labels[known], return_inverse=True)
    return dict(zip(codes.tolist(), np.bincount(members, values[known]) / np.bincount(members)))


def white_matter(tissues: Sequence[str], grid: Grid, mask: Array) -> Array:
    """Where white matter gives most of the multi-tissue fit: its fODF, grey matter and CSF."""
    fod = next(open_volumes(tissues[0]).stream(mask))[0]
    return np.asarray(fod > sum(read_map(path, grid, mask) for path in tissues[1:]))


def collect_means(
    parameter: str, scans: Sequence[Mapping[str, Any]], names_file: str | None, progress: Progress
) -> Stored:
    """Each scan gives the paths of its `map` and `mask`, and any `labels` and `tissues`."""
    rows, whites, errors = [], [], list[InputError]()
    for scan in progress(scans):
        with collecting(errors):
            grid = open_volumes(scan["mask"]).grid
            mask = read_mask(scan["mask"], grid)
            values = read_map(scan["map"], grid, mask)
            rows.append(
                region_means(values, read_labels(scan["labels"], grid, mask))
                if scan["labels"]
                else {}
            )
            white = (
                white_matter(scan["tissues"], grid, mask)
                if scan["tissues"]
                else np.zeros(len(values))
            )
            whites.append(region_means(values, white.astype(int)).get(1, np.nan))
    raise_all(errors)
    codes = sorted({code for row in rows for code in row})
    names = names_for_keys(names_file, codes) if names_file and codes else list(map(str, codes))
    means = [
        [white, *(row.get(code, np.nan) for code in codes)] for white, row in zip(whites, rows)
    ]
    visits = [(scan["participant"], scan["session"]) for scan in scans]
    title, units = (
        PARAMETERS[parameter][0].lower(),
        "µm²/ms" * ("µm²/ms" in PARAMETERS[parameter][1]),
    )
    snr = [about(scan["mask"])["Quality"]["snr"] for scan in scans]
    return Stored(
        np.array(means),
        Space("vector", [WHITE_MATTER, *names]),
        visits,
        title,
        units,
        quality={"snr": snr},
    )
