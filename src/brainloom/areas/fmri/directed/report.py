"""The report's section on directed networks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.areas.fmri.directed.figures import MOST_LINKS, Drawing, on_glass_brain, on_rings
from brainloom.areas.fmri.measures import region_positions
from brainloom.areas.fmri.report_connectivity import HYVARINEN, in_order
from brainloom.arrays import Array
from brainloom.errors import counted
from brainloom.fmri.directions import LEAST_AGREEMENT
from brainloom.io.columns import read_columns
from brainloom.io.files import read_sidecar
from brainloom.io.tables import read_matrix
from brainloom.io.tree import entity
from brainloom.report.brains import in_mni
from brainloom.report.section import Section

if TYPE_CHECKING:
    from brainloom.areas.fmri.settings import FmriSettings

_SANCHEZ_ROMERO = (
    "Sanchez-Romero R, Ramsey JD, Zhang K, Glymour MRK, Huang B, Glymour C (2019). Estimating "
    "feedforward and feedback effective connections from fMRI time series: assessments of "
    "statistical methods. Network Neuroscience 3:274-306."
)
_TITLES = {"p_link": "link, family-wise p", "p_direction": "direction, FDR p"}
_CAUTIONS = [
    "A link is direct only among the regions that were analysed. A driver outside them makes "
    "a link, and can make it look like a loop.",
    "An arrow from lag alone can come from blood flow or slice timing. One from skew assumes "
    "that activity comes in bursts, and that regions respond to it alike.",
]


def directed_section(
    tables: Sequence[Path], settings: "FmriSettings", truth: Path | None
) -> Section:
    section = Section("Directed network")
    section.cautions += _CAUTIONS
    for path in tables:
        task = entity(path, "task")
        if len(tables) > 1:
            section.heading(f"task-{task}" if task else "No task")
        network = read_sidecar(path)
        links = read_columns(path)
        where = f" (task-{task})" if task and len(tables) > 1 else ""
        _add_findings(section, network, links["kind"], where)
        planted = None
        if truth and entity(truth, "task") in (None, task):
            planted = in_order(read_matrix(truth), network["Regions"])
        _add_network(section, links, network["Regions"], settings, planted)
        titles = [_TITLES.get(name, name) for name in links]
        rows = [dict(zip(titles, link)) for link in zip(*links.values())]
        section.table(
            rows, f"The links, directed ones first (group/func/{path.name}).", of_group=True
        )
    _describe(section, read_sidecar(tables[0])["Settings"])
    return section


def _add_findings(section: Section, network: Mapping[str, Any], kinds: Array, where: str) -> None:
    arrows = int(np.sum(kinds == "arrow"))
    loops = int(np.sum(kinds == "loop"))
    undecided = int(np.sum(kinds == "undecided"))
    section.findings.append(
        f"{counted(len(kinds), 'direct link')} among {len(network['Regions'])} regions in "
        f"{counted(len(network['Participants']), 'participant')}{where}: "
        f"{counted(arrows, 'arrow')}, {counted(loops, 'loop')} and {undecided:,} undecided."
    )
    halves = network["LinksInHalves"]
    sentence = (
        f"Tested pair by pair, two halves of the cohort give {halves['First']:,} and "
        f"{halves['Second']:,} links, and share {halves['Both']:,}."
    )
    agreement = network["DirectionsRepeat"]
    if agreement is None:
        sentence += " No link leans clearly in either half."
    else:
        sentence += (
            f" Where one half leans clearly ({counted(network['DirectionsCompared'], 'time')}), "
            f"the other leans the same way in {agreement:.0%}; chance gives 50%."
        )
        if agreement < LEAST_AGREEMENT:
            sentence += " That does not show that direction repeats, so no link has an arrow."
    section.findings.append(sentence)


def _add_network(
    section: Section,
    links: Mapping[str, Array],
    names: list[str],
    settings: "FmriSettings",
    planted: Array | None,
) -> None:
    number = {name: index for index, name in enumerate(names)}
    source = np.array([number[name] for name in links["source"]], dtype=int)
    target = np.array([number[name] for name in links["target"]], dtype=int)
    drawing = Drawing(source, target, links["kind"], links["weight"])
    caption = "An arrow points from the driver, a loop points both ways, and a green line is "
    caption += "undecided. Width shows the partial correlation."
    if len(source) > MOST_LINKS:
        caption += f" Only {MOST_LINKS} links are drawn: the directed ones, then the strongest."
    positions = region_positions(names, settings)
    if positions is not None and in_mni(positions):
        section.figure(on_glass_brain(drawing, positions), caption, of_group=True)
    elif planted is None:
        caption += " With an atlas in MNI space, the links are drawn on the brain."
        section.figure(on_rings({"": drawing}, names), caption, of_group=True)
    if planted is not None:
        rings = {"True network": _drawing_of(planted), "Estimate": drawing}
        section.figure(
            on_rings(rings, names),
            f"The known network beside its estimate. {caption}",
            of_group=True,
        )
        _score(section, drawing, planted)


def _edges_of(weights: Array) -> Array:
    """Mark the nonzero weights off the diagonal."""
    return np.asarray((np.nan_to_num(weights) != 0) & ~np.eye(len(weights), dtype=bool))


def _drawing_of(weights: Array) -> Drawing:
    edges = _edges_of(weights)
    # A loop is drawn once, so its arm below the diagonal is left out.
    source, target = np.nonzero(edges & ~np.tril(edges.T))
    kind = np.where(edges[target, source], "loop", "arrow")
    return Drawing(source, target, kind, weights[source, target].clip(-1, 1))


def _score(section: Section, drawing: Drawing, planted: Array) -> None:
    """Say how many of a known network's edges and loops were found, and how many false edges."""
    true = _edges_of(planted)
    estimated = np.zeros_like(true)
    estimated[drawing.source, drawing.target] = drawing.kind != "undecided"
    estimated[drawing.target, drawing.source] = drawing.kind == "loop"
    true_loops = np.triu(true & true.T)
    recovered_loops = true_loops & estimated & estimated.T
    recovered_edges = np.sum(true & estimated)
    loops = counted(int(true_loops.sum()), "true loop")
    false_edges = counted(int(np.sum(estimated & ~true)), "false edge")
    section.recovered.append(
        f"The directed network has {recovered_edges} of the {true.sum()} true edges and "
        f"{recovered_loops.sum()} of {loops}, with {false_edges}."
    )


def _describe(section: Section, settings: Mapping[str, Any]) -> None:
    section.method(
        "Two regions counted as directly linked if their partial correlation exceeded "
        f"{settings['min_weight']:g} across participants, given up to six others that were chosen "
        "in turn to weaken it most (t-tests on Fisher's z, Bonferroni-corrected at "
        f"{settings['alpha']:g}). Visits and relatives were pooled into one observation.",
    )
    section.method(
        "Links were directed by their third moments (Hyvärinen and Smith 2013) where those ruled "
        "out unequal noise, and by the asymmetry of their lagged correlation, given their "
        "neighbours. A link was a feedback loop if its third moments fitted neither direction "
        "alone (after Sanchez-Romero et al. 2019). Directions were tested at a false discovery "
        f"rate of {settings['alpha']:g}, and were kept only if two halves of the cohort agreed on "
        f"{LEAST_AGREEMENT:.0%} of them.",
        HYVARINEN,
        _SANCHEZ_ROMERO,
    )
