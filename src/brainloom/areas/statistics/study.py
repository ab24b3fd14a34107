"""One contrast on one measure: from the stored values to the tables of tests."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, collecting, warn
from brainloom.io.contrasts import Figures, Sample, repeats, sample_for
from brainloom.io.measures import Means, Stored, load_measure
from brainloom.io.participants import Participants
from brainloom.io.records import Visit
from brainloom.io.spaces import Space
from brainloom.io.tree import entity
from brainloom.stats.features import LinearTest, fitted_pieces
from brainloom.stats.nulls import Scheme
from brainloom.stats.permutation import Progress

if TYPE_CHECKING:
    from brainloom.areas.statistics.settings import StatisticsSettings
    from brainloom.config.contrasts import Contrast


_DESCRIBED = {
    "age": ("age", "age_in_yrs", "age_at_scan", "age_years", "interview_age"),
    "sex": ("sex", "gender"),
    "site": ("site", "site_id", "centre", "center", "scanner"),
}


@dataclass(frozen=True)
class Study:
    measure: Stored  # the first, where two tasks or conditions are compared
    sample: Sample
    values: Means
    figures: Figures


def open_study(
    name: str, contrast: "Contrast", paths: Sequence[Path], people: Participants | None
) -> Study:
    measures = list(map(load_measure, paths))
    first, rows, dropped = measures[0], dict[Visit, list[int]](), list[Visit]()
    figures: dict[str, dict[Visit, float]] = {figure: {} for figure in first.quality}
    for number, one in enumerate(measures):
        _require_alike(first.space, one.space, paths[number])
        level = repeats(contrast)[1][number] if len(measures) > 1 else None
        for row, (who, session) in enumerate(one.visits, number * len(first.visits)):
            rows.setdefault((who, level or session), []).append(row)
        dropped += [(who, level or session) for who, session in one.excluded]
        for figure, own in one.figures().items():
            figures[figure] |= {(who, level or session): v for (who, session), v in own.items()}
    dropped = [visit for visit in dropped if visit not in rows]
    sample = sample_for(name, contrast, people, [*rows, *dropped], dropped, figures)
    groups = [[row for visit in visits for row in rows[visit]] for visits in sample.observations]
    return Study(
        first, sample, Means([one.values for one in measures], groups, sample.pairs), figures
    )


def _require_alike(first: Space, second: Space, path: Path) -> None:
    same = (first.names, first.directed) == (second.names, second.directed)
    if first.form == "map":
        from brainloom.io.maps import difference

        same = not difference(second.parts, first.parts)
    if not same:
        raise InputError(
            f"The two tasks or conditions of {entity(path, 'measure')} differ in their features or "
            "in their order. Use one atlas for both; for maps, give features.mask."
        )


def feature_columns(study: Study, found: LinearTest) -> dict[str, Any]:
    """For an F test, `effect` is the widest gap between two groups, and each group has its own."""
    columns = study.measure.space.columns() | {"n": found.n}
    ends = {"effect": found.effect, "lower": found.lower, "upper": found.upper}
    tests = {"statistic": found.statistic, "p": found.p, "p_fwe": found.p_fwe, "p_fdr": found.p_fdr}
    if found.effect.ndim == 1:
        return columns | ends | tests
    widest = np.ptp(np.vstack([found.effect, np.zeros(len(found.n))]), axis=0)
    levels = enumerate(study.sample.levels[:-1])
    each = {f"{end}_{level}": ends[end][row] for row, level in levels for end in ends}
    return columns | {"effect": widest} | tests | each


def pooled(
    study: Study, schemes: Sequence[Scheme], settings: "StatisticsSettings", progress: Progress
) -> dict[str, Array]:
    """The columns of clusters and of enhancement, as far as the settings ask for them."""
    space, count, threshold = study.measure.space, study.values.shape[1], settings.cluster_threshold
    enhanced = settings.tfce and space.form != "matrix"
    if not (threshold or enhanced) or (space.form == "vector" and space.sensor_pairs is None):
        return {}
    from brainloom.stats import clusters

    names = ["cluster", "p_cluster"] * bool(threshold) + ["tfce", "p_tfce"] * enhanced
    graph: clusters.Edges | clusters.Neighbours
    if space.form == "matrix":
        graph = clusters.Edges(*space.ends(), len(space.names))
    elif (pairs := space.pairs()) is None:
        warn(f"Clusters of {study.measure.title} need a mesh of triangles: set features.surfaces.")
        return dict.fromkeys(names, np.full(count, np.nan))
    else:
        graph = clusters.Neighbours(pairs, count)
    pieces, columns = list(fitted_pieces(study.values, study.sample.regression)), dict[str, Array]()
    if threshold:
        found = clusters.find_clusters(pieces, schemes, graph, threshold, progress)
        columns |= {
            "cluster": found.labels,
            "p_cluster": np.append(np.nan, found.p_fwe)[found.labels],
        }
    if enhanced and isinstance(graph, clusters.Neighbours):
        result = clusters.enhance(pieces, schemes, graph, progress)
        columns |= {"tfce": result.values, "p_tfce": result.p_fwe}
    return columns


def cluster_rows(
    columns: Mapping[str, Array], space: Space
) -> tuple[list[dict[str, Any]], list[str]]:
    """One row per cluster, largest first, and the table's header."""
    place = {"matrix": ["regions"], "map": ["x", "y", "z"], "vector": ["members"]}[space.form]
    labels, rows = np.nan_to_num(columns["cluster"]).astype(int), []
    for number, members in enumerate(
        np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    ):
        if not number:
            continue
        peak = members[np.argmax(np.abs(columns["statistic"][members]))]
        row = {
            name: columns[name][peak] for name in ("statistic", "effect", *place) if name in columns
        }
        if space.form != "map":
            ends = ("source", "target") if space.form == "matrix" else ("feature",)
            counts = Counter(name for end in ends for name in columns[end][members].tolist())
            row[place[0]] = ", ".join(name for name, _ in counts.most_common())
        own = {"cluster": number, "size": len(members), "p_fwe": columns["p_cluster"][peak]}
        rows.append(own | {"peak": str(columns["feature"][peak])} | row)
    return rows, ["cluster", "size", "p_fwe", "peak", "statistic", "effect", *place]


def strongest(statistic: Array, most: int) -> Array:
    order = np.argsort(-np.nan_to_num(np.abs(statistic), nan=-1), kind="stable")[:most]
    return order[~np.isnan(statistic[order])]


def participant_columns(study: Study, people: Participants | None, shown: Array) -> dict[str, Any]:
    """Who is in each row of the design, and their values at the features in `shown`."""
    sample = study.sample
    columns: dict[str, Any] = {"participant_id": [f"sub-{name}" for name in sample.labels]}
    if sample.groups is not None:
        columns["group"] = sample.groups
    if sample.slope:
        columns["slope"] = sample.slope.values
    columns |= descriptions(sample, people, study.figures)
    return columns | {f"strongest_{n}": own for n, own in enumerate(study.values[:, shown].T, 1)}


def descriptions(sample: Sample, people: Participants | None, figures: Figures) -> dict[str, Any]:
    """Age, sex, site and motion, where they are known. A faulty column is simply not shown."""
    columns: dict[str, Any] = {}
    for name, spellings in _DESCRIBED.items() if people else ():
        with collecting([]), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if people and (found := people.table.find(*spellings)):
                own = (
                    people.numbers(found, sample.labels, True)
                    if name == "age"
                    else people.categories(found, sample.labels)
                )
                columns[name] = own.values
    visits: dict[str, list[Visit]] = {}
    for visit in (visit for some in sample.observations for visit in some):
        visits.setdefault(visit[0], []).append(visit)
    motion = [
        np.mean([figures.get("mean_fd", {}).get(v, np.nan) for v in visits[n]])
        for n in sample.labels
    ]
    return columns | ({"mean_fd": motion} if np.isfinite(motion).any() else {})
