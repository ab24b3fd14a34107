"""From the participants table to pairs of twins, their networks, and the tables of tests."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.areas.connectomes.stacks import Recordings, Stack
from brainloom.arrays import Array
from brainloom.errors import InputError, blame, warn
from brainloom.fmri.cosine import cosine_connectivity
from brainloom.io.cohort import read_recording
from brainloom.io.contrasts import complete
from brainloom.io.families import ZYGOSITY_COLUMNS, read_families
from brainloom.io.files import about
from brainloom.io.participants import Participants, subjects
from brainloom.io.records import Visit
from brainloom.io.tree import entity
from brainloom.stats.edges import edge_mask, edges_by_region
from brainloom.stats.permutation import Progress, PValues
from brainloom.stats.shuffles import Shuffles
from brainloom.stats.twins import Twins, require_pairs

if TYPE_CHECKING:
    from brainloom.areas.connectomes.settings import TwinsSettings


@dataclass(frozen=True)
class TwinSample:
    first: list[str]
    second: list[str]
    monozygotic: Array
    covariates: Array  # [2, pairs, columns]
    others: list[str]  # the participants who are in no pair
    entered: list[str]  # a sentence for each covariate

    def table(self) -> dict[str, Any]:
        return {
            "first": [f"sub-{name}" for name in self.first],
            "second": [f"sub-{name}" for name in self.second],
            "zygosity": np.where(self.monozygotic, "MZ", "DZ"),
        }


def twin_sample(
    people: Participants,
    participants: Sequence[str],
    settings: "TwinsSettings",
    dropped: Collection[str] = (),
) -> TwinSample:
    """`dropped` are those of the participants whom a quality rule has left out."""
    labels = sorted(set(participants))
    table = people.select(labels)
    families, births = read_families(table), dict[str, list[str]]()
    if not any(families.zygosity) and not table.find(*ZYGOSITY_COLUMNS):
        raise InputError("has no 'zygosity' column. Add one, with MZ or DZ for twins.", table.path)
    for name, birth in zip(labels, families.birth):
        if birth:
            births.setdefault(birth, []).append(name)
    if alone := [names[0] for names in births.values() if len(names) == 1]:
        cause = f"no co-twin of the same zygosity has data for {subjects(alone)}."
        if settings.incomplete_pairs == "error":
            remedy = "Correct the table, exclude them, or set twins.incomplete_pairs to omit."
            raise InputError(f"{cause} {remedy}", table.path)
        warn(f"Left out, as {cause}")
    twins = [name for names in births.values() for name in names]
    whole = set(complete(people, settings.covariates, twins)) - set(dropped)
    sets = [[name for name in names if name in whole] for names in births.values()]
    if bereft := [
        kept[0] for kept, all_ in zip(sets, births.values()) if len(kept) == 1 < len(all_)
    ]:
        warn(f"Left out, as a quality rule or a gap excludes their co-twins: {subjects(bereft)}.")
    if third := [name for names in sets for name in names[2:]]:
        warn(f"Triplets give one pair, so that pairs are independent. Left out: {subjects(third)}.")
    # By family, so that the twins' own labels cannot change which permutations are drawn.
    birth_of, zygosity = dict(zip(labels, families.birth)), dict(zip(labels, families.zygosity))
    pairs = sorted((names for names in sets if len(names) > 1), key=lambda n: birth_of[n[0]])
    first, second = ([names[place] for names in pairs] for place in (0, 1))
    monozygotic = np.array([zygosity[name] == "MZ" for name in first], dtype=bool)
    with blame(table.path):
        require_pairs(int(monozygotic.sum()), int(np.sum(~monozygotic)))
    used = first + second
    found = people.design(settings.covariates, used)
    covariates, others = (
        found.values.reshape(2, len(pairs), len(found.names)),
        set(labels) - set(used),
    )
    return TwinSample(first, second, monozygotic, covariates, sorted(others), found.sentences)


def cosine_recordings(paths: Sequence[Path], max_frequency: float) -> Recordings:
    """Each recording's cosine-series connectivity, from its cleaned runs."""
    files: dict[Visit, list[Path]] = {}
    for path in paths:
        files.setdefault((str(entity(path, "sub")), entity(path, "ses")), []).append(path)

    def read(visits: list[Visit]) -> Iterator[tuple[Array, list[str]]]:
        names: list[str] = []
        for recording in (read_recording(files[visit]) for visit in visits):
            names = names or recording.names
            place = {name: column for column, name in enumerate(recording.names)}
            values = recording.values[:, [place[name] for name in names]]
            with blame(recording.source):
                matrix = cosine_connectivity(
                    values, recording.tr, max_frequency, runs=recording.runs
                )
            yield matrix, names

    dropped = {one for one, own in files.items() if all(about(path)["Excluded"] for path in own)}
    return Recordings(list(files), dropped, read)


def load_twins(
    recordings: Recordings, people: Participants, settings: "TwinsSettings", progress: Progress
) -> tuple[TwinSample, Stack, Twins]:
    everybody, usable = {name for name, _ in recordings.visits}, recordings.participants()
    sample = twin_sample(people, list(everybody), settings, everybody - set(usable))
    stack = recordings.stack([usable[name] for name in sample.first + sample.second], progress)
    first, second = np.split(stack.edges(), 2)
    return sample, stack, Twins(first, second, sample.monozygotic, sample.covariates)


def _tested(found: PValues) -> dict[str, Array]:
    return {"p": found.uncorrected, "p_fwe": found.familywise, "p_fdr": found.fdr}


def edge_table(
    twins: Twins, regions: Sequence[str], shuffles: Shuffles, progress: Progress
) -> tuple[dict[str, Array], Array]:
    """Each edge's correlations and tests, and the order of the rows."""
    observed, (source, target) = asdict(twins.observed()), np.nonzero(edge_mask(len(regions)))
    ends = {"source": np.array(regions)[source], "target": np.array(regions)[target]}
    columns = ends | observed | _tested(twins.test_traits(shuffles, progress))
    return columns, np.argsort(-observed["falconer"], kind="stable")


def hub_table(
    twins: Twins, regions: Sequence[str], shuffles: Shuffles, progress: Progress
) -> tuple[dict[str, Array], Array]:
    """The same for the mean of the edges that touch each region."""
    touching = edges_by_region(len(regions))
    hubs = twins.test_means(touching, shuffles, progress)
    columns = {
        "region": np.array(regions),
        "mean_falconer": hubs.observed,
        "edges_above_one": (twins.observed().falconer >= 1)[touching].sum(axis=1),
        **_tested(hubs),
    }
    return columns, np.argsort(-hubs.observed, kind="stable")
