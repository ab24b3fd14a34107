from dataclasses import asdict
from functools import partial

import numpy as np

from brainloom.arrays import Array
from brainloom.io.columns import write_columns
from brainloom.io.sheet import read_participants
from brainloom.io.tables import write_matrix
from brainloom.pipeline.job import Job, run_job
from brainloom.stats.edges import as_matrix, edge_mask, edges_by_region
from brainloom.stats.permutation import PValues
from brainloom.stats.twins import Twins
from brainloom.steps.comparisons import write_comparison
from brainloom.steps.stacks import Reader, Recordings, stored_matrices
from brainloom.steps.twins import cosine_matrices, twin_sample
from brainloom.topology.inference import twin_networks


def load(job: Job) -> tuple[Twins, list[str]]:
    settings, recordings = job.settings, Recordings(job.inputs("recordings"))
    everybody, usable = {name for name, _ in recordings.files}, recordings.participants()
    people = read_participants(job.input("table"))
    sample = twin_sample(people, list(everybody), settings, everybody - set(usable))
    read: Reader = partial(cosine_matrices, max_frequency=settings["max_frequency"])
    stack = recordings.stack(
        [usable[name] for name in sample.first + sample.second],
        partial(job.progress, what="recordings read"),
        read if settings["matrix"] == "cosine" else stored_matrices,
    )
    pairs = {
        "first": [f"sub-{name}" for name in sample.first],
        "second": [f"sub-{name}" for name in sample.second],
        "zygosity": np.where(sample.monozygotic, "MZ", "DZ"),
    }
    write_columns(job.output("pairs"), pairs)
    first, second = np.split(stack.edges(), 2)
    twins = Twins(first, second, sample.monozygotic, sample.covariates)
    job.describe(Levels=["MZ", "DZ"], Sizes=twins.sizes, **stack.fields())
    job.describe(NotInPairs=[f"sub-{name}" for name in sample.others])
    return twins, stack.names


def tested(found: PValues) -> dict[str, Array]:
    return {"p": found.uncorrected, "p_fwe": found.familywise, "p_fdr": found.fdr}


def main(job: Job) -> None:
    (twins, regions), settings = load(job), job.settings
    shuffles, names = twins.shuffles(settings["permutations"], job.rng()), np.array(regions)
    progress = partial(job.progress, what="rounds of permutations")
    observed = asdict(twins.observed())
    for stat, values in observed.items():
        write_matrix(job.output(stat), as_matrix(values), regions)
    networks, files = twin_networks(twins, shuffles), (job.output("tests"), job.output("plot"))
    write_comparison(networks, shuffles, settings["distances"], *files, progress)

    found = twins.test_traits(shuffles, progress)
    source, target = np.nonzero(edge_mask(len(names)))
    columns = {"source": names[source], "target": names[target], **observed, **tested(found)}
    write_columns(job.output("edges"), columns, np.argsort(-observed["falconer"], kind="stable"))

    touching = edges_by_region(len(names))
    hubs = twins.test_means(touching, shuffles, progress)
    columns = {
        "region": names,
        "mean_falconer": hubs.observed,
        "edges_above_one": (observed["falconer"] >= 1)[touching].sum(axis=1),
        **tested(hubs),
    }
    write_columns(job.output("hubs"), columns, np.argsort(-hubs.observed, kind="stable"))
    job.describe(**shuffles.fields())


run_job(main)
