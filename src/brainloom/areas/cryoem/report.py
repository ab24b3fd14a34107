"""The report's section on cryo-EM."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.areas.cryoem import figures
from brainloom.areas.cryoem.examination import Examination
from brainloom.arrays import Array
from brainloom.cryoem.analysis import (
    Curves,
    Variability,
    map_fsc,
    mode_rows,
    profile_radii,
    shell_curves,
)
from brainloom.cryoem.model import Model, Modes
from brainloom.errors import counted, warn
from brainloom.io.tables import Table
from brainloom.report.section import Section
from brainloom.sphere.groups import equivalent_settings

if TYPE_CHECKING:
    from brainloom.areas.cryoem.settings import CryoemSettings

THESIS = (
    "Xu N (2017). Statistical modeling and inference in biological data: from brain networks to "
    "virus heterogeneity. PhD thesis, Cornell University."
)
MODELS = {
    "symmetric_statistics": "a mean and a covariance that both have the symmetry",
    "symmetric_individuals": "a mean and a covariance of particles that each have the symmetry",
    "identical": "one map for identical particles with the symmetry",
}
# Figures are drawn for so many samples; the table has them all.
_SHOWN = 3
# Identical particles gain about half a unit of log likelihood per parameter that is fitted.
_CHANCE_GAIN = 30


@dataclass(frozen=True)
class SampleResults:
    model: Model
    halves: list[Model]
    facts: dict[str, Any]
    examples: Array
    noise: tuple[Array, Array]  # frequencies and relative power
    regions: Table | None
    truth: dict[str, Array]  # "mean" and "std", where known
    modes: Modes | None
    examination: Examination

    @property
    def width(self) -> float:
        return self.facts["box"] * self.facts["pixel_size"]


def cryoem_section(
    samples: Iterable[SampleResults],
    settings: "CryoemSettings",
    difference: Table | None,
    between: Table | None,
) -> Section:
    section, details = Section("Cryo-EM: mean and variability"), Section("")
    rows, facts = [], []
    for number, sample in enumerate(samples):
        curves = shell_curves(sample.halves[0], sample.halves[1], sample.width)
        spread = Variability(sample.model) if sample.model.factors else None
        rows.append(_summary(sample, curves, spread))
        facts.append(sample.facts)
        finding = _finding(sample, curves, rows[-1], settings.covariance == "diagonal")
        if number < _SHOWN:
            section.findings.append(finding)
            section.findings += [f"{facts[-1]['name']}: {r}" for r in sample.examination.remarks]
            _draw(details, sample, curves, spread, settings)
            if sample.modes and settings.modes:
                _draw_modes(details, sample, sample.modes, settings)
        if number == 0:
            _methods(section, sample.model, settings)
    section.table(
        rows,
        "One row per sample. No map shows detail finer than its basis, and the FSC ends there. "
        "The SD's peak is the largest spherical average beyond a quarter of the radius, against "
        "the mean's peak. The axis ratio is the SD on the highest symmetry axes over its average "
        "in the most variable shell. The halves' agreement is the correlation of their SD maps.",
    )
    section.blocks += details.blocks
    section.findings += details.findings
    section.recovered += details.recovered
    if between:
        section.heading("Differences between samples")
        pairs = np.array([f"{a} with {b}" for a, b in zip(*map(between.text, ("first", "second")))])
        columns = np.array([between.numbers(name) for name in ("frequency", "fsc", "expected")])
        section.figure(
            figures.between_figure(
                {pair: columns[:, pairs == pair] for pair in dict.fromkeys(pairs)}
            ),
            "The FSC of two samples' means. Each dotted line is what their noise alone would give. "
            "Where the solid line lies well below it, the samples differ at that scale.",
        )
    if difference:
        curves_of = {name: difference.numbers(name) for name in difference.columns[1:]}
        section.figure(
            figures.difference_figure(difference.numbers("radius"), curves_of, facts[0]["name"]),
            f"Each sample's radial SD less that of {facts[0]['name']}, over the latter's average. "
            "Above 0, the sample varies more at that radius. The means were first scaled alike.",
        )
    if any(one["searched"] for one in facts):
        section.method("Where poses were not given, orientation and shift were marginalised.")
        if not settings.initial_map:
            section.cautions.append("Projections do not tell a map from its mirror image.")
    if settings.model == "symmetric_individuals":
        section.cautions.append("Symmetric individuals show false variance on the symmetry axes.")
    if settings.model != "identical":
        section.cautions.append(
            "The variance is that of density smoothed to the covariance's basis, and it includes "
            "differences of contrast between images. The method was validated on simulated images."
        )
    return section


def _summary(sample: SampleResults, curves: Curves, spread: Variability | None) -> dict[str, Any]:
    model, facts = sample.model, sample.facts
    limit = f"beyond {model.basis.resolution:.3g}"
    row = {
        "Sample": facts["name"],
        "Images": facts["images"],
        "Poses": "sought" if facts["searched"] else "given",
        "Mean's basis (Å)": model.basis.resolution,
        "FSC 0.5 (Å)": curves.resolution(0.5) or limit,
        "FSC 0.143 (Å)": curves.resolution(0.143) or limit,
    }
    if spread is None:
        return row
    radii = profile_radii(model)
    profile = model.radial_deviation(radii) * (radii > model.basis.radius / 4)
    step = model.basis.radius / 16
    halves = [np.sqrt(half.variance_field().volume(32, step).clip(0)) for half in sample.halves]
    return row | {
        "SD's basis (Å)": model.covariance_basis.resolution,
        "SD peak (%)": 100 * profile.max() / np.abs(model.radial_mean(radii)).max(),
        "At radius (Å)": radii[profile.argmax()],
        "Axis ratio": spread.axis_ratio()[1],
        "Halves' agreement": _agreement(halves[0], halves[1], model.basis.radius / step),
    }


def _agreement(first: Array, second: Array, radius: float) -> float:
    """The correlation of two maps within `radius` voxels of the centre."""
    line = (np.arange(len(first)) - len(first) // 2) ** 2
    inside = line[:, None, None] + line[:, None] + line < radius**2
    pair = np.array([first[inside], second[inside]])
    return float(np.corrcoef(pair)[0, 1]) if np.ptp(pair, axis=1).all() else np.nan


def _finding(sample: SampleResults, curves: Curves, row: Mapping[str, Any], diagonal: bool) -> str:
    """One sample in a sentence or two. What speaks against trusting it becomes a warning."""
    facts, model = sample.facts, sample.model
    name, crossing = facts["name"], curves.resolution(0.5)
    # The spherical average agrees even where the orientations are wrong, so it is left out here.
    first, second = (half.mean[1:].ravel() for half in sample.halves)
    if first @ second < 0.5 * np.linalg.norm(first) * np.linalg.norm(second):
        warn(
            f"{name}: the halves share little beyond their spherical average. There are too few "
            "images, the symmetry or its orientation is wrong, or the search for poses failed."
        )
    if doubts := sample.examination.doubts:
        return f"{name}: do not use these maps before the settings are corrected. {doubts[0]}"
    reach = (
        f"{crossing:.3g} Å" if crossing else f"the basis's limit of {model.basis.resolution:.3g} Å"
    )
    text = f"{name}: the halves of {counted(facts['images'], 'image')} agree (FSC 0.5) to {reach}."
    if not model.factors:
        return text
    if not _varies(sample, diagonal):
        return f"{text} The particles vary no more than noise explains."
    if not row["Halves' agreement"] > 0.5:
        warn(f"{name}: the halves' standard-deviation maps disagree, so do not trust them.")
        return text
    return (
        f"{text} The density varies most at a radius of {row['At radius (Å)']:.0f} Å; the "
        f"variance's basis resolves {model.covariance_basis.resolution:.3g} Å."
    )


def _varies(sample: SampleResults, diagonal: bool) -> bool:
    facts = sample.facts
    before, *after = facts["history"]["mean"][-1:] + facts["history"]["covariance"]
    chance = _CHANCE_GAIN + diagonal * sum(one.shape[1] for one in sample.model.factors) / 2
    return bool(facts["images"] * (max(after, default=before) - before) >= chance)


def _draw_modes(
    section: Section, sample: SampleResults, modes: Modes, settings: "CryoemSettings"
) -> None:
    if not _varies(sample, settings.covariance == "diagonal"):
        section.text("As the particles vary no more than noise explains, their modes are noise.")
        return
    mean = sample.model.mean_field(settings.taper)
    section.figure(
        figures.modes_figure(sample.model, mean, modes, min(settings.modes, 3)),
        "Above: what a score of 1 adds to the mean (grey line), in a plane through the centre and "
        "the strongest change. Below: the particles' scores. Two humps mean two kinds of particle.",
    )
    titles = {"share": "Share of variance", "reliability": "Reliability"}
    titles |= {"symmetric": "Symmetric part", "like_mean": "Likeness to the mean"}
    section.table(
        [
            {"Mode": row["mode"]} | {title: round(row[key], 3) for key, title in titles.items()}
            for row in mode_rows(sample.model, modes)[: settings.modes]
        ],
        "Reliability is the part of a score that is not noise; below 0.5, selecting by it mixes "
        "the kinds. A mode that is like the mean (near 1 or -1) is only the images' contrast.",
    )


def _draw(
    section: Section,
    sample: SampleResults,
    curves: Curves,
    spread: Variability | None,
    settings: "CryoemSettings",
) -> None:
    model, mean = sample.model, sample.model.mean_field(settings.taper)
    threshold = settings.correlation_threshold
    section.heading(sample.facts["name"])
    section.figure(
        figures.inputs_figure(sample.examples, sample.width, sample.noise, sample.facts["history"]),
        "Left: images after normalising and cropping; particles should be light and centred. "
        "Middle: the background's spectrum, by which they were whitened. Right: the likelihood "
        "against noise alone, which must never fall.",
    )
    with_truth = _against_truth(section, sample, settings.taper) if sample.truth else None
    section.figure(
        figures.fsc_figure(curves, with_truth),
        "Agreement of the two half-sets' means, which were fitted apart, and their energy. The "
        "map is reliable up to where the curve crosses the dotted lines at 0.5 and 0.143.",
    )
    section.figure(
        figures.sections_figure(model, mean, spread),
        "Central sections across each kind of symmetry axis. Real variability follows the "
        "particle's shells; rays from the centre along the axes are an artefact.",
    )
    if spread is None or sample.regions is None:
        return
    section.figure(
        figures.surface_figure(model, mean, spread),
        "The mean's surface, seen along the highest axis and coloured by the standard deviation: "
        "red varies most.",
    )
    section.figure(
        figures.radial_figure(model, sample.halves, settings.taper),
        "Left: spherical averages. Trust the SD where the halves agree; it is least certain near "
        "the centre. Right: the covariance between two radii on one ray. Red off the diagonal "
        "means that they gain density together, blue that one gains what the other loses.",
    )
    table = sample.regions
    points = dict(zip(table.text("point"), np.column_stack([table.numbers(x) for x in "xyz"])))
    section.figure(
        figures.points_figure(mean, spread, dict(list(points.items())[:3]), threshold),
        "The correlation with the marked point, in a plane through it and the centre. The black "
        f"line bounds correlations of {threshold:g}, and the grey one the mean.",
    )
    columns = {"Volume (Å³)": "volume"} | {f"Semi-axis {x} (Å)": f"semi_axis_{x}" for x in "abc"}
    rows = [
        {"Point": name, "Radius (Å)": np.linalg.norm(point)}
        | {title: table.numbers(column)[row] for title, column in columns.items()}
        for row, (name, point) in enumerate(points.items())
    ]
    section.table(rows, "The region that moves with each point, and the ellipsoid of its spread.")


def _against_truth(section: Section, sample: SampleResults, taper: bool) -> Array | None:
    """Draws the comparison, and returns the mean's FSC with the truth."""
    model, truth, facts = sample.model, sample.truth, sample.facts
    grid, pairs, scores, fsc = (facts["box"], facts["pixel_size"]), {}, [], None
    if "mean" in truth:
        turns = equivalent_settings(model.basis.symmetry)[: None if facts["searched"] else 1]
        options = [(m, m.mean_field(taper).volume(*grid)) for m in map(model.transformed, turns)]
        model, volume = max(options, key=lambda option: np.vdot(option[1], truth["mean"]))
        pairs["mean"], fsc = (truth["mean"], volume), map_fsc(truth["mean"], volume)
        least = fsc[: max(int(sample.width / model.basis.resolution), 1)].min()
        scores.append(f"the mean's FSC is at least {least:.2f} to {model.basis.resolution:.3g} Å")
    if "std" in truth:
        volume = np.sqrt(model.variance_field().volume(*grid).clip(0))
        pairs["SD"] = truth["std"], volume
        if np.isfinite(score := _agreement(truth["std"], volume, model.basis.radius / grid[1])):
            scores.append(f"the SD map correlates {score:.2f}")
    if scores:
        section.recovered.append(f"{facts['name']} against the truth: {', and '.join(scores)}.")
    section.figure(
        figures.truth_figure(pairs, sample.width),
        "The plane z = 0 of the known maps beside the estimates, in the truth's hand.",
    )
    return fsc


def _methods(section: Section, model: Model, settings: "CryoemSettings") -> None:
    basis, spread = model.basis, model.covariance_basis
    text = (
        "Particle images were centred, Fourier-cropped and whitened by their background's "
        f"spectrum. Expectation-maximisation fitted {MODELS[settings.model]} {basis.symmetry}, "
        f"in a ball of radius {basis.radius:g} Å, with each image's CTF where it was given. The "
        f"mean had harmonics up to degree {basis.degree} and {basis.terms} radial terms."
    )
    if settings.taper:
        text += " Near the centre, its last radial terms were tapered by a squared cosine."
    if model.factors:
        form = (
            "was diagonal"
            if settings.covariance == "diagonal"
            else "had full blocks, refined for as long as a held-out fifth of the images gained"
        )
        text += f" The covariance had degree {spread.degree} and {spread.terms} terms, and {form}."
        if settings.modes:
            text += " Modes are principal components of the particles' posterior means."
    section.method(text + " Two half-sets were fitted independently for the FSC.", THESIS)
