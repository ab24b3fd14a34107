from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from brainloom.arrays import Array
from brainloom.errors import blame
from brainloom.genetics.reml import VarianceComponents, variance_components
from brainloom.io.files import read_json, sidecar_of
from brainloom.io.tables import read_matrix, write_grid, write_matrix, write_rows, write_table
from brainloom.pipeline.job import Job, run_job
from brainloom.shape.components import gram_matrix
from brainloom.stats.logeuclidean import from_coordinates
from brainloom.steps import heritability as step
from brainloom.steps.heritability_cohort import COMPONENT_OPTIONS, Cohort, assemble, describe_gaps
from brainloom.steps.shape_group import DEVIATIONS, Momenta, mode_matrix

SOURCES = {"shape": "gram", "connectivity": "coordinates"}


def inner_products(job: Job, block: str) -> Array:
    if block == "shape":
        return read_matrix(job.input("gram"))[0]
    vectors = np.load(job.input("coordinates"), mmap_mode="r")
    return gram_matrix(lambda row: vectors[row] - vectors[0], len(vectors))


def write_cohort(job: Job, cohort: Cohort, traits: step.Traits) -> None:
    names = [f"sub-{name}" for name in cohort.people]
    rows = [(name, "used", None) for name in names]
    absent = [(f"sub-{name}", "left out", why) for name, why in cohort.left_out.items()]
    write_rows(job.output("participants"), [("participant_id", "status", "reason"), *absent, *rows])
    write_grid(job.output("traits"), traits.values, ["participant_id", *traits.names], names)
    for path in job.outputs("relatedness"):
        pairs = sparse.triu(cohort.relatedness).tocoo()
        entries = ((names[i], names[j], value) for i, j, value in zip(*pairs.coords, pairs.data))
        write_rows(path, [("first", "second", "relatedness"), *entries])
    if cohort.left_out:
        job.warn(describe_gaps(cohort.left_out))


def write_estimates(job: Job, fit: VarianceComponents, traits: step.Traits) -> None:
    write_table(job.output("heritability"), step.heritability_rows(fit, traits))
    columns = ("first", "second", "correlation", "lower", "upper")
    write_table(job.output("correlations"), step.correlation_rows(fit, traits), columns)
    modes, loadings = step.mode_tables(fit, traits, job.settings["ridge"], job.settings["modes"])
    write_table(job.output("modes"), modes)
    write_table(job.output("loadings"), loadings)
    for path in job.outputs("regression"):
        write_table(path, step.size_rows(fit, traits))
    for part in step.parts(fit):
        matrix = getattr(fit, part) * np.outer(traits.units, traits.units)
        write_grid(job.output(part), matrix, ["trait", *traits.names], traits.names)


def write_pictures(
    job: Job,
    changes: Mapping[str, Mapping[str, Array]],
    blocks: Mapping[str, step.Block],
    facts: Mapping[str, Any],
) -> None:
    (folder := job.output("pictures")).mkdir()
    for kind, block in blocks.items():
        mean = block.averaging.mean(axis=0)
        modes = {name: block.direction(one[kind]) for name, one in changes.items() if kind in one}
        if kind == "shape":
            momenta = Momenta(job.inputs("templates"), job.inputs("momenta"), job.params["widths"])
            momenta.write_modes(folder, mean, modes, job.progress)
            continue
        vectors = np.load(job.input("coordinates"), mmap_mode="r")
        centre, *directions = np.array([mean, *modes.values()]) @ vectors
        for name, direction in zip(modes, directions):
            for deviation in DEVIATIONS:
                matrix = from_coordinates(centre + deviation * direction)
                write_matrix(mode_matrix(folder, name, deviation), matrix, facts[kind]["Regions"])


def main(job: Job) -> None:
    settings = job.settings
    paths = {block: job.optional_input(name) for block, name in SOURCES.items()}
    facts = {block: read_json(sidecar_of(path)) for block, path in paths.items() if path}
    owners = {block: fields["Participants"] for block, fields in facts.items()}
    series = facts.get("connectivity", {})
    present = {block: set(names) for block, names in owners.items()}
    cohort = assemble(settings, job.optional_input("participants"), present, series.get("LeftOut"))
    blocks = {
        kind: step.reduce_block(
            inner_products(job, kind), names, cohort, settings[COMPONENT_OPTIONS[kind]], kind
        )
        for kind, names in owners.items()
    }
    sizes = np.array(facts["shape"]["LogSizes"]) if "shape" in facts else None
    traits = step.join_traits(cohort, blocks, sizes)
    with blame(cohort.source):
        fit = variance_components(
            *(traits.values / traits.units, cohort.relatedness, cohort.design),
            households=cohort.households,
            bootstrap=settings["bootstrap"],
            seed=job.params["seed"],
            max_iterations=settings["max_iterations"],
            progress=job.progress,
        )
    write_cohort(job, cohort, traits)
    write_estimates(job, fit, traits)
    changes = dict(step.mode_changes(fit, traits, settings["ridge"], settings["modes"]))
    write_pictures(job, changes, blocks, facts)
    for record in job.records():
        if record.participant in cohort.left_out:
            job.exclude(record, f"heritability: {cohort.left_out[record.participant]}")
    free = len(cohort.people) - len(cohort.effects)
    job.describe(Converged=fit.converged, Participants=len(cohort.people))
    job.describe(
        "heritability",
        Families=fit.families,
        Resampling=fit.resampling,
        RestrictedLogLikelihood=fit.log_likelihood - free * np.log(traits.units).sum(),
        MeanSelfRelatedness=fit.self_relatedness,
        FixedEffects=cohort.effects,
        Components={kind: len(traits.of(kind)) for kind in blocks},
        TableTraits=list(cohort.traits),
        Shrunk=len(series.get("Shrinkage", ())),
    )


run_job(main)
