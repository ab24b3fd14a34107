"""Diffusion MRI input, its five analyses and the phantom."""

import os
from collections.abc import Callable, Iterator

from brainloom.areas.dmri import settings as options
from brainloom.areas.dmri.discovery import find_dmri, select_dmri
from brainloom.areas.dmri.layout import KINDS, TRUTH, Layout
from brainloom.areas.dmri.measures import measures
from brainloom.areas.dmri.tables import filled, short_volumes, table_path
from brainloom.dmri.tasks import TASKS
from brainloom.errors import InputError, blame, collecting, suggestion
from brainloom.io.records import Kind, Record, group_records, participant_label
from brainloom.pipeline.plan import Analysis, Area, Dataset, Plan, Simulator


def _obstacle(analysis: str) -> Callable[[Plan], str | None]:
    def obstacle(plan: Plan) -> str | None:
        layout = Layout(plan)
        if all(layout.given_model(task) for task in layout.tasks(analysis)):
            return None
        people = {key[0] for key in layout.scans}
        for name in map(participant_label, layout.training.participants + layout.tested):
            if name not in people:
                return (
                    f"dmri_training names {name}, who has no scan in use. "
                    f"{suggestion(name, people)}"
                )
        return None

    return obstacle


def _select(plan: Plan, records: list[Record]) -> list[Record]:
    chosen = select_dmri(records)
    raw = [r for r in chosen if not r.excluded and "desc" not in r.entities]
    if plan.discovered and raw:
        plan.notes.append(
            "Some diffusion series look like raw BIDS data. brainloom corrects neither eddy "
            "currents nor susceptibility distortion: preprocess them first, for instance "
            "with QSIPrep."
        )
    for (name, visit), series in group_records(raw, ["ses"]).items():
        if len({record.entities.get("dir") for record in series}) > 1:
            plan.notes.append(
                f"sub-{name}{visit} joins diffusion series of different phase encoding. Unless "
                "they are corrected for distortion, they do not line up: exclude one."
            )
    return chosen


def _inspect(plan: Plan) -> Iterator[InputError]:
    """Check tables, headers, masks and models, and read every image to its end."""
    import numpy as np

    from brainloom.areas.dmri.series import open_series, read_parameter, read_responses
    from brainloom.dmri.learned.design import Design, stored_design
    from brainloom.io.models import load_model

    layout, errors = Layout(plan), list[InputError]()
    reference, labels = plan.options(options.ReferenceSettings), layout.network("tissue").labels
    tasks = [
        t
        for t in TASKS
        if TASKS[t].analysis in plan.analyses and t in layout.tasks(TASKS[t].analysis)
    ]
    designs: dict[str, Design] = {}
    for task in tasks:
        if path := layout.given_model(task):
            with collecting(errors):
                designs[task] = stored_design(load_model(path, f"dmri-{task}").settings, path)
    for key, records in layout.scans.items():
        series = None
        with collecting(errors):
            series = open_series(records, layout.settings)
        if series is None:
            continue
        mask, table = np.ones(series.grid.shape, bool), series.gradients
        with collecting(errors):
            given = series.given_mask()
            mask = mask if given is None else given
        with collecting(errors):
            series.read(np.zeros_like(mask))
        for model in layout.models(key) if "dmri_reference" in plan.analyses else ():
            with collecting(errors), blame(table_path(records)):
                table.require(model.upper(), shells=1 + (model != "msmt"), shelled=model != "noddi")
        for task in tasks:
            with collecting(errors), blame(table_path(records)):
                short = table.take(short_volumes(table, layout.settings))
                designs.setdefault(task, Design.of(task, short)).check(short)
        if reference.responses.wm:
            with collecting(errors):
                paths = [filled(path, records[0]) for path in reference.responses.pick().values()]
                read_responses(paths, table)
        teaches = {
            task
            for task in tasks
            if layout.source(task) == "scans" and key in layout.teachers(task)
        }
        maps = reference.maps.pick() if teaches or "dmri_reference" in plan.analyses else {}
        for name, path in (maps | {"tissue": labels if "tissue" in teaches else None}).items():
            if path:
                with collecting(errors):
                    read_parameter(filled(path, records[0]), name, series.grid, mask)
    yield from {str(error): error for error in errors}.values()


def _simulated(settings: options.DwiSimulation, folder: str) -> Dataset:
    records, truth = [], os.path.join(folder, "truth", "sub-{subject}_param-{param}_dwimap.nii.gz")
    for name in (f"dwi{number:02d}" for number in range(1, settings.subjects + 1)):
        stem = os.path.join(folder, f"sub-{name}", "dwi", f"sub-{name}")
        companions = {
            "bval": f"{stem}_desc-preproc_dwi.bval",
            "bvec": f"{stem}_desc-preproc_dwi.bvec",
            "mask": f"{stem}_desc-brain_mask.nii.gz",
        }
        records.append(Record(name, "dwi", f"{stem}_desc-preproc_dwi.nii.gz", {}, companions))
    files = {
        "data": [record.path for record in records],
        **{
            role: [record.companions[role] for record in records]
            for role in ("bval", "bvec", "mask")
        },
        "truth": [filled(truth, record, name) for record in records for name in TRUTH],
    }
    return Dataset(records, files, {"dmri": {"truth": truth}})


AREA = Area(
    order=40,
    options=(
        *(options.DmriSettings, options.ReferenceSettings, options.TrainingSettings),
        *(options.FodfSettings, options.MicrostructureSettings, options.BundlesSettings),
        options.TissueSettings,
    ),
    analyses=(
        Analysis("dmri_reference", KINDS, True, sections=("dmri_quality",)),
        *(
            Analysis(
                name,
                KINDS,
                False,
                _obstacle(name),
                ("dmri_quality",),
                also_reads=("dmri_reference", "dmri_training"),
            )
            for name in ("fodf", "microstructure", "bundles", "tissue")
        ),
    ),
    kinds=(Kind("dwi", (), ("mask", "bval", "bvec"), beside=("bval", "bvec")),),
    discover=find_dmri,
    select=_select,
    inspect=_inspect,
    simulators=(Simulator(options.DwiSimulation, _simulated),),
    measures=measures,
)
