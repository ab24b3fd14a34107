"""The learning curves of any network."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from brainloom.learning.curves import Curves
from brainloom.report.figures import COLOURS, panels, plain_log_axis

CURVES_CAPTION = (
    "Learning curves: the loss on the training data and on the validation data after each epoch. "
    "The dot marks the epoch whose weights were kept, and dotted lines mark where the learning "
    "rate was lowered because validation had stalled. A validation loss that still falls at the "
    "right edge asks for more epochs; one that rises while the training loss falls shows "
    "overfitting."
)


def learning_curves(curves: Mapping[str, Curves], loss: str = "Loss") -> Figure:
    """A panel per training run, titled by its key. `loss` labels the axis, with any unit."""
    columns = min(len(curves), 3)
    figure, axes = panels(math.ceil(len(curves) / columns), columns, height=2.8)
    for panel, (title, run) in zip(axes, curves.items()):
        epochs = np.arange(1, len(run.training) + 1)
        panel.plot(epochs, run.training, color=COLOURS[0], label="Training")
        panel.plot(epochs, run.validation, color=COLOURS[1], label="Validation")
        panel.plot(run.best_epoch + 1, run.validation[run.best_epoch], "o", color=COLOURS[1])
        for epoch in run.drops:
            panel.axvline(epoch + 1.5, color="grey", linestyle=":", linewidth=0.8)
        values = np.array(run.training + run.validation)
        if np.nanmin(values) > 0 and np.nanmax(values) > 100 * np.nanmin(values):
            panel.set_yscale("log")
            plain_log_axis(panel.yaxis)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set(title=title, xlabel="Epoch", ylabel=loss)
    axes[0].legend()
    for panel in axes[len(curves) :]:
        panel.set_visible(False)
    return figure
