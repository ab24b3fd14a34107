"""The evidence that atoms recur, for the report's section on atoms."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from brainloom.areas.meeg.models import Dictionary
from brainloom.errors import counted, listing
from brainloom.meeg.ocular import OTHER
from brainloom.report.figures import panels
from brainloom.report.section import Section

_MOST_ATOMS = 12
_COLUMNS = 4


def verdict(dictionaries: Sequence[Dictionary]) -> str:
    rows = [row for dictionary in dictionaries for row in dictionary.label_rows()]
    accepted = [row for row in rows if row["found"]]
    text = (
        f"Of {counted(len(rows), 'atom')}, {len(accepted) or 'none'} passed both tests, of "
        "recurring beyond a surrogate and of repeating between halves"
    )
    if not accepted or len(dictionaries) > 1:
        return f"{text}."
    names = []
    for row in accepted:
        peak = f"{row['peak_frequency']:.0f} Hz at {row['peak_channel']}"
        names.append(f"{row['atom']} ({peak if row['label'] == OTHER else row['label']})")
    return f"{text}: {listing(names, _MOST_ATOMS)}."


def _correlations_figure(dictionary: Dictionary) -> Figure:
    figure, (matrix, histogram) = panels(1, 2, 3.2)
    correlations = dictionary.correlations()
    edges = (0.5, len(correlations) + 0.5, len(correlations) + 0.5, 0.5)
    image = matrix.imshow(correlations, vmin=0, vmax=1, extent=edges)
    matrix.set(xlabel="Atom", ylabel="Atom")
    matrix.locator_params(integer=True)
    figure.colorbar(image, ax=matrix, label="Correlation")
    histogram.hist(correlations[np.triu_indices(len(correlations), 1)], 20, (0, 1))
    histogram.set(xlabel="Correlation", ylabel="Pairs of atoms")
    histogram.locator_params("y", integer=True)
    return figure


def _activity_figure(dictionary: Dictionary) -> Figure:
    names = dictionary.names[:_MOST_ATOMS]
    figure, axes = panels(-(-len(names) // _COLUMNS), _COLUMNS, 1.9)
    for number, (name, panel) in enumerate(zip(names, axes)):
        for data, activity in dictionary.notes["activity"].items():
            label = data.replace("_", " ")
            panel.plot(dictionary.notes["activity_times"], activity[number], label=label)
        panel.set(title=name, xlabel="Start in the trial (s)", ylabel="Mean activation")
        panel.set_ylim(bottom=0)
    for panel in axes[len(names) :]:
        panel.set_visible(False)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def add_evidence(section: Section, dictionary: Dictionary, of_group: bool) -> None:
    if "evidence" in dictionary.notes:
        section.table(
            dictionary.label_rows(),
            "An atom is found if it fits held-out data better than noise of the same spectra "
            "(p_recurs of at most 0.05), and if both halves of the training data rebuild it "
            "(repeatability of at least 0.8). Describe no other as a waveform of the brain.",
            of_group=of_group,
        )
        section.figure(
            _activity_figure(dictionary),
            f"Activations averaged over the {dictionary.notes['held_out']} that the atoms were "
            "learned from, and over those that were held out. Curves that agree show that an atom "
            "serves new data as well. Weak activations count here too.",
            of_group=of_group,
        )
    if len(dictionary.spatial) > 1:
        section.figure(
            _correlations_figure(dictionary),
            "How alike the atoms are, at the shift in time where they match best. A pair near 1 "
            "describes one source twice.",
            of_group=of_group,
        )
