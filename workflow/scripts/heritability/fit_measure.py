from functools import partial
from typing import TYPE_CHECKING

from brainloom.areas.heritability.cohort import describe_gaps
from brainloom.areas.heritability.measures import feature_table, open_traits, summary
from brainloom.io.columns import write_columns
from brainloom.pipeline.job import Job, run_job

if TYPE_CHECKING:
    from brainloom.areas.heritability.settings import FitSettings


def main(job: Job["FitSettings"]) -> None:
    table, rules = job.optional_input("participants"), job.params["table_rules"]
    traits = open_traits(job.input("values"), table, job.settings, rules)
    write_columns(job.output("table"), feature_table(traits, partial(job.progress, what="batches")))
    names = [f"sub-{name}" for name in traits.cohort.people]
    columns = summary(
        traits, job.settings.measure_components, traits.name + job.wildcards["entities"]
    )
    write_columns(job.output("summary"), {"participant_id": names} | columns)
    if traits.cohort.left_out:
        job.warn(describe_gaps(traits.cohort.left_out))
    job.describe(Participants=names, Covariates=traits.cohort.entered, Title=traits.stored.title)


run_job(main)
