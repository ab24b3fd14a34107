"""The report's section on heritability."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.arrays import Array
from brainloom.config.values import as_settings
from brainloom.errors import counted, listing
from brainloom.io.surfaces import Surface
from brainloom.io.tables import Table
from brainloom.report.figures import panels, show_matrix
from brainloom.report.references import LILA
from brainloom.report.section import Section
from brainloom.report.surfaces import mode_figure, surface_figure
from brainloom.shape.meshes import outward

if TYPE_CHECKING:
    from brainloom.areas.heritability.settings import FitSettings

_MOST_TRAITS = 40
_ARSIGNY = (
    "Arsigny V, Fillard P, Pennec X, Ayache N (2006). Geometric means in a novel vector space "
    "structure on symmetric positive-definite matrices. SIAM Journal on Matrix Analysis and "
    "Applications 29:328-347."
)


@dataclass(frozen=True)
class Mode:
    """A mode at -3, 0 and +3 SD."""

    title: str
    hemispheres: Sequence[Sequence[Surface]]
    matrices: Sequence[Array]
    regions: Sequence[str]


@dataclass(frozen=True)
class Recovery:
    """The planted and the recovered change for one SD of the first genetic mode."""

    mean: Sequence[Surface]
    displacements: Sequence[Array]  # planted, then recovered; the hemispheres together
    logarithms: Sequence[Array]
    regions: Sequence[str]

    def similarities(self) -> list[float]:
        """Cosines, for shape and for connectivity. Both get the same sign."""
        pairs = (self.displacements, self.logarithms)
        return [float(np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b)) for a, b in pairs]


def _span(value: float, lower: float, upper: float) -> str:
    return f"{value:.2f}" + (
        f" (95% interval {lower:.2f} to {upper:.2f})" if lower == lower else ""
    )


def _rows(table: Table) -> list[dict[str, Any]]:
    columns = {
        name.replace("_", " ").capitalize(): table.numbers(name)
        if table.is_numeric(name)
        else table.text(name)
        for name in table.columns
    }
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


def heritability_section(
    tables: Mapping[str, Table],
    covariances: Mapping[str, tuple[Array, list[str]]],
    facts: Mapping[str, Any],
    modes: Sequence[Mode],
    recovery: Recovery | None,
) -> Section:
    """`facts` is the sidecar of the table of heritabilities."""
    settings: FitSettings = as_settings(facts["Settings"])
    section = Section("Heritability")
    rows = _rows(tables["heritability"])
    _add_findings(section, rows)
    if not facts["Converged"]:
        section.findings[0] += " The joint fit behind correlations and modes did not converge."
    _add_cautions(section, facts, rows, covariances["genetic"][1])
    if recovery:
        _add_recovery(section, recovery)
    _add_heritabilities(section, rows)
    if len(covariances["genetic"][1]) > 1:
        _add_covariances(section, covariances)
        heritable = {row["Trait"] for row in rows if row["P fdr"] <= 0.05}
        pairs = [r for r in _rows(tables["correlations"]) if {r["First"], r["Second"]} <= heritable]
        pairs.sort(key=lambda row: -np.nan_to_num(abs(row["Correlation"])))
        caption = (
            "Genetic correlations of the heritable traits, strongest first, with 95% intervals"
        )
        section.table(pairs, caption)
        _add_modes(section, _rows(tables["modes"]), modes)
        section.table(
            _rows(tables["loadings"]),
            "The change of each trait, in SD, for 1 SD of each mode",
            True,
        )
    if "regression" in tables:
        caption = "Regression of each connectivity score on log size, in SD per SD"
        section.table(_rows(tables["regression"]), caption)
    people = _rows(tables["participants"])
    if partial := sum(row["Status"] == "single traits only" for row in people):
        section.cautions.append(
            f"Correlations and modes leave out {counted(partial, 'participant')} who lack some "
            "traits (group/heritability/group_participants.tsv)."
        )
    left_out = [
        {"Participant": row["Participant id"], "Reason": row["Reason"]}
        for row in people
        if row["Status"] == "left out"
    ]
    if left_out:
        reasons = Counter(row["Reason"] for row in left_out).most_common()
        summary = listing((f"{reason} ({count})" for reason, count in reasons), 4)
        section.cautions.append(f"{counted(len(left_out), 'participant')} left out: {summary}.")
        section.table(left_out, "Left out (group/heritability/group_participants.tsv)")
    _describe(section, settings, facts)
    return section


def _add_findings(section: Section, rows: list[dict[str, Any]]) -> None:
    first, single = rows[0], [row for row in rows if row["Trait"] != "all"]
    section.findings.append(
        f"Over {counted(len(single), 'trait')} of {counted(int(first['N']), 'participant')}, "
        f"heritability is {_span(first['Heritability'], first['Lower'], first['Upper'])}."
    )
    if len(single) > 1:
        found = sum(row["P fdr"] <= 0.05 for row in single)
        section.findings[0] += f" Heritable at a false discovery rate of 5%: {found or 'none'}."


def _add_cautions(
    section: Section, facts: Mapping[str, Any], rows: list[dict[str, Any]], joint: Sequence[str]
) -> None:
    doubtful = [row["Trait"] for row in rows if row["Trait"] in joint and not row["P fdr"] <= 0.05]
    if doubtful and len(joint) > 1:
        section.cautions.append(
            f"No heritability is shown for {listing(doubtful, 6)}. The joint fit gives such traits "
            "genetic variance by chance, so do not read their genetic correlations or loadings."
        )
    if not as_settings(facts["Settings"]).shared_environment:
        section.cautions.append(
            "The model has no shared environment, so whatever else makes relatives alike counts as "
            "genetic. heritability.shared_environment adds it."
        )
    if facts["Participants"] < 20 * len(joint) and len(joint) > 1:
        section.cautions.append(
            "With fewer than 20 participants per trait, the joint fit's covariances are biased "
            "towards equal parts, its canonical correlations upwards, and its intervals are rough."
        )


def _add_heritabilities(section: Section, rows: list[dict[str, Any]]) -> None:
    shown = rows[:_MOST_TRAITS]
    figure, (axes,) = panels(height=1.1 + 0.2 * len(shown), width=7)
    places = np.arange(len(shown))
    series = [("Genetic", "Heritability", "Lower", "Upper")]
    series += [("Shared environment", "Shared", "Shared lower", "Shared upper")] * (
        "Shared" in rows[0]
    )
    for offset, (name, *keys) in zip((0, 0.3), series):
        value, lower, upper = (np.array([row[key] for row in shown]) for key in keys)
        (dots,) = axes.plot(value, places + offset, "o", ms=4, label=name)
        axes.hlines(places + offset, lower, upper, color=dots.get_color())
    names = [
        str(row["Trait"])[:30]
        if row["Trait"] != "all"
        else f"all {row['Block'].replace('all', 'traits')}"
        for row in shown
    ]
    axes.set_yticks(places, names)
    axes.set(xlim=(-0.02, 1.02), ylim=(len(shown), -1), xlabel="Share of variance", ylabel="Trait")
    figure.legend(loc="outside upper right", ncols=2)
    section.figure(
        figure,
        "Heritability of the standardised traits together, then of each"
        f"{f' of the first {len(shown)}' if len(rows) > len(shown) else ''}. Lines are 95% "
        "intervals. 0 means that relatives are no more alike than strangers.",
    )
    section.table(rows, "Shares of variance (group/heritability/group_heritability.tsv)", True)


def _add_covariances(section: Section, covariances: Mapping[str, tuple[Array, list[str]]]) -> None:
    figure, grid = panels(1, len(covariances), height=3.8)
    spread = np.sqrt(sum(np.diag(matrix) for matrix, _ in covariances.values()))
    for axes, (part, (matrix, names)) in zip(grid, covariances.items()):
        image = axes.imshow(matrix / np.outer(spread, spread), "RdBu_r", vmin=-1, vmax=1)
        axes.set(title=part.capitalize(), xlabel="Trait", ylabel="Trait")
        if len(names) <= 24:
            short = [name[:16] for name in names]
            axes.set_xticks(range(len(names)), short, rotation=90, fontsize=7)
            axes.set_yticks(range(len(names)), short, fontsize=7)
    figure.colorbar(image, ax=list(grid), label="Covariance (SD x SD)", shrink=0.8)
    section.figure(
        figure,
        "The parts of the traits' correlation matrix in the joint fit: the panels add up to it. A "
        "coloured cell off the diagonal is a pair that varies together for that reason. With many "
        "traits the genetic diagonal overstates heritability.",
    )


def _add_modes(section: Section, rows: list[dict[str, Any]], modes: Sequence[Mode]) -> None:
    section.heading("Modes")
    if rows[0]["Measure"] == "canonical correlation":
        first = _span(rows[0]["Value"], rows[0]["Lower"], rows[0]["Upper"])
        section.findings.append(
            f"In the first genetic mode, shape and connectivity have a regularised canonical "
            f"correlation of {first}."
        )
        section.cautions.append(
            "A canonical correlation is a maximum, so it lies above 0 even where shape and "
            "connectivity are unrelated. Its interval lies too high as well: it misses the true "
            "value in more than 5% of studies, and is no test."
        )
    section.table(rows, "The strength of each mode, with 95% intervals")
    for mode in modes:
        if mode.hemispheres:
            section.figure(
                mode_figure(mode.hemispheres),
                f"{mode.title}: shape, seen from the side. Red lies outside the mean shape and "
                "blue inside it.",
            )
        if mode.matrices:
            low, _, high = mode.matrices
            figure, grid = panels(1, 3, height=2.8)
            top = float(np.abs([np.triu(low, 1), np.triu(high, 1)]).max())
            for axes, matrix, title in zip(
                grid, (low, high, high - low), ("-3 SD", "+3 SD", "Difference")
            ):
                show_matrix(axes, matrix, mode.regions, title, "Covariance (SD x SD)", False, True)
            for axes in grid[:2]:
                axes.images[0].set_clim(-top, top)
            section.figure(
                figure,
                f"{mode.title}: connectivity at both ends. In the difference, red connections "
                "strengthen towards +3 SD and blue ones weaken. Chance alone draws a pattern too: "
                "see the intervals in the tables below.",
            )


def _add_recovery(section: Section, found: Recovery) -> None:
    if sum(found.similarities()) < 0:
        flipped = [[pair[0], -pair[1]] for pair in (found.displacements, found.logarithms)]
        found = replace(found, displacements=flipped[0], logarithms=flipped[1])
    shape, connectivity = found.similarities()
    section.recovered.append(
        f"The first genetic mode matches the planted one with a cosine of {shape:.2f} in shape and "
        f"{connectivity:.2f} in connectivity (1 is exact)."
    )
    cuts = np.cumsum([len(surface.points) for surface in found.mean])[:-1]
    sides = zip(found.mean, *(np.split(change, cuts) for change in found.displacements))
    rows = [
        [(mean, outward(mean.points, mean.triangles, change)) for change in changes]
        for mean, *changes in sides
    ]
    section.figure(
        surface_figure(rows, ("planted", "recovered"), "Outward, per SD (mm)"),
        "The planted genetic mode of shape beside the recovered one. The colours should match.",
    )
    figure, grid = panels(1, 2)
    top = float(np.abs(found.logarithms).max())
    for axes, matrix, title in zip(grid, found.logarithms, ("Planted", "Recovered")):
        show_matrix(axes, matrix, found.regions, title, "Log covariance, per SD", False, True)
        axes.images[0].set_clim(-top, top)
    section.figure(figure, "The same mode in connectivity, as the change of the matrix logarithm.")


def _describe(section: Section, settings: "FitSettings", facts: Mapping[str, Any]) -> None:
    counts = facts["Components"]
    if "connectivity" in counts:
        section.method(
            "Each participant's standardised runs were pooled into one covariance matrix, with "
            f"Ledoit-Wolf shrinkage for {facts['Shrunk'] or 'none'} of them, and mapped to "
            "log-Euclidean coordinates (Arsigny et al. 2006).",
            _ARSIGNY,
        )
    traits = ["log size"] * ("shape" in counts)
    traits += [f"{counted(n, 'principal component')} of {block}" for block, n in counts.items()]
    traits += facts["TableTraits"]
    shared = ", shared environmental" if settings.shared_environment else ""
    source = "a given matrix" if settings.relatedness else "the pedigree"
    section.method(
        f"The covariance of {listing(traits, 30)} was split into additive genetic{shared} and "
        f"unique environmental parts by multi-trait REML (Lila and Aston 2022), with relatedness "
        f"from {source} and fixed effects for {listing(facts['FixedEffects'], 99)}.",
        LILA,
    )
    for sentence in facts.get("Covariates", ()):
        section.method(sentence)
    section.method(
        "Each trait's heritability came from its own REML fit to everyone who had it, with a "
        "profile-likelihood interval and a likelihood-ratio test, adjusted over traits for the "
        "false discovery rate. The overall figure is one share fitted to all standardised traits, "
        "with the likelihood scaled to their effective number."
    )
    if len(counts) == 2:
        section.method(f"Canonical modes were regularised with a ridge of {settings.ridge:g}.")
    if facts["Resampling"]:
        how = {"families": f"resamples of {facts['Families']} families"}
        section.method(
            f"The joint fit's symmetric 95% bootstrap intervals come from {settings.bootstrap} "
            f"{how.get(facts['Resampling'], 'simulations from the fitted model')}."
        )
