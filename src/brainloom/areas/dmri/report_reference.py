"""The report's section on the reference fits, and the views of maps that networks share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from brainloom.areas.dmri.figures import colour_figure, glyph_figure, map_figure
from brainloom.areas.dmri.images import Grid, open_volumes, read_map, read_mask
from brainloom.areas.dmri.report_methods import MODEL_TITLES
from brainloom.arrays import Array
from brainloom.dmri.scores import angular_correlation, task_scores
from brainloom.dmri.tasks import PARAMETERS
from brainloom.errors import counted
from brainloom.io.files import read_json, sidecar_of
from brainloom.report.section import Section

_MOST_COMPARED = 12


@dataclass(frozen=True)
class Shown:
    """One scan's files: its maps by model or task and by parameter, and their truth if known."""

    participant: str
    name: str
    mask_path: str
    maps: dict[str, dict[str, str]]
    truth: dict[str, str]

    @cached_property
    def grid(self) -> Grid:
        return open_volumes(self.mask_path).grid

    @cached_property
    def mask(self) -> Array:
        return read_mask(self.mask_path, self.grid)

    @cached_property
    def level(self) -> int:
        """The axial slice that halves the brain."""
        voxels = self.mask.sum(axis=(0, 1)).cumsum()
        return int(np.searchsorted(voxels, voxels[-1] / 2))

    def values(self, path: str, name: str, mask: Array) -> Array:
        return read_map(path, self.grid, mask, {"fod": 45, "direction": 3}.get(name, 1))

    def slice(self, path: str, name: str) -> Array:
        plane = np.zeros_like(self.mask)
        plane[:, :, self.level] = True
        values = self.values(path, name, plane)
        return values.reshape(*plane.shape[:2], *values.shape[1:])

    def drawn(self, model: str) -> dict[str, str]:
        return {
            k: path
            for k, path in self.maps[model].items()
            if k not in ("peaks", "probability", "direction")
        }

    def sidecar(self, model: str, name: str = "") -> dict[str, Any]:
        """Read the sidecar of a model's map; without a name, of its first."""
        paths = self.maps[model]
        name = name or next(iter(paths))
        return read_json(sidecar_of(paths[name]))


_NOT_ALL_MODELS = (
    "not every model was fitted: dmri_reference.models leaves some out, or the scan does. All but "
    "the tensor need 12 directions, NODDI and SMT need a b-value of 1400 or more and a clearly "
    "lower one, and deconvolution and SMT need b-values in shells."
)
_OWN_RESPONSES = (
    "Each scan has its own responses, so fODF amplitudes are not comparable between scans. For "
    "that, normalise intensities and give common responses."
)
_GLYPHS = (
    "Each lobe is a bundle: red runs left-right, green front-back and blue through the slice. "
    "Lobes should line up from voxel to voxel. Each panel has its own scale."
)
_TRUTH_CAPTION = (
    f"Recovered against the truth, for up to {_MOST_COMPARED} scans. Errors are mean absolute "
    "differences where the truth is defined. Correlation (in white matter), accuracy and Dice "
    "are 1 at best."
)
_SUMMARY_CAPTION = (
    "Each map's median in the mask, or each class's share of the mask. A scan far from the "
    "others deserves a look."
)


def _slice_caption(name: str, has_densities: bool, has_truth: bool) -> str:
    caption = f"The middle axial slice of {name}. "
    if has_densities:
        caption += "A density of 0.28 is a voxel that equals the tissue's response. "
    caption += "Grey marks voxels outside the mask"
    if has_truth:
        caption += ", and those for which the truth defines no value"
    return caption + "."


def show_maps(section: Section, scan: Shown, model: str, source: str) -> None:
    """Add a slice of each map, above its truth if that is known, and glyphs of an fODF."""
    estimates = {name: scan.slice(path, name) for name, path in scan.drawn(model).items()}
    truth = {name: scan.slice(scan.truth[name], name) for name in estimates if name in scan.truth}
    rows = {source: estimates}
    if truth:
        rows["truth"] = truth
    fods = {title: maps["fod"] for title, maps in rows.items() if "fod" in maps}
    if fods:
        # An fODF's first coefficient is the density of white matter. Its truth gets only glyphs.
        rows = {source: estimates | {"fod": estimates["fod"][..., 0]}}
    if model != "fodf":
        figure = map_figure(rows, scan.mask[:, :, scan.level], scan.grid.affine)
        section.figure(figure, _slice_caption(scan.name, bool(fods), "truth" in rows))
    if fods:
        section.figure(
            glyph_figure(fods, scan.grid.affine),
            f"Fibre orientations in the middle axial slice of {scan.name}, seen from above. "
            f"{_GLYPHS}",
        )


def _show_colours(section: Section, scan: Shown) -> None:
    maps = scan.maps["tensor"]
    fa = scan.values(maps["fa"], "fa", scan.mask)
    direction = scan.values(maps["direction"], "direction", scan.mask)
    section.figure(
        colour_figure(fa, direction, scan.mask, scan.grid.affine),
        f"Colour FA of {scan.name}. Brightness is FA, up to 0.7. Red fibres run left-right, green "
        "front-back and blue up-down: the corpus callosum should be red, and the internal capsule "
        "blue.",
    )


def truth_scores(scan: Shown, model: str) -> dict[str, float]:
    """Return how near a model's maps come to their truth, by the title of each score."""
    scores: dict[str, float] = {}
    for name, path in scan.drawn(model).items():
        if name not in scan.truth:
            continue
        estimate = scan.values(path, name, scan.mask)
        truth = scan.values(scan.truth[name], name, scan.mask)
        if name in ("bundles", "tissue"):
            for title, score in task_scores(name, estimate, truth).items():
                if "Recall" not in title:
                    scores[title] = score
        elif name == "fod":
            density = truth[:, 0]
            is_white_matter = density > 0.5 * np.nanmax(density)
            if is_white_matter.any():
                correlations = angular_correlation(estimate, truth)
                scores["Angular correlation"] = float(correlations[is_white_matter].mean())
        elif np.isfinite(truth).any():
            scores[f"Error of {name}"] = float(np.nanmean(np.abs(estimate - truth)))
    return scores


def _scores_in_words(scores: dict[str, float]) -> str:
    phrases = []
    for title, score in scores.items():
        phrases.append(f"{title[0].lower()}{title[1:]} {score:.2g}")
    return ", ".join(phrases).replace("dice", "Dice")


def _show_truth(section: Section, scans: Sequence[Shown], roles: dict[str, str] | None) -> None:
    compared = [scan for scan in scans if scan.truth][:_MOST_COMPARED]
    rows = []
    for scan in compared:
        scores = {}
        for model in scan.maps:
            scores.update(truth_scores(scan, model))
        row: dict[str, Any] = {"Scan": scan.name}
        if roles:
            row["Used for"] = roles.get(scan.participant, "nothing")
        rows.append(row | scores)
        if scores and scan is compared[-1]:
            section.recovered.append(f"{scan.name}: {_scores_in_words(scores)}.")
    section.table(rows, _TRUTH_CAPTION)


def _map_summary(name: str, sidecar: dict[str, Any]) -> dict[str, float]:
    """Return a map's median, or the share of each of its classes, by the title of a column."""
    if "Median" in sidecar:
        title, _ = PARAMETERS[name]
        return {title: sidecar["Median"]}
    if "Voxels" not in sidecar:
        return {}
    if name == "tissue":
        titles = {1: "CSF", 2: "Grey", 3: "White"}
    else:
        titles = {count: counted(count, "bundle") for count in range(4)}
    voxels = sidecar["Voxels"]
    return {title: voxels[code] / sum(voxels) for code, title in titles.items()}


def show_tables(
    section: Section, scans: Sequence[Shown], roles: dict[str, str] | None = None
) -> None:
    """Add a table of each scan against its truth, if that is known, and one of its maps."""
    _show_truth(section, scans, roles)
    rows = []
    for scan in scans:
        summary: dict[str, Any] = {}
        for model in scan.maps:
            for name in scan.drawn(model):
                summary |= _map_summary(name, scan.sidecar(model, name))
        if summary:
            rows.append({"Scan": scan.name} | summary)
    section.table(rows, _SUMMARY_CAPTION, folded=True)


def _show_model(section: Section, model: str, scans: Sequence[Shown]) -> None:
    """Add one model's maps of the first of the scans that have it."""
    first = scans[0]
    sidecar = first.sidecar(model)
    if model == "tensor":
        _show_colours(section, first)
    if sidecar.get("SingleShell"):
        section.text("One shell supports two tissues only, so the grey matter map is zero.")
    show_maps(section, first, model, "fit" if sidecar["Fitted"] else "given")
    if model == "msmt" and sidecar["Fitted"]:
        stem = first.maps[model]["fod"].removesuffix("param-fod_dwimap.nii.gz")
        is_estimated = read_json(f"{stem}label-wm_response.json")["Estimated"]
        if is_estimated and len(scans) > 1:
            section.cautions.append(_OWN_RESPONSES)


def reference_section(scans: Sequence[Shown]) -> Section:
    section = Section("Diffusion reference fits")
    done = []
    for model, title in MODEL_TITLES.items():
        with_model = [scan for scan in scans if model in scan.maps]
        if with_model:
            done.append(f"{title} for {counted(len(with_model), 'scan')}")
            section.heading(title[0].upper() + title[1:])
            _show_model(section, model, with_model)
    section.findings.append(f"Reference maps: {', '.join(done)}.")
    incomplete = [scan for scan in scans if len(scan.maps) < len(MODEL_TITLES)]
    if incomplete:
        section.text(f"For {counted(len(incomplete), 'scan')}, {_NOT_ALL_MODELS}")
    section.heading("All scans")
    show_tables(section, scans)
    return section
