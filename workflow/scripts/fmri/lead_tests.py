from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.fmri.leads import read_leads
from brainloom.fmri.group_leads import lead_tests
from brainloom.io.columns import write_columns
from brainloom.io.participants import read_study_tables
from brainloom.io.relatives import family_column, family_labels
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.fmri.settings import ConnectivitySettings


def main(job: Job["ConnectivitySettings"]) -> None:
    leads, people, names = read_leads(job.inputs("leads"))
    table = read_study_tables(job.optional_input("participants"), job.params["table_rules"])
    families = family_labels(table, family_column(table), people)

    # Each pair is turned so that its source is the region that leads.
    pairs = np.array(np.triu_indices(len(names), 1))
    follows = np.nansum(leads, axis=0) < 0
    source, target = np.array(names)[np.where(follows, pairs[::-1], pairs)]
    leads = np.where(follows, -leads, leads)

    progress = partial(job.progress, what="batches of edges")
    tests, fields = lead_tests(leads, families, job.settings.permutations, job.rng(), progress)
    order = np.lexsort((-tests["t"], tests["p_fwe"]))
    write_columns(job.output("edges"), {"source": source, "target": target} | tests, order)
    job.describe(Participants=[f"sub-{name}" for name in people], Families=len(set(families)))
    job.describe(**fields)


run_job(main)
