from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.statistics.study import (
    cluster_rows,
    feature_columns,
    open_study,
    participant_columns,
    pooled,
    strongest,
)
from brainloom.errors import counted
from brainloom.io.columns import write_columns
from brainloom.io.participants import read_participants
from brainloom.io.tables import write_table
from brainloom.pipeline.job import Job, run_job
from brainloom.stats.features import assess, schemes_for
from brainloom.stats.nulls import fields_of

if TYPE_CHECKING:
    from brainloom.areas.statistics.settings import StatisticsJob


SHOWN = 3


def main(job: Job["StatisticsJob"]) -> None:
    settings, table = job.settings, job.optional_input("table")
    people = read_participants(table, job.params["table_rules"]) if table else None
    study = open_study(job.wildcards["contrast"], settings, job.inputs("values"), people)
    design, progress = study.sample.regression, partial(job.progress, what="batches")
    schemes = schemes_for(study.values, design, settings.permutations, job.rng())
    found = assess(study.values, design, schemes, progress)
    columns = feature_columns(study, found) | pooled(study, schemes, settings, progress)
    write_columns(job.output("tests"), columns)
    for path in job.outputs("clusters"):
        write_table(path, *cluster_rows(columns, study.measure.space))
    shown = strongest(found.statistic, SHOWN)
    write_columns(job.output("participants"), participant_columns(study, people, shown))
    if untested := int(np.isnan(found.p).sum()):
        job.warn(
            f"Too few participants have {counted(untested, 'feature')} of "
            f"{study.measure.title} for a test."
        )
    job.describe(**study.sample.fields(), **fields_of(schemes), Strongest=columns["feature"][shown])
    job.describe(Statistic="t" if design.width == 1 else "F", DegreesOfFreedom=design.freedom)
    job.describe(Title=study.measure.title, Units=study.measure.units)


run_job(main)
