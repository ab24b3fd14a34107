"""Which contrast can be asked of which measure, as far as the participants table tells."""

import warnings
from collections.abc import Sequence

from brainloom.arrays import seeded
from brainloom.config.contrasts import Contrast
from brainloom.errors import InputError, collecting
from brainloom.io.participants import Participants, read_participants
from brainloom.io.records import Visit, label
from brainloom.pipeline.measures import offered
from brainloom.pipeline.plan import Measure, Plan


def people_of(plan: Plan) -> Participants | None:
    """None without a table, or where it is faulty or still to be simulated."""
    return plan.once(_people)


def _people(plan: Plan) -> Participants | None:
    if plan.participants and (plan.settings.participants or not plan.simulated):
        with collecting([]), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read_participants(plan.participants, plan.table_rules)
    return None


def values_in(plan: Plan, column: str, measure: Measure) -> set[str] | None:
    """What the measure's participants have in a column, or None where that cannot be told."""
    names = {name for name, _ in measure.visits}
    if people := people_of(plan):
        with collecting([]):
            cells, rows = people.table.text(column), people.roster.rows(names).values()
            return {people.key(cells[row]) for row in rows if cells[row]} if rows else None
    elif owners := [one for one in plan.simulated.values() if column in one.columns]:
        theirs = {record.participant for one in owners for record in one.records}
        return None if names & theirs else set()
    return None


def obstacle(plan: Plan, contrast: Contrast, measure: Measure) -> str | None:
    """Why a contrast is not for this measure. Its other faults show when its design is made."""
    for column in filter(None, (contrast.column, contrast.slope)):
        if values_in(plan, column, measure) == set():
            return f"nobody who has it has a value of '{column}'"
    figures = {name for one in offered(plan) for name in one.quality} - set(measure.quality)
    people = people_of(plan)
    for name in figures.intersection(contrast.table_columns()):
        if not (people and people.table.find(name)):
            return f"it comes without {name}"
    sessions = {session for _, session in measure.visits}
    for text in contrast.visits:
        if (session := label(text.removeprefix("ses-"))) not in sessions:
            return f"it has no session '{session}'"
    return None


def preflight(
    plan: Plan,
    name: str,
    contrast: Contrast,
    measure: Measure,
    visits: Sequence[Visit],
    simple: bool = False,
) -> None:
    """Make a design before any job has run. Noise stands in for the quality figures."""
    from brainloom.io.contrasts import sample_for

    people = people_of(plan)
    if plan.participants and not people and contrast.table_columns():
        people = read_participants(plan.participants, plan.table_rules)
    rng = seeded(0)
    figures = {figure: dict(zip(visits, rng.random(len(visits)))) for figure in measure.quality}
    sample = sample_for(name, contrast, people, visits, figures=figures)
    try:
        (sample.design if simple else sample.regression).shuffles(1, rng)
    except InputError as error:
        raise InputError(f"contrast {name}: {error.message}", error.path) from error
