"""Label images and segmentations, and bringing them onto a scan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from brainloom.areas.dmri.images import Grid, open_volumes, read_map
from brainloom.areas.dmri.spaces import OF_THE_SCAN, named_space, needs_warp, template_of
from brainloom.arrays import Array
from brainloom.dmri.connectome import labels_at
from brainloom.dmri.tasks import CSF, GREY, WHITE
from brainloom.errors import InputError, listing, tell
from brainloom.io.labels import names_for_keys

_MNI_CODE = 4
_LEAST_COVERAGE = 0.5
_LEAST_OVERLAP = 0.5  # of a scan's mask with its segmentation
# FreeSurfer's codes. Lesions of white matter (77 to 79) are white matter. All others are grey.
_ASEG_WHITE = (2, 7, 16, 28, 41, 46, 60, 77, 78, 79, 85, 250, 251, 252, 253, 254, 255)
_ASEG_FLUID = (4, 5, 14, 15, 24, 30, 31, 43, 44, 62, 63, 72)


@dataclass(frozen=True)
class Labels:
    """A label image on its own grid, whose voxels may be finer or coarser than the scan's."""

    path: str
    codes: Array  # [X, Y, Z]
    grid: Grid

    def at(self, points: Array) -> Array:
        return labels_at(points, self.codes, self.grid.affine)


@dataclass(frozen=True)
class Regions:
    """The regions of one scan."""

    labels: Labels  # in the scan's space
    codes: list[int]  # all that were asked for
    missing: list[int]  # those of them that lie mostly outside the scan's mask
    template: str | None  # that they were warped from


def open_labels(path: str) -> Labels:
    volumes = open_volumes(path)
    if volumes.count != 1:
        raise InputError(f"has {volumes.count} volumes. Give one image of labels.", path)
    grid = volumes.grid
    values = np.nan_to_num(read_map(path, grid, np.ones(grid.shape, bool)).reshape(grid.shape))
    if (values % 1).any():
        raise InputError("holds fractions, not labels. Resample it by nearest neighbour.", path)
    return Labels(path, np.maximum(values, 0).astype(np.int32), grid)


def region_names(codes: Sequence[int], every: Sequence[int], names_file: str | None) -> list[str]:
    """The names of some labels. A list of names without codes must be matched to `every` one."""
    if not names_file or not codes:
        return list(map(str, codes))
    names = dict(zip(every, names_for_keys(names_file, every)))
    return [names[code] for code in codes]


def _code_of(region: str, codes: Sequence[int], names: Sequence[str]) -> int | None:
    if region in names:
        return codes[names.index(region)]
    return int(region) if region.isdecimal() else None


def chosen_codes(labels: Labels, regions: Sequence[str], names_file: str | None) -> list[int]:
    """The labels that `regions` give by code or by name; all of them without any."""
    every = np.unique(labels.codes[labels.codes > 0]).tolist()
    if not regions:
        return list(every)
    names = region_names(every, every, names_file)
    codes = [_code_of(str(region), every, names) for region in regions]
    if unknown := [region for region, code in zip(regions, codes) if code not in every]:
        raise InputError(
            f"has no region {listing(unknown)}. Correct dmri.regions, or dmri.label_names.",
            labels.path,
        )
    return sorted({code for code in codes if code})


def _refuse_unnamed_template(labels: Labels, grid: Grid, anatomy: Mapping[str, str]) -> None:
    if labels.grid.code == _MNI_CODE and grid.code != _MNI_CODE:
        template = template_of(anatomy)
        remedy = f"If it is in {template}, set dmri.label_space to that. " if template else ""
        raise InputError(
            f"is in MNI space by its header, and the scan is not. {remedy}If it is registered to "
            f"the scan already, set dmri.label_space to {OF_THE_SCAN}.",
            labels.path,
        )


def place_regions(
    labels: Labels,
    codes: Sequence[int],
    label_space: str | None,
    scan: str,
    anatomy: Mapping[str, str],
    mask: Array,
    grid: Grid,
) -> Regions:
    """Some of the labels in a scan's space. A template's atlas is warped onto the scan's grid."""
    space = named_space(labels.path, label_space)
    if space is None:
        _refuse_unnamed_template(labels, grid, anatomy)
    is_warped = needs_warp(labels.path, space, scan, anatomy)
    labels = replace(labels, codes=np.where(np.isin(labels.codes, codes), labels.codes, 0))
    labelled = labels.codes > 0
    owners = np.searchsorted(codes, labels.codes[labelled])
    points = labels.grid.points(labelled)
    if is_warped:
        from brainloom.areas.dmri.transforms import read_transform

        points = read_transform(anatomy["to_template"]).move(points)
        everywhere = grid.points(np.ones(grid.shape, bool))
        in_template = read_transform(anatomy["from_template"]).move(everywhere)
        labels = Labels(labels.path, labels.at(in_template).reshape(grid.shape), grid)
    is_covered = labels_at(points, mask, grid.affine)
    coverage = np.bincount(owners, is_covered) / np.bincount(owners)
    if not (coverage >= _LEAST_COVERAGE).any():
        raise InputError(
            "has no region that lies mostly within the scan's mask. Register it to the scan, or "
            "name its template in dmri.label_space.",
            labels.path,
        )
    missing = [code for code, share in zip(codes, coverage) if share < _LEAST_COVERAGE]
    labels = replace(labels, codes=np.where(np.isin(labels.codes, missing), 0, labels.codes))
    return Regions(labels, list(codes), missing, space if is_warped else None)


def tissues_in_scan(path: str, grid: Grid, mask: Array, baseline: Array) -> Array:
    """CSF, GREY, WHITE or 0 at the mask's voxels, whose b = 0 signal is `baseline`."""
    segmentation = open_labels(path)
    codes = segmentation.at(grid.points(mask))
    if np.mean(codes > 0) < _LEAST_OVERLAP:
        raise InputError(
            f"covers only {np.mean(codes > 0):.0%} of the scan's mask. Give a segmentation that "
            "is registered to the scan.",
            path,
        )
    if segmentation.codes.max() > 4:
        kinds = [codes == 0, np.isin(codes, _ASEG_WHITE), np.isin(codes, _ASEG_FLUID)]
        tissues = np.select(kinds, [0, WHITE, CSF], GREY)
    else:
        tissues = np.where(codes > WHITE, 0, codes)
        present = [code for code in (CSF, GREY, WHITE) if (tissues == code).any()]
        levels = [np.median(baseline[tissues == code]) for code in present]
        # Fluid is the brightest at b = 0, which tells the order of BIDS from that of FSL.
        if len(present) == 3 and levels[2] > 1.2 * max(levels[:2]):
            tell("The segmentation is read as 1 grey matter, 2 white matter and 3 CSF.")
            tissues = np.array([0, GREY, WHITE, CSF])[tissues]
    if not (tissues == WHITE).any():
        raise InputError(
            "marks no white matter in the scan. Give FreeSurfer's codes, or 1 for CSF, 2 for grey "
            "and 3 for white matter.",
            path,
        )
    return tissues
