"""The report's section on diffusion scans and their gradient tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import counted
from brainloom.report.figures import panels
from brainloom.report.section import Section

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


def quality_section(
    rows: Sequence[Mapping[str, Any]], table: Array, steps: Mapping[str, bool]
) -> Section:
    """`table` [N, 4] holds the first scan's directions and b-values."""
    section = Section("Diffusion scans")
    snr = np.median([row["snr"] for row in rows])
    section.findings.append(
        f"{counted(len(rows), 'diffusion scan')}, with a median signal-to-noise ratio of "
        f"{snr:.0f} at b = 0."
    )
    doubtful = [row for row in rows if row["gradient_axes"].startswith("better")]
    if doubtful:
        section.cautions.append(
            f"The gradient table of {counted(len(doubtful), 'scan')} seems to have a flipped or "
            "swapped axis, which makes orientations wrong. See dmri.vector_axes."
        )
    section.table(
        doubtful + [row for row in rows if row not in doubtful],
        "The scans (group/dwi/group_quality.tsv). snr is the median b = 0 signal "
        "over the noise that "
        "a tensor leaves at the lowest b-values. gradient_axes says whether fibres run on most "
        "smoothly with the table as it is.",
    )
    figure, (order, disc) = panels(1, 2, height=3.0, width_ratios=[1.6, 1])
    order.plot(table[:, 3], ".")
    order.set(xlabel="Volume", ylabel="b-value (s/mm²)", title=rows[0]["scan"])
    weighted = table[table[:, 3] > 0]
    upper = weighted[:, :3] * np.where(weighted[:, 2:3] < 0, -1, 1)
    dots = disc.scatter(
        *(upper[:, :2].T / np.sqrt(1 + upper[:, 2])), c=weighted[:, 3], s=14, vmin=0
    )
    turn = np.linspace(0, 2 * np.pi, 100)
    disc.plot(np.cos(turn), np.sin(turn), color="grey", linewidth=0.6)
    disc.set(aspect="equal", xlabel="Left to right", ylabel="Posterior to anterior")
    figure.colorbar(dots, ax=disc, label="b-value (s/mm²)")
    section.figure(
        figure,
        "The first scan's protocol. Left: b-values in the order of acquisition. Right: "
        "directions in "
        "an equal-area view from above. They should fill the disc evenly on each shell.",
    )
    section.method(
        "The diffusion series of each visit were joined, and their directions taken to "
        "scanner axes."
    )
    for name, (text, reference) in _STEPS.items():
        if steps[name]:
            section.method(text, reference)
    return section
