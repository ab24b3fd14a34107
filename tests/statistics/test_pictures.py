"""A planted peak is drawn where it lies."""

import numpy as np

from brainloom.io.spaces import Part, Space
from brainloom.report.brains import on_the_brain


def test_slices_pass_through_the_peak_of_a_grid_that_is_stored_right_to_left():
    affine = np.array([[-3.0, 0, 0, 30], [0, 2, 0, -20], [0, 0, 4, -8], [0, 0, 0, 1]])
    part = Part("", (20, 22, 12), np.arange(20 * 22 * 12), affine)
    values = 5 * np.exp(-np.sum((part.positions() - [-12, 6, 16]) ** 2, axis=1) / 80)
    ((figure, _),) = on_the_brain(Space("map", parts=[part]), values, values > 3, "t")
    titles = [axes.get_title() for axes in figure.axes[:3]]
    assert titles == ["x = -12 mm", "y = 6 mm", "z = 16 mm"]


def test_the_sensors_of_the_strongest_edge_are_named():
    places = np.c_[np.random.default_rng(0).uniform(-1, 1, (8, 2)), np.zeros(8)]
    space = Space("matrix", list("ABCDEFGH"), positions=places, sensor_pairs=np.empty((0, 2), int))
    source, target = space.ends()
    values = 4.0 * ((source == 2) & (target == 5))
    ((figure, _),) = on_the_brain(space, values, values > 0, "t")
    named = {text.get_text(): list(text.xy) for text in figure.axes[0].texts}
    assert named == {"C": list(places[2, :2]), "F": list(places[5, :2])}
