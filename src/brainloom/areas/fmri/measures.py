"""The cohort's connectivity matrices as measures."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.arrays import Array
from brainloom.io.cohort import read_matrices
from brainloom.io.files import about
from brainloom.io.measures import Stored, fisher_z, write_values
from brainloom.io.records import Visit
from brainloom.io.spaces import Space
from brainloom.io.tables import read_table
from brainloom.io.tree import entity, parse_name
from brainloom.stats.edges import edge_mask
from brainloom.stats.permutation import Progress

if TYPE_CHECKING:
    from brainloom.areas.fmri.settings import FmriSettings


_UNDIRECTED = ("correlation", "partial")
_TITLES = {
    "correlation": "correlation",
    "partial": "partial correlation",
    "pcorr": "prediction correlation",
    "skew": "skew-directed partial correlation",
    "duration": "duration",
    "lead": "lead",
}
FIGURES = ("mean_fd", "max_fd", "mean_dvars", "frames_kept")


def _figures(quality: Path, task: str | None, visits: Sequence[Visit]) -> dict[str, list[Any]]:
    """Of each visit: the mean over its usable runs, or for frames their sum."""
    table, runs = read_table(quality), dict[Visit, list[int]]()
    for row, (name, excluded) in enumerate(zip(table.text("name"), table.text("excluded"))):
        entities = parse_name(name).entities
        if entities.get("task") == task and not excluded:
            runs.setdefault((entities["sub"], entities.get("ses")), []).append(row)
    columns = {name: table.numbers(name) for name in FIGURES}
    return {
        name: [(np.sum if name == "frames_kept" else np.mean)(own[runs[one]]) for one in visits]
        for name, own in columns.items()
    }


def _positions(names: Sequence[str], settings: "FmriSettings") -> Array | None:
    if not settings.atlas:
        return None
    from brainloom.areas.fmri.atlas import read_atlas
    from brainloom.io.places import by_name, centres

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        atlas = read_atlas(settings.atlas, settings.atlas_labels)
    if set(atlas.regions) != {"volume"} or atlas.affine is None:
        return None
    return by_name(
        names, atlas.names, centres(atlas.regions["volume"], len(atlas.names), atlas.affine)
    )


def collect(
    stat: str,
    matrices: Sequence[Path],
    quality: Path,
    settings: "FmriSettings",
    path: Path,
    progress: Progress,
) -> Stored:
    visit_of = {one: (str(entity(one, "sub")), entity(one, "ses")) for one in matrices}
    excluded = [visit_of[one] for one in matrices if about(one).get("Excluded")]
    visits = [visit for visit in visit_of.values() if visit not in excluded]
    directed, fisher = stat not in _UNDIRECTED, stat not in ("duration", "lead")
    names, diagonals = list[str](), []

    def rows() -> Iterator[Array]:
        for one, _ in zip(read_matrices(matrices), progress(visits)):
            names[:] = one.names
            diagonals.append(np.diag(one.values).copy())
            edges = one.values[edge_mask(len(names), directed)]
            yield fisher_z(edges) if fisher else edges

    values = write_values(path, rows(), len(visits))
    space = Space(
        "matrix", names, directed, _positions(names, settings), diagonal=np.array(diagonals)
    )
    units = "Fisher's z" if fisher else "s" if stat == "duration" else ""
    figures = _figures(quality, entity(matrices[0], "task"), visits)
    return Stored(values, space, visits, _TITLES[stat], units, excluded, figures, fisher)
