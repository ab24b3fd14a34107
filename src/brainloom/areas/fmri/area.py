"""fMRI input, `connectivity` and the BOLD simulator."""

import os
from collections.abc import Iterator

from brainloom.areas.fmri.discovery import find_fmri
from brainloom.areas.fmri.doubts import check_filters, idle_settings, warn_of_copies
from brainloom.areas.fmri.layout import KINDS, Series, measures, needs_atlas, reads_regions
from brainloom.areas.fmri.settings import BoldSimulation, ConnectivitySettings, FmriSettings
from brainloom.areas.fmri.site_timing import with_tabled_tr
from brainloom.areas.fmri.versions import select_fmri
from brainloom.errors import InputError, blame, collecting
from brainloom.io.records import Kind, Record, group_records
from brainloom.pipeline.plan import Analysis, Area, Dataset, Plan, Simulator


def _select(plan: Plan, records: list[Record]) -> list[Record]:
    settings = plan.options(FmriSettings)
    space = [settings.space] if settings.space and plan.discovered else []
    entities = {"task": settings.task, "space": space, **settings.select}
    requested = {entity: labels for entity, labels in entities.items() if labels}
    chosen = select_fmri(records, requested, settings.atlas)
    kept = [record for record in chosen if not record.excluded and record.kind == "bold"]
    looks_raw = any(record.entities.keys().isdisjoint({"space", "desc"}) for record in kept)
    if plan.discovered and looks_raw:
        plan.notes.append(
            "Some BOLD images look like raw BIDS data. brainloom neither realigns nor registers "
            "them: preprocess them first, for instance with fMRIPrep, unless they fit the atlas."
        )
    if kept and not settings.atlas and plan.records("timeseries"):
        plan.notes.append("Without fmri.atlas, the BOLD images take no part in connectivity.")
    return with_tabled_tr(plan, chosen)


def _preflight(plan: Plan) -> None:
    from brainloom.areas.fmri.orientation import check_orientation

    settings = plan.options(FmriSettings)
    check_filters(plan)
    if settings.orientation:
        return
    for records in _by_task(plan.records("timeseries")):
        check_orientation([record.path for record in records], settings.mat_variable)


def _by_task(records: list[Record]) -> list[list[Record]]:
    tasks: dict[str, list[Record]] = {}
    for record in records:
        tasks.setdefault(record.suffix(["task"]), []).append(record)
    return list(tasks.values())


def _inspect(plan: Plan) -> Iterator[InputError]:
    """Read and clean every time series. Of images, check all but the voxel values."""
    import numpy as np

    from brainloom.areas.fmri.atlas import Atlas, place_atlas
    from brainloom.areas.fmri.bold import grid_of, read_mask
    from brainloom.areas.fmri.cleaning import clean_run
    from brainloom.areas.fmri.loading import Regional, chosen_regions, load_series
    from brainloom.areas.fmri.parcellation import open_run
    from brainloom.areas.fmri.regions import read_regions
    from brainloom.io.cohort import region_faults, warn_of_absent

    settings = plan.options(FmriSettings)
    errors = list[InputError]()
    atlas = None
    region_names = dict[str, list[tuple[str, list[str]]]]()
    checksums: dict[str, int] = {}
    tried_grids: set[str] = set()  # resampling many maps is slow, so each grid is tried once
    with collecting(errors):
        if settings.atlas:
            atlas = read_regions(settings.atlas, settings.atlas_labels, settings.radius)
    for records in group_records(plan.records(*KINDS)).values():
        with collecting(errors), blame(records[0].path):
            if records[0].kind == "timeseries":
                run = chosen_regions(records[0], load_series(records[0], settings), settings)
                checksums[records[0].name()] = hash(run.values.tobytes())
                task = records[0].suffix(["task"])
                region_names.setdefault(task, []).append((records[0].path, run.names))
            else:
                files, tr = open_run(records, settings.tr)
                for record, bold in zip(records, files):
                    if "mask" in record.companions:
                        read_mask(record.companions["mask"], bold)
                    if isinstance(atlas, Atlas):
                        place_atlas(atlas, bold)
                    elif atlas and grid_of(bold) not in tried_grids:
                        atlas.place(bold)
                        tried_grids.add(grid_of(bold))
                if atlas:
                    all_regions = Regional(np.zeros((1, len(atlas.names))), atlas.names, tr)
                    chosen_regions(records[0], all_regions, settings)
                # Noise stands in for the means, to check frames, confounds and filters.
                noise = np.random.default_rng(0).standard_normal((files[0].frames, 2))
                run = Regional(noise, ["1", "2"], tr)
            clean_run(records[0], run, settings)
    warn_of_copies(checksums)
    yield from errors
    for files_of_task in region_names.values():
        yield from region_faults(files_of_task)
        warn_of_absent(files_of_task)


def _simulated_run(settings: BoldSimulation, folder: str, participant: str, run: int) -> Record:
    name = f"sub-{participant}_task-rest_run-{run}"
    stem = os.path.join(folder, f"sub-{participant}", "func", name)
    entities = {"task": "rest", "run": str(run)}
    if not settings.images:
        return Record(
            participant, "timeseries", f"{stem}_timeseries.tsv", entities, {}, tr=settings.tr
        )
    path = f"{stem}_desc-preproc_bold.nii.gz"
    companions = {"confounds": f"{stem}_desc-confounds_timeseries.tsv"}
    return Record(participant, "bold", path, entities, companions, tr=settings.tr)


def _simulated_bold(settings: BoldSimulation, folder: str) -> Dataset:
    """List the files that the BOLD simulator will write, and the settings that they need."""
    people = [f"{number:03d}" for number in range(1, settings.subjects + 1)]
    records = []
    for name in people:
        for run in range(1, settings.runs + 1):
            records.append(_simulated_run(settings, folder, name, run))
    truth = os.path.join(folder, "truth")
    files = {
        "data": [record.path for record in records],
        "confounds": [record.companions["confounds"] for record in records if record.companions],
        "network": os.path.join(truth, "group_task-rest_network.tsv"),
        "networks": [os.path.join(truth, f"sub-{name}_task-rest_network.tsv") for name in people],
        "participants": os.path.join(truth, "bold_participants.tsv"),
    }
    needed = {"connectivity": {"truth": files["network"]}}
    if settings.images:
        files["atlas"] = os.path.join(folder, "atlas", "blocks_dseg.nii.gz")
        files["labels"] = os.path.join(folder, "atlas", "blocks_labels.tsv")
        needed["fmri"] = {"atlas": files["atlas"], "atlas_labels": files["labels"]}
    return Dataset(records, files, needed)


AREA = Area(
    order=10,
    options=(FmriSettings, ConnectivitySettings),
    analyses=(
        Analysis("connectivity", KINDS, True, needs_atlas, (Series.SECTION,), reads_regions),
    ),
    kinds=(
        Kind(
            "timeseries",
            (".tsv", ".csv", ".1d", ".txt", ".npy", ".mat", ".ptseries.nii"),
            timed=True,
            replaces="bold",
        ),
        Kind(
            "bold",
            (".nii", ".nii.gz", ".dtseries.nii", ".func.gii", ".mgz", ".mgh"),
            ("mask", "confounds", "motion", "outliers"),
            timed=True,
        ),
    ),
    shareable=("func/*_relmat.tsv", "func/*_stat-lead_edges.tsv", "func/*_links.tsv"),
    discover=find_fmri,
    select=_select,
    idle=idle_settings,
    preflight=_preflight,
    inspect=_inspect,
    simulators=(Simulator(BoldSimulation, _simulated_bold),),
    offers=(Series,),
    measures=measures,
)
