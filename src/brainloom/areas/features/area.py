"""`features`, and the kinds of input `matrix` and `map`."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from brainloom.areas.features.layout import chosen, files_of, given_records, measures, source_of
from brainloom.config.features import FeatureSettings
from brainloom.errors import InputError, collecting, raise_all
from brainloom.io.records import Kind
from brainloom.pipeline.measures import offered, unknown
from brainloom.pipeline.plan import Analysis, Area, Plan


def _obstacle(plan: Plan) -> str | None:
    return unknown(plan, "features.measures", plan.options(FeatureSettings).measures) or (
        None if offered(plan) else "It needs input that gives a measure, or features.tables."
    )


def _clashes(plan: Plan) -> Iterator[InputError]:
    """A name means one thing, whatever the task."""
    meanings: set[tuple[str, str, str | None, bool]] = {
        (one.name, one.form, one.source, one.name in files_of(plan)) for one in offered(plan)
    }
    meanings |= {
        (name, record.kind, None, False)
        for (name, _), own in given_records(plan).items()
        for record in own
    }
    for name, count in Counter(name for name, *_ in meanings).items():
        if count > 1:
            yield InputError(
                f"Two different measures are called '{name}'. Rename yours, in the sheet's "
                "'measure' column or in the features section."
            )


def _preflight(plan: Plan) -> None:
    from brainloom.areas.features.tables import read_measured

    errors = list(_clashes(plan))
    if cause := unknown(plan, "features.quality", list(plan.options(FeatureSettings).quality)):
        errors.append(InputError(cause))
    for form, path in files_of(plan).values():
        with collecting(errors):
            if form == "vector":
                read_measured(path, plan.table_rules)
            elif not plan.participants:
                raise InputError(
                    "a stack follows the participants table: set `participants`.", path
                )
    raise_all(errors)


def _inspect(plan: Plan) -> Iterator[InputError]:
    """Read every file, as the jobs will."""
    from brainloom.areas.features.collection import collect

    errors: list[InputError] = []
    for measure in measures(plan):
        with collecting(errors), tempfile.TemporaryDirectory() as folder:
            records = given_records(plan).get((measure.name, measure.scope), [])
            source = source_of(plan, measure)
            collect(
                measure.name,
                records,
                source,
                plan.options(FeatureSettings),
                Path(folder, "values.npy"),
            )
    yield from errors


AREA = Area(
    order=92,
    options=(FeatureSettings,),
    analyses=(Analysis("features", (), False, _obstacle, needs_input=False, measures=chosen),),
    kinds=(Kind("matrix", (".pconn.nii",)), Kind("map", (".dscalar.nii", ".shape.gii"))),
    preflight=_preflight,
    inspect=_inspect,
    measures=measures,
)
