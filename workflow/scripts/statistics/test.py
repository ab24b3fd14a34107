from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.statistics import tables
from brainloom.areas.statistics.findings import save_nulls
from brainloom.areas.statistics.testing import Tester
from brainloom.areas.statistics.trends import unadjusted_slopes
from brainloom.errors import counted
from brainloom.io.columns import write_columns
from brainloom.io.participants import read_study_tables
from brainloom.io.study import open_study, shuffle_rng
from brainloom.io.tables import write_table
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.statistics.settings import StatisticsJob


SHOWN = 3  # the strongest features, at which the report draws each participant


def main(job: Job["StatisticsJob"]) -> None:
    name = job.wildcards["contrast"]
    params = job.params
    people = read_study_tables(job.optional_input("table"), params["table_rules"])
    study = open_study(name, job.settings, job.inputs("values"), people, params["quality"])
    sample = study.sample
    space = study.measure.space

    tester = Tester(study, job.settings, params["profiles"], partial(job.progress, what="batches"))
    # Both models start from the same seed, as do the contrast's other measures.
    plain = tester.run(sample.regression, shuffle_rng(params["seed"], name))
    adjusted = plain
    if sample.quality.names and not sample.quality.inseparable:
        adjusted = tester.run(sample.quality.design, shuffle_rng(params["seed"], name))

    columns = tables.feature_columns(study, plain.test) | plain.pooled
    columns |= tables.quality_columns(sample, adjusted, plain.least_p())
    write_columns(job.output("tests"), columns)
    for path in job.outputs("clusters"):
        write_table(path, *tables.cluster_rows(columns, space))
    corrected = np.isfinite(plain.test.p_fwe)
    shown = tables.strongest(np.where(corrected, plain.test.statistic, np.nan), SHOWN)
    participants = tables.participant_columns(study, people, shown)
    write_columns(job.output("participants"), participants)
    job.describe(
        "participants", Slopes=unadjusted_slopes(participants, sample.fields(), len(shown))
    )
    job.describe(**save_nulls(job.output("nulls"), plain, adjusted))

    tested = np.isfinite(plain.test.p)
    # A feature that nobody has, such as a pair without a link, is no gap in the data.
    has_too_few = ~tested & (columns["n"] > 0)
    if has_too_few.any():
        features = counted(int(has_too_few.sum()), "feature")
        job.warn(f"Not tested, for too few participants: {features} of {study.measure.title}.")
    job.describe(**sample.fields(), **plain.scheme.fields())
    job.describe(
        Title=study.measure.title,
        Units=study.measure.units,
        Statistic="t" if sample.regression.width == 1 else "F",
        TestedColumns=sample.regression.width,
        DegreesOfFreedom=plain.freedom,
        Strongest=columns["feature"][shown],
        RareFeatures=int(np.sum(tested & ~corrected)),
        Profiles=params["profiles"],
        Figures=list(sample.figures),
        OmittedFigures=sample.quality.omitted,
        FigureTests=tables.figure_tests(sample, job.rng()),
    )


run_job(main)
