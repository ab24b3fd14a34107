"""Surface input, `shape`, `heritability` and the simulator of families."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from brainloom.areas import fmri
from brainloom.config.shape import FamilySimulation, HeritabilitySettings, ShapeSettings
from brainloom.errors import InputError, collecting, listing, raise_all, suggestion
from brainloom.io.discovery.shape import find_surfaces, select_surfaces
from brainloom.io.records import Record, group_records, label, parse_selector, participant_label
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.registry import Analysis, Area, Dataset, Simulator

Key = tuple[str, str]
_OUTSIDE_THE_FIT = ("blocks", "task", "shrinkage", "truth")


@dataclass(frozen=True)
class Layout:
    """The surfaces as the rules see them. A key is the wildcards (subject, entities)."""

    scans: dict[Key, list[Record]]  # the hemispheres of one participant and visit
    sides: list[str]  # "L" and "R", one of them, or "" for surfaces without a hemisphere

    @property
    def endings(self) -> list[str]:
        return [f"_hemi-{side}" if side else "" for side in self.sides]

    @property
    def meshes(self) -> list[Key]:
        """Each hemisphere of each scan, scan by scan. One that is absent fails its own job."""
        return [(name, rest + ending) for name, rest in self.scans for ending in self.endings]


def layout(plan: Plan) -> Layout:
    records = plan.records("surface")
    return Layout(group_records(records), sorted({r.entities.get("hemi", "") for r in records}))


def _regional(plan: Plan) -> Iterator[Record]:
    usable = (r for r in plan.inputs if r.kind in fmri.KINDS and not r.excluded)
    return (record for record in usable if fmri.reads_regions(plan, record))


def _tasks(plan: Plan) -> set[str]:
    return {record.entities.get("task", "") for record in _regional(plan)}


def _allows(plan: Plan, block: str) -> bool:
    chosen = plan.section(HeritabilitySettings).blocks
    return chosen == "auto" or block in chosen


def blocks(plan: Plan) -> list[str]:
    """The imaging traits of `heritability`."""
    settings = plan.section(HeritabilitySettings)
    present = {"shape": plan.records("surface"), "connectivity": _tasks(plan) or settings.task}
    named = settings.blocks != "auto"
    return [name for name, found in present.items() if _allows(plan, name) and (found or named)]


def _reads(plan: Plan, record: Record) -> bool:
    if record.kind == "surface":
        return _allows(plan, "shape")
    task = plan.section(HeritabilitySettings).task
    wanted = task is None or record.entities.get("task") == label(task)
    return wanted and fmri.reads_regions(plan, record) and _allows(plan, "connectivity")


def heritability_records(plan: Plan, *kinds: str) -> list[Record]:
    return [record for record in plan.records(*kinds) if _reads(plan, record)]


def model_settings(plan: Plan) -> dict[str, Any]:
    """What fitting the model needs. `only` and `without` narrow a table of traits."""
    settings = plan.section(HeritabilitySettings).pick()
    selectors = map(parse_selector, plan.settings.exclude)
    tabular = not blocks(plan)
    return {key: value for key, value in settings.items() if key not in _OUTSIDE_THE_FIT} | {
        "only": [participant_label(text) for text in plan.settings.participant_label if tabular],
        "without": [one["sub"] for one in selectors if set(one) == {"sub"} and tabular],
    }


def _shape_obstacle(plan: Plan) -> str | None:
    settings, sides = plan.section(ShapeSettings), layout(plan).sides
    if "" in sides and len(sides) > 1:
        return "Some surfaces have a hemisphere and others none. Fill in the 'hemi' column."
    if settings.template and len(settings.template) != len(sides):
        return (
            f"shape.template names {len(settings.template)} of {len(sides)} hemispheres. Give "
            "[left, right], or choose one with shape.select."
        )
    if settings.confounds and not plan.participants:
        return "shape.confounds needs a participants table: set `participants`."
    return None


def _heritability_obstacle(plan: Plan) -> str | None:
    settings, used, tasks = plan.section(HeritabilitySettings), blocks(plan), _tasks(plan)
    if not used and not settings.traits:
        return "It needs surfaces, regional fMRI series, or columns named in heritability.traits."
    if "shape" in used and not plan.records("surface"):
        return "heritability.blocks names shape, but there is no input of kind surface."
    if "shape" in used and (obstacle := _shape_obstacle(plan)):
        return obstacle
    if "connectivity" in used:
        if not tasks:
            return "Its connectivity needs time series, or BOLD images and fmri.atlas."
        if settings.task is None and len(tasks) > 1:
            return f"Choose one of the tasks {listing(sorted(tasks))} with heritability.task."
        if settings.task is not None and label(settings.task) not in tasks:
            return f"No fMRI input has task-{settings.task}. {suggestion(settings.task, tasks)}"
    if not plan.participants:
        if not (settings.pedigree or settings.relatedness):
            return "It needs families: set `participants`, heritability.pedigree or .relatedness."
        homes = settings.household or (settings.shared_environment and not settings.pedigree)
        if homes or settings.confounds or (settings.traits and not settings.trait_table):
            return "Its traits, confounds or households need a table: set `participants`."
    return None


def _sections(plan: Plan) -> tuple[str, ...]:
    names = {"shape": "shape", "connectivity": "fmri_quality"}
    return tuple(names[block] for block in reversed(blocks(plan)))


def _select(plan: Plan, records: list[Record]) -> list[Record]:
    wanted = {str(key): value for key, value in plan.section(ShapeSettings).select.items()}
    chosen = select_surfaces(records, wanted)
    before, after = ({r.participant for r in one if not r.excluded} for one in (records, chosen))
    if before - after and {"shape", "heritability"} & set(plan.settings.analyses):
        plan.notes.append(
            f"{listing(f'sub-{name}' for name in sorted(before - after))} lack the version of the "
            "surfaces that the others use, and take no part in shape. See shape.select."
        )
    return chosen


def _preflight(plan: Plan) -> None:
    """Faults in the tables show now, not after hours of registration."""
    settings, errors = plan.section(ShapeSettings), list[InputError]()
    if _registers(plan):
        from brainloom.steps.shape_group import check_components

        with collecting(errors):
            people = [name for name, _ in layout(plan).scans]
            check_components(people, plan.participants, settings.confounds, settings.components)
    if "heritability" in plan.analyses:
        from brainloom.steps.heritability_cohort import check_cohort

        kinds = {"shape": ("surface",), "connectivity": fmri.KINDS}
        present = {
            block: {record.participant for record in heritability_records(plan, *kinds[block])}
            for block in blocks(plan)
        }
        with collecting(errors):
            check_cohort(model_settings(plan), plan.participants, present)
    raise_all(errors)


def _registers(plan: Plan) -> bool:
    return "shape" in plan.analyses or ("heritability" in plan.analyses and "shape" in blocks(plan))


def _inspect(plan: Plan) -> Iterator[InputError]:
    """Native surfaces beside fMRI are no fault unless a shape analysis is to read them."""
    if plan.records("surface") and (_registers(plan) or not plan.analyses):
        from brainloom.steps.shape import surface_faults

        found = layout(plan)
        template = plan.section(ShapeSettings).template
        yield from surface_faults(list(found.scans.values()), found.sides, template)


def _simulated_families(settings: FamilySimulation, folder: str) -> Dataset:
    pairs = range(1, settings.mz_pairs + settings.dz_pairs + 1)
    surfaces, series = [], []
    for name in (f"fam{pair:02d}{twin}" for pair in pairs for twin in "ab"):
        root = os.path.join(folder, f"sub-{name}")
        for side in "LR" if settings.both_hemispheres else "L":
            path = os.path.join(root, "anat", f"sub-{name}_hemi-{side}_midthickness.surf.gii")
            surfaces.append(Record(name, "surface", path, {"hemi": side}))
        path = os.path.join(root, "func", f"sub-{name}_task-family_timeseries.tsv")
        series.append(Record(name, "timeseries", path, {"task": "family"}, tr=2.0))
    files = {
        "surfaces": [record.path for record in surfaces],
        "series": [record.path for record in series],
        "truth": os.path.join(folder, "truth", "families_mode.json"),
        "participants": os.path.join(folder, "truth", "families_participants.tsv"),
    }
    needed = {
        # The default widths suit meshes of 32,000 vertices.
        "shape": {"widths": [16, 8, 4, 2]},
        "heritability": {"task": "family", "truth": files["truth"]},
    }
    return Dataset(surfaces + series, files, needed)


AREA = Area(
    order=40,
    sections=(ShapeSettings, HeritabilitySettings),
    analyses=(
        Analysis("shape", ("surface",), False, _shape_obstacle),
        Analysis(
            "heritability",
            ("surface", *fmri.KINDS),
            False,
            _heritability_obstacle,
            _sections,
            _reads,
            needs_input=False,
        ),
    ),
    kinds=("surface",),
    discover=find_surfaces,
    select=_select,
    preflight=_preflight,
    inspect=_inspect,
    simulators=(Simulator(FamilySimulation, _simulated_families),),
)
