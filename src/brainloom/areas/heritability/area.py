"""`heritability`, of imaging traits or of a table."""

from brainloom.areas.heritability.layout import (
    blocks,
    joint_measures,
    measures_of,
    model_settings,
    reads,
    records_of,
    regional_tasks,
)
from brainloom.areas.heritability.settings import HeritabilitySettings
from brainloom.arrays import seeded
from brainloom.config.values import as_settings
from brainloom.errors import listing, suggestion
from brainloom.io.records import label
from brainloom.pipeline.measures import unknown_measure
from brainloom.pipeline.offers import RegionalSeries, Shapes
from brainloom.pipeline.plan import Analysis, Area, Plan


def _connectivity_obstacle(plan: Plan, task: str | None) -> str | None:
    tasks = regional_tasks(plan)
    if not tasks:
        return "Its connectivity needs time series, or BOLD images and fmri.atlas."
    if task is None and len(tasks) > 1:
        return f"Choose one of the tasks {listing(sorted(tasks))} with heritability.task."
    if task is not None and label(task) not in tasks:
        return f"No fMRI input has task-{task}. {suggestion(task, tasks)}"
    return None


def _obstacle_without_participants(settings: HeritabilitySettings) -> str | None:
    if not (settings.pedigree or settings.relatedness):
        return "It needs families: set `participants`, heritability.pedigree or .relatedness."
    lacks_families = settings.shared_environment is True and not settings.pedigree
    lacks_traits = settings.traits and not settings.trait_table
    if settings.household or lacks_families or settings.confounds or lacks_traits:
        return "Its traits, confounds or households need a table: set `participants`."
    return None


def _obstacle(plan: Plan) -> str | None:
    """Return why the data or the settings do not allow the analysis, or None."""
    settings = plan.options(HeritabilitySettings)
    used = blocks(plan)
    if cause := unknown_measure(plan, "heritability.measures", settings.measures):
        return cause
    measures = plan.once(measures_of)
    if not (used or settings.traits or measures):
        return (
            "It needs surfaces, regional fMRI series, heritability.measures, or columns "
            "named in heritability.traits."
        )
    names = [*used, *(measure.name for measure in measures)]
    for name in set(settings.block_confounds) - set(names):
        return f"heritability.block_confounds: '{name}' is not fitted. {suggestion(name, names)}"
    if "shape" in used and not plan.records("surface"):
        return "heritability.blocks names shape, but there is no input of kind surface."
    if "shape" in used and (obstacle := plan.offer(Shapes).obstacle()):
        return obstacle
    if "connectivity" in used and (obstacle := _connectivity_obstacle(plan, settings.task)):
        return obstacle
    if not plan.participants:
        return _obstacle_without_participants(settings)
    return None


def _sections(plan: Plan) -> tuple[str, ...]:
    names = {"shape": Shapes.SECTION, "connectivity": RegionalSeries.SECTION}
    return tuple(names[block] for block in reversed(blocks(plan)))


def _preflight(plan: Plan) -> None:
    """Faults in the tables show now, not after hours of registration."""
    from brainloom.areas.heritability.cohort import check_cohort

    kinds = {"shape": Shapes.KINDS, "connectivity": RegionalSeries.KINDS}
    present = {
        block: {record.participant for record in records_of(plan, *kinds[block])}
        for block in blocks(plan)
    }
    # Noise stands in for the measures.
    rng = seeded(0)
    measured = {
        measure.name + measure.scope: {name: rng.normal() for name, _ in measure.visits}
        for measure in joint_measures(plan)
    }
    settings = as_settings(model_settings(plan))
    check_cohort(settings, plan.participants, present, plan.table_rules, measured)


AREA = Area(
    order=42,
    options=(HeritabilitySettings,),
    analyses=(
        Analysis(
            "heritability",
            kinds=(*Shapes.KINDS, *RegionalSeries.KINDS),
            by_default=False,
            obstacle=_obstacle,
            sections=_sections,
            reads=reads,
            needs_input=False,
            measures=measures_of,
            also_reads=("features",),
        ),
    ),
    shareable=(
        "heritability/*_heritability.tsv",
        "heritability/*_covariance.tsv",
        "heritability/group_links.tsv",
        "heritability/group_correlations.tsv",
        "heritability/group_modes.tsv",
        "heritability/group_loadings.tsv",
    ),
    preflight=_preflight,
)
