from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.connectomes.stacks import Recordings
from brainloom.io.columns import write_columns
from brainloom.io.tables import write_matrix
from brainloom.pipeline.job import Job, run_job
from brainloom.stats.edges import edge_mask
from brainloom.stats.linear import compare_columns
from brainloom.stats.nulls import fields_of, schemes_of

if TYPE_CHECKING:
    from brainloom.areas.connectomes.settings import TopologyTest


def main(job: Job["TopologyTest"]) -> None:
    settings, recordings = job.settings, Recordings.stored(job.input("matrices"))
    sample = recordings.sample(
        job.wildcards["contrast"], settings, job.optional_input("table"), job.params["table_rules"]
    )
    stack = recordings.stack(sample.observations, partial(job.progress, what="matrices read"))
    schemes = schemes_of(sample.design.regression, settings.permutations, job.rng())
    directed, names = recordings.directed, np.array(stack.names)
    progress = partial(job.progress, what="batches of edges")
    effects = compare_columns(stack.edges(directed), sample.design, schemes, progress)
    source, target = np.nonzero(edge_mask(len(names), directed))
    columns = {"source": names[source], "target": names[target], **asdict(effects)}
    write_columns(job.output("edges"), columns, effects.order())
    matrix = np.full((len(names),) * 2, np.nan)
    matrix[target, source] = effects.cohens_d
    matrix[source, target] = effects.cohens_d
    write_matrix(job.output("effect"), matrix, stack.names)
    job.describe(**sample.fields(), **stack.fields(), **fields_of(schemes), Directed=directed)
    job.describe(DegreesOfFreedom=sample.design.regression.freedom)


run_job(main)
