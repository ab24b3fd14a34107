"""The figures of the report's section on statistics."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from brainloom.areas.statistics.wording import groups_of
from brainloom.arrays import Array, seeded
from brainloom.io.profiles import Profile
from brainloom.io.sessions import session_order
from brainloom.io.spaces import Space
from brainloom.report.designs import figure_title
from brainloom.report.figures import COLOURS, panels, show_matrix

Columns = Mapping[str, Array]
Slopes = Sequence[Sequence[float]]  # by feature and group, from `trends`


def matrix_figure(space: Space, table: Columns, marked: Array, statistic: str) -> Figure:
    """Draw the statistic as a matrix, with dots at `marked`, beside a histogram of the p-values."""
    figure, (left, right) = panels(1, 2, height=3.7)
    matrix = space.matrix(table["statistic"])
    show_matrix(left, matrix, space.names, "", statistic, space.directed, statistic == "t")
    if space.sensor_pairs is not None:
        left.set(xlabel="Sensor", ylabel="Sensor")
    source, target = space.ends()
    left.plot(target[marked] + 1, source[marked] + 1, "k.", markersize=2.5)
    p = table["p"][np.isfinite(table["p"])]
    right.hist(p, bins=20, range=(0, 1))
    right.axhline(len(p) / 20, color="black", linewidth=0.8)
    right.set(xlabel="Uncorrected p", ylabel="Edges")
    return figure


def profile_figure(profiles: Sequence[Profile], table: Columns, marked: Array) -> Figure:
    """Draw the effect with its interval at each position of each profile; for an F test, F."""
    columns = min(len(profiles), 3)
    figure, axes = panels(math.ceil(len(profiles) / columns), columns, height=2.7)
    has_interval = "lower" in table
    for panel, profile in zip(axes, profiles):
        features = profile.features
        positions = profile.positions
        values = table["effect" if has_interval else "statistic"][features]
        if has_interval:
            interval = table["lower"][features], table["upper"][features]
            panel.fill_between(positions, *interval, color=COLOURS[0], alpha=0.2, linewidth=0)
        panel.plot(positions, values, color=COLOURS[0])
        panel.plot(positions[marked[features]], values[marked[features]], "k.", markersize=4)
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set(xlabel="Position", ylabel="Effect" if has_interval else "F", title=profile.name)
    for panel in axes[len(profiles) :]:
        panel.set_visible(False)
    return figure


def _cells(people: Columns, facts: Mapping[str, Any]) -> dict[str, Array]:
    """Return the rows of each group; in an interaction, of each combination of groups."""
    groups = groups_of(people, facts["Levels"])
    if "crossed" not in people:
        return groups
    cells = {}
    for crossed_level in facts["CrossedLevels"]:
        for level, rows in groups.items():
            in_cell = people["crossed"][rows] == crossed_level
            cells[f"{level[:14]}\n{crossed_level[:14]}"] = rows[in_cell]
    return cells


def _colour(number: int, facts: Mapping[str, Any]) -> str:
    """Return a cell's colour. Cells of one group share it across the levels of an interaction."""
    groups = max(len(facts["Levels"]), 1)
    group = number % groups
    return COLOURS[group % len(COLOURS)]


def _label(panel: Any, feature: str, facts: Mapping[str, Any]) -> None:
    units = f" ({facts['Units']})" if facts["Units"] else ""
    panel.set_title(textwrap.fill(feature, 32), fontsize=8)
    panel.set_ylabel(("Difference" if facts["Paired"] else "Value") + units)


def _draw_line(panel: Any, x: Array, values: Array, slope: float, colour: str) -> None:
    """Draw the line with this slope through the points' mean."""
    ends = np.array([x.min(), x.max()])
    panel.plot(ends, values.mean() + slope * (ends - x.mean()), color=colour, linewidth=2)


def points_figure(people: Columns, facts: Mapping[str, Any], slopes: Slopes) -> Figure:
    """Draw each participant as a point, in a panel for each of the strongest features."""
    figure, axes = panels(1, len(facts["Strongest"]), height=2.8)
    cells = _cells(people, facts)
    for number, (panel, feature) in enumerate(zip(axes, facts["Strongest"]), 1):
        values = people[f"strongest_{number}"]
        for place, (level, members) in enumerate(cells.items()):
            rows = members[np.isfinite(values[members])]
            colour = _colour(place, facts)
            if "slope" in people:
                x = people["slope"][rows]
                _draw_line(panel, x, values[rows], slopes[number - 1][place], colour)
            else:
                x = place + seeded(0).uniform(-0.15, 0.15, len(rows))
                panel.hlines(values[rows].mean(), place - 0.3, place + 0.3, color=colour)
            style = {"color": colour, "markersize": 3.5, "alpha": 0.7, "label": level}
            panel.plot(x, values[rows], "o", **style)
        if "slope" in people:
            panel.set_xlabel(figure_title(facts["Settings"]["slope"]))
        else:
            panel.set_xticks(range(len(cells)), [name[:29] for name in cells])
            panel.set_xlabel(facts["Settings"]["column"] if "group" in people else "")
        if len(cells) == 1 and "slope" not in people:
            panel.axhline(0, color="black", linewidth=0.8)
        _label(panel, feature, facts)
    if "slope" in people and len(cells) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def courses_figure(people: Columns, facts: Mapping[str, Any], slopes: Slopes) -> Figure:
    """Draw each participant's visits as a line, in a panel for each of the strongest features."""
    figure, axes = panels(1, len(facts["Strongest"]), height=2.8)
    groups = groups_of(people, facts["Levels"])
    sessions = sorted(set(people["session"].tolist()), key=session_order)
    x = people.get("slope")
    if x is None:
        x = np.array([sessions.index(name) for name in people["session"].tolist()], float)
    for number, (panel, feature) in enumerate(zip(axes, facts["Strongest"]), 1):
        values = people[f"strongest_{number}"]
        for place, (level, members) in enumerate(groups.items()):
            rows = members[np.isfinite(values[members])]
            colour = _colour(place, facts)
            participants = people["participant_id"][rows]
            points = np.column_stack([x[rows], values[rows]])
            next_person_starts = np.flatnonzero(participants[1:] != participants[:-1]) + 1
            courses = np.split(points, next_person_starts)
            panel.add_collection(LineCollection(courses, colors=colour, linewidths=0.6, alpha=0.4))
            panel.plot(*points.T, "o", color=colour, markersize=2.5, alpha=0.6, label=level)
            if "slope" in people:
                slope = slopes[number - 1][place]
                line_colour = colour if len(groups) > 1 else "black"
                _draw_line(panel, x[rows], values[rows], slope, line_colour)
        if "slope" in people:
            panel.set_xlabel(figure_title(facts["Settings"]["slope"]))
        else:
            step = math.ceil(len(sessions) / 8)
            panel.set_xticks(range(0, len(sessions), step), [name[:8] for name in sessions[::step]])
            panel.set_xlabel("Session")
        _label(panel, feature, facts)
    if len(groups) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure
