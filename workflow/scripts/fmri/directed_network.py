from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.fmri.directed.cohort import (
    link_table,
    pooled_frames,
    sidecar_fields,
    usable_visits,
)
from brainloom.fmri.directed import estimate_network
from brainloom.fmri.frames import Frames
from brainloom.io.cohort import cohort_regions
from brainloom.io.columns import write_columns
from brainloom.io.participants import read_study_tables
from brainloom.io.relatives import family_column, family_labels
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.fmri.directed.settings import DirectedSettings


def main(job: Job["DirectedSettings"]) -> None:
    names = cohort_regions(job.inputs("series"))
    visits = usable_visits(job.inputs("series"))
    people = [participant for participant, _ in visits]
    table = read_study_tables(job.optional_input("participants"), job.params["table_rules"])
    families: dict[str, list[list[Path]]] = {}
    for family, paths in zip(family_labels(table, family_column(table), people), visits.values()):
        families.setdefault(family, []).append(paths)

    def observations() -> Iterator[Frames]:
        for members in job.progress(list(families.values()), "participants read"):
            yield pooled_frames(members, names)

    settings = job.settings
    estimate = estimate_network(observations, len(families), settings.min_weight, settings.alpha)
    links = link_table(estimate, names)
    order = np.lexsort((-np.abs(links["weight"]), links["kind"] == "undecided"))
    write_columns(job.output("links"), links, order)
    job.describe(Participants=[f"sub-{name}" for name in dict.fromkeys(people)])
    job.describe(Families=len(families), **sidecar_fields(estimate, names))


run_job(main)
