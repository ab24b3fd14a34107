"""Values of sensors over the time from an event. The features run sensor after sensor."""

import numpy as np
from matplotlib.figure import Figure

from brainloom.arrays import Array
from brainloom.io.spaces import Space
from brainloom.report.figures import panels

_MOST_NAMES = 32


def follows_events(space: Space) -> bool:
    return bool(np.ptp(np.asarray(space.positions)[:, 2]) > 0)


def sensors_at(space: Space, feature: int) -> tuple[float, Space, Array]:
    """A feature's time, the space of the sensors alone, and their features at that time."""
    positions = np.asarray(space.positions)
    time = float(positions[feature, 2])
    rows = np.flatnonzero(positions[:, 2] == time)
    names = [space.names[row].rpartition(" at ")[0] for row in rows]
    return time, Space("vector", names, positions=positions[rows]), rows


def over_time(space: Space, values: Array, marked: Array, label: str) -> tuple[Figure, str]:
    """An image with a row for each sensor, and how to read it."""
    scalp = sensors_at(space, 0)[1]
    count = len(scalp.names)
    times = np.asarray(space.positions)[: len(values) // count, 2]
    order = np.argsort(-np.asarray(scalp.positions)[:, 1], kind="stable")
    marks = marked.reshape(count, -1)[order]
    half_step = (times[1] - times[0]) / 2
    top = np.abs(values).max() or 1
    figure, (axes,) = panels(height=4.4, width=9.6)
    image = axes.imshow(
        values.reshape(count, -1)[order],
        "RdBu_r",
        vmin=-top,
        vmax=top,
        alpha=np.where(marks | ~marks.any(), 1, 0.3),
        aspect="auto",
        interpolation="nearest",
        extent=(times[0] - half_step, times[-1] + half_step, count - 0.5, -0.5),
    )
    named = np.arange(0, count, -(-count // _MOST_NAMES))
    axes.set_yticks(named, [scalp.names[row] for row in order[named]], fontsize=7)
    axes.set(xlabel="Time from the event (s)", ylabel="Sensor")
    figure.colorbar(image, ax=axes, label=label, shrink=0.8)
    text = "Colours are paled where it is not" if marked.any() else "Nothing here is"
    return figure, f"A row is a sensor, from the front of the head to the back. {text} significant."
