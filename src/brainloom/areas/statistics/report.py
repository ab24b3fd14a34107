"""The report's section on statistics."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from brainloom.areas.statistics import wording
from brainloom.areas.statistics.study import strongest
from brainloom.arrays import Array, seeded
from brainloom.config.values import as_settings
from brainloom.errors import counted, listing
from brainloom.io.columns import read_columns
from brainloom.io.files import about
from brainloom.io.measures import Stored
from brainloom.io.spaces import Space
from brainloom.io.tree import entity
from brainloom.report.brains import on_the_brain
from brainloom.report.figures import COLOURS, panels, show_matrix
from brainloom.report.section import Section

ALPHA = 0.05
_FEWEST_DRAWN, _MOST_DRAWN = 3, 12
_NOUNS = {"vector": "feature", "matrix": "edge", "map": "place"}
Columns = Mapping[str, Array]


@dataclass(frozen=True)
class Result:
    tests: Path
    participants: Path
    clusters: Path | None
    measure: Stored

    @property
    def name(self) -> str:
        scope = [entity(self.tests, key) for key in ("task", "cond")]
        return self.measure.title + (f" ({', '.join(filter(None, scope))})" if any(scope) else "")


def _significant(table: Columns) -> Array:
    """After any of the corrections for the family-wise error."""
    return np.any(
        [table[p] <= ALPHA for p in ("p_fwe", "p_cluster", "p_tfce") if p in table], axis=0
    )


def _summary_row(result: Result) -> dict[str, Any]:
    table = read_columns(result.tests)
    row = {
        "measure": result.name,
        "n": int(table["n"].max()),
        "features": int(np.isfinite(table["p"]).sum()),
    }
    row["least family-wise p"] = np.nanmin(table["p_fwe"], initial=1)
    for column, title in {
        "p_fwe": "family-wise",
        "p_fdr": "by FDR",
        "p_cluster": "in clusters",
        "p_tfce": "by TFCE",
    }.items():
        if column in table:
            row[f"significant {title}"] = int(np.sum(table[column] <= ALPHA))
    return row


def _any_found(row: Mapping[str, Any]) -> bool:
    return any(count for key, count in row.items() if key.startswith("significant"))


def _finding(name: str, question: str, rows: Sequence[Mapping[str, Any]]) -> str:
    found, start = (
        [row["measure"] for row in rows if _any_found(row)],
        f"Contrast {name}, {question}:",
    )
    if not found:
        least = min(row["least family-wise p"] for row in rows)
        return (
            f"{start} nothing is significant after correction (least family-wise p = {least:.2g})."
        )
    share = f"{len(found)} of {counted(len(rows), 'measure')}"
    return f"{start} after correction, significant in {share}: {listing(found, 4)}."


def statistics_section(results: Sequence[Result]) -> Section:
    section = Section("Statistics")
    names, found = dict.fromkeys(str(entity(one.tests, "contrast")) for one in results), []
    for name in names:
        own = [one for one in results if entity(one.tests, "contrast") == name]
        found += [name] * _add_contrast(section, name, own)
    if len(names) > 1:
        which = f"{len(found)} of {len(names)} contrasts ({listing(found, 4)})"
        which = which if found else f"none of the {len(names)} contrasts"
        section.findings.insert(0, f"After correction, an effect is significant in {which}.")
    if results:
        settings = as_settings(about(results[0].tests)["Settings"])
        forms = {one.measure.space.form for one in results if one.clusters}
        enhanced = any("tfce" in read_columns(one.tests, 0) for one in results)
        text, references = wording.corrections(settings, forms, enhanced)
        section.method(text, *references)
        if forms:
            section.cautions.append(
                "A significant cluster says that there is an effect somewhere in it, not at "
                "each of its features."
            )
    if len(results) > 1:
        section.cautions.append(
            f"Each of the {len(results)} tables is corrected by itself. To keep the error at 5% "
            f"over all of them, ask for p < {ALPHA / len(results):.2g}, or name one measure and "
            "one correction before you look."
        )
    return section


def _add_contrast(section: Section, name: str, results: Sequence[Result]) -> bool:
    """Returns whether anything is significant."""
    facts, rows = [about(one.tests) for one in results], list(map(_summary_row, results))
    question = wording.question(facts[0])
    section.heading(f"Contrast {name}: {question}")
    for text, references in dict(wording.design(one, name) for one in facts).items():
        section.text(text)
        section.method(text, *references)
    cohorts: dict[str, list[Result]] = {}
    for result, one in zip(results, facts):
        cohorts.setdefault(str(one["Participants"]), []).append(result)
    for own in cohorts.values():
        people = max(
            (read_columns(one.participants) for one in own), key=lambda one: "mean_fd" in one
        )
        left_out = about(own[0].tests)["LeftOut"]
        caption = f"Who takes part in the tests of {listing((one.name for one in own), 4)}."
        caption += f" Left out: {listing(left_out)}." if left_out else ""
        slope = facts[0]["Settings"]["slope"]
        section.table(wording.cohort_rows(people, about(own[0].tests)["Levels"], slope), caption)
    section.table(rows, "How many features are significant at 5%, by each correction.")
    section.findings.append(_finding(name, question, rows))
    order = np.argsort([row["least family-wise p"] for row in rows], kind="stable")
    drawn = [
        number
        for rank, number in enumerate(order[:_MOST_DRAWN])
        if _any_found(rows[number]) or rank < _FEWEST_DRAWN
    ]
    if len(drawn) < len(rows):
        section.text(f"The {len(drawn)} measures with the clearest results are drawn below.")
    for number in drawn:
        _add_measure(section, results[number], facts[number], name)
    return any(map(_any_found, rows))


def _add_measure(section: Section, result: Result, facts: Mapping[str, Any], name: str) -> None:
    table, space, statistic = read_columns(result.tests), result.measure.space, facts["Statistic"]
    if not facts["Strongest"]:
        return
    marked, what = _significant(table), f"{statistic} for {wording.question(facts)}"
    section.heading(f"{result.name[0].upper()}{result.name[1:]}: contrast {name}")
    drawn = list(on_the_brain(space, table["statistic"], marked, statistic))
    for figure, text in drawn:
        section.figure(figure, f"{what}. {text}")
    if space.form == "matrix":
        section.figure(
            _matrix_figure(space, table, marked, statistic),
            f"Left: {what}{'; dots mark significant edges' * bool(marked.any())}. Right: without "
            "any effect, the p-values would lie around the line.",
        )
    people = read_columns(result.participants)
    section.figure(
        _points_figure(people, facts),
        "The strongest effects, with each participant as a point and without adjustment for "
        "covariates. Having been picked from many, they overstate the effect.",
    )
    units = f" ({facts['Units']})" if facts["Units"] else ""
    titles = {
        "feature": _NOUNS[space.form],
        "n": "n",
        "effect": f"effect{units}",
        "lower": "95% from",
        "upper": "to",
    }
    titles |= {
        "statistic": statistic,
        "p": "p",
        "p_fwe": "family-wise p",
        "p_fdr": "FDR q",
        "p_tfce": "TFCE p",
    }
    rows = [
        {title: table[key][row].item() for key, title in titles.items() if key in table}
        for row in strongest(table["statistic"], 10)
    ]
    section.table(
        rows, f"The strongest effects. Intervals are not corrected. All: {result.tests.name}."
    )
    if result.clusters and len((found := read_columns(result.clusters, 5))["size"]):
        rows = [dict(zip(found, row)) for row in zip(*(own.tolist() for own in found.values()))]
        section.table(
            rows, f"The largest clusters, each with its peak. All: {result.clusters.name}."
        )


def _matrix_figure(space: Space, table: Columns, marked: Array, statistic: str) -> Figure:
    figure, (left, right) = panels(1, 2, height=3.7)
    show_matrix(
        left,
        space.matrix(table["statistic"]),
        space.names,
        "",
        statistic,
        space.directed,
        statistic == "t",
    )
    if space.sensor_pairs is not None:
        left.set(xlabel="Sensor", ylabel="Sensor")
    source, target = (end[marked] + 1 for end in space.ends())
    left.plot(target, source, "k.", markersize=2.5)
    right.hist(tested := table["p"][np.isfinite(table["p"])], bins=20, range=(0, 1))
    right.axhline(len(tested) / 20, color="black", linewidth=0.8)
    right.set(xlabel="Uncorrected p", ylabel="Edges")
    return figure


def _points_figure(people: Columns, facts: Mapping[str, Any]) -> Figure:
    figure, axes = panels(1, len(facts["Strongest"]), height=2.8)
    groups = people.get("group", np.full(len(people["participant_id"]), "all"))
    levels = facts["Levels"] if "group" in people else ["all"]
    for number, (panel, feature) in enumerate(zip(axes, facts["Strongest"]), 1):
        values = people[f"strongest_{number}"]
        for place, level in enumerate(levels):
            own, colour = (groups == level) & np.isfinite(values), COLOURS[place % len(COLOURS)]
            if "slope" in people:
                across, ends = people["slope"][own], np.sort(people["slope"][own])[[0, -1]]
                line = np.polyval(np.polyfit(across, values[own], 1), ends)
            else:
                across, ends = (
                    place + seeded(0).uniform(-0.15, 0.15, own.sum()),
                    place + np.array([-0.3, 0.3]),
                )
                line = np.full(2, values[own].mean())
            panel.plot(
                across, values[own], "o", color=colour, markersize=3.5, alpha=0.7, label=level
            )
            panel.plot(ends, line, color=colour)
        if "slope" in people:
            panel.set_xlabel(facts["Settings"]["slope"])
        else:
            panel.set_xticks(range(len(levels)), [level[:14] for level in levels])
            panel.set_xlabel(facts["Settings"]["column"] if "group" in people else "")
        if len(levels) == 1 and "slope" not in people:
            panel.axhline(0, color="black", linewidth=0.8)
        panel.set_title(textwrap.fill(feature, 32), fontsize=8)
        panel.set_ylabel(
            ("Difference" if facts["Paired"] else "Value")
            + f" ({facts['Units']})" * bool(facts["Units"])
        )
    if "slope" in people and len(levels) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure
