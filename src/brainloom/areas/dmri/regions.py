"""A scan's regions: the user's labels, and white matter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainloom.areas.dmri.images import Grid, open_volumes, read_map, read_mask
from brainloom.arrays import Array
from brainloom.dmri.connectome import labels_at
from brainloom.dmri.tasks import PARAMETERS
from brainloom.errors import InputError, collecting, counted, listing, raise_all, warn
from brainloom.io.files import about
from brainloom.io.labels import names_for_keys
from brainloom.io.measures import Stored
from brainloom.io.spaces import Space
from brainloom.io.tables import read_matrix
from brainloom.stats.edges import edge_mask
from brainloom.stats.permutation import Progress

WHITE_MATTER = "white_matter"
_WHITE_FA = 0.25  # for a scan without a multi-tissue fit


@dataclass(frozen=True)
class Labels:
    """A label image on its own grid, whose voxels may be finer or coarser than the scan's."""

    path: str
    codes: Array  # [X, Y, Z]
    affine: Array

    @property
    def count(self) -> int:
        return len(np.unique(self.codes[self.codes > 0]))

    def at_voxels(self, grid: Grid, mask: Array) -> Array:
        """The label at each voxel of a scan's mask."""
        points = np.argwhere(mask) @ grid.affine[:3, :3].T + grid.affine[:3, 3]
        labels = labels_at(points, self.codes, self.affine)
        if not (labels > 0).any():
            raise InputError(
                "labels no voxel of the scan. Register it to the scan first.", self.path
            )
        return labels


def open_labels(path: str) -> Labels:
    volumes = open_volumes(path)
    if volumes.count != 1:
        raise InputError(f"has {volumes.count} volumes. Give one image of labels.", path)
    grid = volumes.grid
    values = np.nan_to_num(read_map(path, grid, np.ones(grid.shape, bool)).reshape(grid.shape))
    if (values % 1).any():
        raise InputError("holds fractions, not labels. Resample it by nearest neighbour.", path)
    return Labels(path, np.maximum(values, 0).astype(np.int32), grid.affine)


def region_names(codes: Sequence[int], names_file: str | None) -> list[str]:
    return names_for_keys(names_file, codes) if names_file and codes else list(map(str, codes))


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
    """Each scan gives the paths of its `map` and `mask`, any `labels`, and `tissues` or `fa`."""
    rows, whites, errors = [], [], list[InputError]()
    for scan in progress(scans):
        with collecting(errors):
            grid = open_volumes(scan["mask"]).grid
            mask = read_mask(scan["mask"], grid)
            values = read_map(scan["map"], grid, mask)
            rows.append(
                region_means(values, open_labels(scan["labels"]).at_voxels(grid, mask))
                if scan["labels"]
                else {}
            )
            white = (
                white_matter(scan["tissues"], grid, mask)
                if scan["tissues"]
                else read_map(scan["fa"], grid, mask) > _WHITE_FA
            )
            whites.append(region_means(values, white.astype(int)).get(1, np.nan))
    raise_all(errors)
    codes = sorted({code for row in rows for code in row})
    names = region_names(codes, names_file)
    means = [
        [white, *(row.get(code, np.nan) for code in codes)] for white, row in zip(whites, rows)
    ]
    visits = [(scan["participant"], scan["session"]) for scan in scans]
    title, meaning = PARAMETERS[parameter]
    title, units = title if title.isupper() else title.lower(), "µm²/ms" * ("µm²/ms" in meaning)
    snr = [about(scan["mask"])["Quality"]["snr"] for scan in scans]
    return Stored(
        np.array(means),
        Space("vector", [WHITE_MATTER, *names]),
        visits,
        title,
        units,
        quality={"snr": snr},
    )


def collect_connectomes(
    scans: Sequence[Mapping[str, Any]], names_file: str | None, progress: Progress
) -> Stored:
    """Each scan's `matrix` of counts as per cent of its streamlines between two regions.

    A region that a scan's labels lack has no streamlines there.
    """
    found = [about(scan["matrix"])["Labels"] for scan in scans]
    codes = sorted({code for own in found for code in own})
    if lacking := [s["matrix"] for s, own in zip(scans, found) if len(own) < len(codes)]:
        rare = sorted(set(codes) - set(found[0]).intersection(*found))
        warn(
            f"The label images of {counted(len(lacking), 'scan')} lack some of the labels "
            f"{listing(rare)}. Those regions count as unconnected there."
        )
    rows, edges = [], edge_mask(len(codes), False)
    for scan, own in zip(progress(scans), found):
        counts, places = np.zeros((len(codes),) * 2), np.searchsorted(codes, own)
        counts[np.ix_(places, places)] = read_matrix(scan["matrix"])[0]
        if not counts[edges].any():
            raise InputError(
                "joins no two regions. Mend its labels, or exclude it.", scan["matrix"]
            )
        rows.append(100 * counts[edges] / counts[edges].sum())
    names, diagonal = region_names(codes, names_file), np.zeros((len(scans), len(codes)))
    return Stored(
        np.array(rows),
        Space("matrix", names, diagonal=diagonal),
        [(scan["participant"], scan["session"]) for scan in scans],
        "share of streamlines",
        "%",
        quality={"snr": [about(scan["mask"])["Quality"]["snr"] for scan in scans]},
    )
