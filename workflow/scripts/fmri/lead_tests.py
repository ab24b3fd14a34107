from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.fmri.leads import family_labels, read_leads
from brainloom.fmri.lead import lead_tests
from brainloom.io.columns import write_columns
from brainloom.pipeline.job import Job, run_job
from brainloom.stats.shuffles import sign_flips

if TYPE_CHECKING:
    from brainloom.areas.fmri.settings import ConnectivitySettings


def main(job: Job["ConnectivitySettings"]) -> None:
    leads, people, names = read_leads(job.inputs("leads"))
    families = family_labels(people, job.optional_input("participants"), job.params["table_rules"])
    flips = sign_flips(families, job.settings.permutations, job.rng())
    found = lead_tests(leads, flips, partial(job.progress, what="batches of sign flips"))
    pairs = np.array(np.triu_indices(len(names), 1))
    source, target = np.array(names)[np.where(found["lead"] < 0, pairs[::-1], pairs)]
    found |= {"lead": np.abs(found["lead"]), "t": np.abs(found["t"])}
    order = np.lexsort((-found["t"], found["p_fwe"]))
    write_columns(job.output("edges"), {"source": source, "target": target} | found, order)
    job.describe(Participants=[f"sub-{name}" for name in people], Families=len(set(families)))
    job.describe(**flips.fields())


run_job(main)
