"""The report's section on diffusion scans and their gradient tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from brainloom.areas.dmri.figures import mask_figure
from brainloom.areas.dmri.images import open_mask, read_volume
from brainloom.areas.dmri.quality import MEASURED, REPORTED
from brainloom.arrays import Array
from brainloom.errors import counted, listing
from brainloom.io.files import read_sidecar
from brainloom.io.tables import Table, read_table
from brainloom.report.figures import COLOURS, panels
from brainloom.report.section import Section

Files = tuple[Path, ...]  # a scan's mask, its baseline, and its table of volumes
SUMMARY_COLUMNS = ("figure", "scans", "mean", "sd")
_MOST_DRAWN = 4
_FEWEST_SUMMARISED = 5
_STEPS = {
    "denoise": (
        "They were denoised by Marchenko-Pastur PCA in DIPY.",
        "Veraart J et al. (2016). Denoising of diffusion MRI using random matrix theory. "
        "NeuroImage 142, 394-406.",
    ),
    "gibbs": (
        "Gibbs ringing was removed by subvoxel shifts in DIPY.",
        "Kellner E et al. (2016). Gibbs-ringing artifact removal based on local subvoxel-shifts. "
        "Magnetic Resonance in Medicine 76, 1574-1581.",
    ),
    "motion": (
        "Volumes were registered rigidly to the first baseline in DIPY, and their "
        "directions turned.",
        "Garyfallidis E et al. (2014). Dipy, a library for the analysis of diffusion MRI data. "
        "Frontiers in Neuroinformatics 8, 8.",
    ),
}


_SCANS_CAPTION = (
    "The scans (group/dwi/group_quality.tsv). snr is tissue's median b = 0 signal over the noise "
    "that a tensor leaves at the lowest b-values. outlying_slices is the per cent of slices that "
    "were too dark, and were replaced. Any mean_fd (motion in mm) and bad_slices come from "
    "preprocessing. gradient_axes says whether fibres run on most smoothly with the table as it is."
)
_PROTOCOL_CAPTION = (
    "The first scan's protocol. Left: b-values in the order of acquisition. Right: directions in "
    "an equal-area view from above. They should fill the disc evenly on each shell."
)
_RESIDUALS_CAPTION = (
    f"What a tensor leaves unexplained of each volume, for up to {_MOST_DRAWN} scans with the "
    "most prominent one. A dot far above the others of its colour is a volume spoilt by motion "
    "or a dropout: leave it out with dmri.exclude_volumes. Crosses are volumes not in use."
)


def _add_masks(section: Section, names: Sequence[str], files: Sequence[Files]) -> None:
    for name, (mask_path, baseline_path, _) in zip(names[:_MOST_DRAWN], files):
        grid, mask = open_mask(mask_path)
        baseline = read_volume(baseline_path, grid)
        section.figure(
            mask_figure(baseline, mask, grid.affine),
            f"The mask of {name}, in orange, over its mean b = 0 image. It should hold the whole "
            "brain, and no scalp or eyes.",
        )


def _prominence(residuals: Array) -> float:
    """Return how many times the largest residual exceeds the median one."""
    return float(np.nanmax(residuals) / max(np.nanmedian(residuals), 1e-9))


def _add_residuals(section: Section, names: Sequence[str], tables: Sequence[Table]) -> None:
    residuals = [table.numbers("residual") for table in tables]
    known = [index for index, values in enumerate(residuals) if np.isfinite(values).any()]
    if not known:
        return
    known.sort(key=lambda index: -_prominence(residuals[index]))
    drawn = known[:_MOST_DRAWN]
    figure, all_axes = panels(len(drawn), 1, height=2.1, width=9.6)
    for axes, index in zip(all_axes, drawn):
        bvals = tables[index].numbers("b")
        unused = np.flatnonzero(tables[index].numbers("used") == 0)
        dots = axes.scatter(np.arange(len(bvals)), residuals[index], c=bvals, s=14, vmin=0)
        axes.plot(unused, np.zeros_like(unused), "x", color=COLOURS[1], markersize=9)
        axes.set(
            xlabel="Volume",
            ylabel="Residual (% of b = 0)",
            title=names[index],
            ylim=(0, 1.15 * np.nanmax(residuals[index]) + 0.01),
        )
        figure.colorbar(dots, ax=axes, label="b-value (s/mm²)")
    section.figure(figure, _RESIDUALS_CAPTION)


def quality_summary(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Each figure's mean and spread, where enough scans have it that no one's value shows."""
    summary = []
    for name in (*MEASURED, *REPORTED):
        values = [row[name] for row in rows if row.get(name) is not None]
        if len(values) >= _FEWEST_SUMMARISED:
            spread = np.std(values, ddof=1)
            summary.append(dict(zip(SUMMARY_COLUMNS, (name, len(values), np.mean(values), spread))))
    return summary


def _add_protocol(section: Section, name: str, table: Array) -> None:
    """Draw a table [N, 4] of directions and b-values."""
    figure, (order, disc) = panels(1, 2, height=3.0, width_ratios=[1.6, 1])
    bvals = table[:, 3]
    order.plot(bvals, ".")
    order.set(xlabel="Volume", ylabel="b-value (s/mm²)", title=name)

    is_weighted = bvals > 0
    directions = table[is_weighted, :3]
    # A direction and its opposite measure the same, so all go to the upper half of the sphere.
    directions[directions[:, 2] < 0] *= -1
    x, y, z = directions.T
    shrinkage = np.sqrt(1 + z)  # of Lambert's equal-area projection
    dots = disc.scatter(x / shrinkage, y / shrinkage, c=bvals[is_weighted], s=14, vmin=0)
    angles = np.linspace(0, 2 * np.pi, 100)
    disc.plot(np.cos(angles), np.sin(angles), color="grey", linewidth=0.6)
    disc.set(aspect="equal", xlabel="Left to right", ylabel="Posterior to anterior")
    figure.colorbar(dots, ax=disc, label="b-value (s/mm²)")
    section.figure(figure, _PROTOCOL_CAPTION)


def _finding(rows: Sequence[Mapping[str, Any]]) -> str:
    scans = counted(len(rows), "diffusion scan")
    snr = [row["snr"] for row in rows if row["snr"] is not None]
    if not snr:
        return f"{scans}, with too few volumes to measure the noise."
    return f"{scans}, with a median signal-to-noise ratio of {np.median(snr):.0f} at b = 0."


def _describe_volumes(section: Section, tables: Sequence[Table]) -> None:
    section.method(
        "The diffusion series of each visit were joined, and their directions taken to "
        "scanner axes."
    )
    scaled = sum((table.numbers("gain") != 1).any() for table in tables)
    if scaled:
        section.method(
            f"Changes of gain within a series were scaled out in {counted(scaled, 'scan')}."
        )
    unused = 0
    for table in tables:
        is_unused = table.numbers("used") == 0
        unused += int(is_unused.sum())
    if unused:
        section.method(f"Of all scans together, {counted(unused, 'volume')} went unused.")


def _describe_corrections(
    section: Section,
    rows: Sequence[Mapping[str, Any]],
    steps: Mapping[str, bool],
    files: Sequence[Files],
) -> None:
    for name, (text, reference) in _STEPS.items():
        if steps[name]:
            section.method(text, reference)
    if any(row["voxels_left_out"] for row in rows):
        section.method("Voxels without signal were left out of the brain masks.")
    if any(row["outlying_slices"] for row in rows):
        section.method("Slices that had lost their signal were predicted from the other volumes.")
    if any(read_sidecar(mask)["NoiseFloor"] for mask, _, _ in files):
        section.method(
            "For all models but the tensor, the Rician noise floor was subtracted, with the noise "
            "estimated from the residuals in each scan's tissue."
        )


def _describe_anatomy(section: Section, anatomy: Mapping[str, Any]) -> None:
    if anatomy["segmented"]:
        section.method("White and grey matter were taken from the anatomical segmentation.")
    if anatomy["templates"]:
        section.method(
            f"The transforms of preprocessing linked each scan to {listing(anatomy['templates'])}, "
            "with nearest neighbours for labels and linear interpolation onto 2 mm voxels for maps."
        )


def quality_section(
    rows: Sequence[Mapping[str, Any]],
    table: Array,
    steps: Mapping[str, bool],
    files: Sequence[Files],
    anatomy: Mapping[str, Any],
) -> Section:
    """Return the section on the scans, each of which has a row of quality figures and its files.

    `table` [N, 4] holds the first scan's directions and b-values.
    """
    section = Section("Diffusion scans")
    section.findings.append(_finding(rows))
    doubtful = [row for row in rows if row["gradient_axes"].startswith("better")]
    if doubtful:
        section.cautions.append(
            f"The gradient table of {counted(len(doubtful), 'scan')} seems to have a flipped or "
            "swapped axis, which makes orientations wrong. See dmri.vector_axes."
        )
    if 0 < anatomy["segmented"] < len(rows):
        section.cautions.append(
            f"Only {anatomy['segmented']} of {len(rows)} diffusion scans have a segmentation. The "
            "others have no mean of white matter, and their streamlines end by another rule."
        )
    section.table(
        quality_summary(rows),
        "The quality figures over all scans (group/dwi/group_desc-summary_quality.tsv).",
        of_group=True,
    )
    others = [row for row in rows if row not in doubtful]
    section.table(doubtful + others, _SCANS_CAPTION)

    names = [row["scan"] for row in rows]
    volume_tables = [read_table(path) for _, _, path in files]
    _add_protocol(section, names[0], table)
    _add_masks(section, names, files)
    _add_residuals(section, names, volume_tables)
    _describe_volumes(section, volume_tables)
    _describe_corrections(section, rows, steps, files)
    _describe_anatomy(section, anatomy)
    return section
