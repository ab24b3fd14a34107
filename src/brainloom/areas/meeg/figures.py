"""Maps of the scalp."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from brainloom.arrays import Array
from brainloom.meeg.sensors import Sensors
from brainloom.report.figures import panels

MAP_CAPTION = (
    "Maps show the head from above with the nose up, each scaled to its own peak; red is positive "
    "and blue negative."
)
THESIS = (
    "Sedlar S (2022). Domain specific convolutional neural networks for dMRI and M/EEG signal "
    "analysis. PhD thesis, Université Côte d'Azur."
)


def grid(rows: int, widths: list[float], height: float) -> tuple[Figure, Array]:
    figure, axes = panels(rows, len(widths), height + 0.4 / rows, width_ratios=widths)
    return figure, axes.reshape(rows, -1)


def show_topography(
    axes: Any, values: Array, sensors: Sensors, ends: tuple[float, float] | None = None
) -> Any:
    """Planar gradiometers are combined per site. Without a layout, the weights are bars.

    With `ends`, the values are amounts on that scale, and not weights. Returns the image, if
    there is one.
    """
    if not sensors.located or len(np.unique(sensors.positions.round(4), axis=0)) < 6:
        axes.bar(np.arange(1, len(values) + 1), values)
        axes.set(xlabel="Channel number", ylabel="Value" if ends else "Weight")
        return None
    from scipy.interpolate import RBFInterpolator

    points, site = np.unique(sensors.flattened().round(3), axis=0, return_inverse=True)
    if sensors.kind == "grad" and not ends:
        values = np.sqrt(np.bincount(site, values**2))
    else:
        values = np.bincount(site, values) / np.bincount(site)
    radius = 1.05 * max(np.hypot(*points.T).max(), 1)
    line = np.linspace(-radius, radius, 40)
    plane = np.stack(np.meshgrid(line, line), axis=2).reshape(-1, 2)
    field = RBFInterpolator(points, values, kernel="linear")(plane).reshape(40, 40)

    largest = np.abs(values).max() or 1
    low, high = ends or (-largest, largest)
    is_signed = low == -high
    image = axes.imshow(
        field,
        "RdBu_r" if is_signed else "viridis",
        vmin=low,
        vmax=high,
        origin="lower",
        extent=(-radius, radius) * 2,
        interpolation="bilinear",
    )
    image.set_clip_path(draw_head(axes, radius))
    axes.plot(*points.T, "k.", markersize=1)
    return image


def show_known_values(axes: Any, values: Array, sensors: Sensors, ends: tuple[float, float]) -> Any:
    """Draw as `show_topography` does, without the sensors whose value is missing."""
    rows = np.flatnonzero(np.isfinite(values))
    names = [sensors.names[row] for row in rows]
    known = Sensors(sensors.kind, names, sensors.positions[rows])
    return show_topography(axes, values[rows], known, ends)


def draw_head(axes: Any, radius: float) -> Any:
    """Draw the head's outline and its nose, and return the circle."""
    circle = axes.add_patch(Circle((0, 0), radius, fill=False, linewidth=0.8))
    nose_x = np.array([-0.13, 0, 0.13]) * radius
    nose_y = np.array([0.99, 1.12, 0.99]) * radius
    axes.plot(nose_x, nose_y, "k", lw=0.8)
    axes.set(xlim=(-1.05 * radius, 1.05 * radius), ylim=(-1.05 * radius, 1.15 * radius), aspect=1)
    axes.set_axis_off()
    return circle
