"""`wavelet`: voxel-to-voxel inference within a run and between two visits."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from brainloom.areas.fmri import Key
from brainloom.areas.graphs import in_tasks, unknown_task
from brainloom.config.fmri import FmriSettings
from brainloom.config.wavelet import VisitSimulation, WaveletSettings
from brainloom.errors import InputError, collecting, suggestion
from brainloom.io.files import extension
from brainloom.io.records import RUN_ENTITIES, Record, group_records, label
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.registry import Analysis, Area, Dataset, Simulator

_SETS = ("first", "second")
_CLEANING = (
    *("tr", "dummy_scans", "confounds", "motion_format", "detrend", "high_pass", "low_pass"),
    *("fd_threshold", "min_segment", "min_frames", "max_mean_fd"),
)
_WITHIN_VISIT = tuple(key for key in RUN_ENTITIES if key != "ses")


@dataclass(frozen=True)
class Map:
    """One image of counts: a run has one, or one for each hemisphere's file."""

    source: Key
    record: Record

    @property
    def form(self) -> str:
        ending = extension(self.record.path)
        if ending == ".dtseries.nii":
            return "dscalar.nii"
        if ending.endswith(".gii") or "hemi" in self.record.entities:
            return "func.gii"
        sides = {"lh", "rh"} & set(os.path.basename(self.record.path).replace("_", ".").split("."))
        return "func.gii" if sides and ending in (".mgh", ".mgz") else "nii.gz"


@dataclass
class Layout:
    runs: dict[Key, list[Record]]
    changes: dict[Key, list[Key]] = field(default_factory=dict)  # the earlier and the later run
    unpaired: list[str] = field(default_factory=list)  # runs without a match at the other visit
    maps: dict[str, dict[Key, Map]] = field(default_factory=dict)


def _reads(plan: Plan, record: Record) -> bool:
    return in_tasks(plan, "wavelet", record)


def _visits(plan: Plan) -> list[str]:
    return [label(text.removeprefix("ses-")) for text in plan.section(WaveletSettings).visits]


def layout(plan: Plan) -> Layout:
    """Runs of two visits are matched by their entities, or by task where each visit has one."""
    found = Layout(group_records(one for one in plan.records("bold") if _reads(plan, one)))
    visits, tasks = _visits(plan), dict[Key, list[dict[str, Key]]]()
    for key, (record, *_) in found.runs.items():
        if (session := record.entities.get("ses", "")) in visits:
            both = tasks.setdefault((record.participant, record.suffix(["task"])), [{}, {}])
            both[visits.index(session)][record.suffix(_WITHIN_VISIT)] = key
    for (name, task), (before, after) in tasks.items():
        if len(before) == len(after) == 1 and before.keys() != after.keys():
            found.changes[name, task] = [*before.values(), *after.values()]
            continue
        for rest, key in (before | after).items():
            if rest in before and rest in after:
                found.changes[name, rest] = [before[rest], after[rest]]
            else:
                found.unpaired.append(f"sub-{key[0]}{key[1]}")
    later = {key: found.runs[runs[1]] for key, runs in found.changes.items()}
    for desc, sources in (("wavelet", found.runs), ("change", later)):
        found.maps[desc] = {
            (key[0], key[1] + record.suffix(["hemi"])): Map(key, record)
            for key, records in sources.items()
            for record in records
        }
    return found


def _sets(plan: Plan) -> dict[str, dict[str, Any]]:
    fmri, sets = plan.section(FmriSettings), plan.section(WaveletSettings).pick(*_SETS)
    atlas = {"mask": fmri.atlas, "names": fmri.atlas_labels}
    return {name: sets[name] | ({"names": None} if sets[name]["mask"] else atlas) for name in _SETS}


def mask_files(plan: Plan) -> list[Any]:
    return [one[part] for one in _sets(plan).values() for part in ("mask", "names")]


def job_settings(plan: Plan, *more: str) -> dict[str, Any]:
    own = plan.section(WaveletSettings).pick("band", "alpha", "max_pairs", *more)
    return plan.section(FmriSettings).pick(*_CLEANING) | own | _sets(plan)


def _obstacle(plan: Plan) -> str | None:
    settings, fmri = plan.section(WaveletSettings), plan.section(FmriSettings)
    for one in (settings.first, settings.second):
        if not one.mask and not (one.labels and fmri.atlas):
            return (
                "It needs two sets of voxels: give wavelet.first and wavelet.second each a mask, "
                "or labels of fmri.atlas."
            )
    if fmri.low_pass:
        return "Low-passed series hide the noise that its intervals need. Unset fmri.low_pass."
    records = plan.records("bold")
    sessions = sorted(
        {r.entities["ses"] for r in records if "ses" in r.entities and _reads(plan, r)}
    )
    if cause := unknown_task(plan, "wavelet", records):
        return cause
    for visit in _visits(plan):
        if visit not in sessions:
            hint = suggestion(visit, sessions) if sessions else "The inputs name no session."
            return f"wavelet.visits: no image has the session '{visit}'. {hint}"
    return None


def _preflight(plan: Plan) -> None:
    if "wavelet" in plan.analyses:
        from brainloom.steps.voxels import read_sets

        read_sets(_sets(plan))


def _inspect(plan: Plan) -> Iterator[InputError]:
    """Read the two sets' voxels of each run, as low-passing shows only in their values."""
    if "wavelet" not in plan.analyses:
        return
    from brainloom.steps.voxels import load_run, require_same_voxels

    shape, settings, errors = layout(plan), job_settings(plan), list[InputError]()
    places = {}
    for key, records in shape.runs.items():
        with collecting(errors):
            places[key] = load_run(records, settings).places
    for before, after in shape.changes.values():
        if before in places and after in places:
            with collecting(errors):
                require_same_voxels(places[before], places[after])
    yield from errors


def _simulated_visits(settings: VisitSimulation, folder: str) -> Dataset:
    records, visits = [], ["pre", "post"]
    for name in (f"visit{number:02d}" for number in range(1, settings.subjects + 1)):
        for visit in visits:
            stem = os.path.join(
                folder,
                f"sub-{name}",
                f"ses-{visit}",
                "func",
                f"sub-{name}_ses-{visit}_task-training",
            )
            motion = {"confounds": f"{stem}_desc-confounds_timeseries.tsv"}
            path, entities = f"{stem}_desc-preproc_bold.nii.gz", {"ses": visit, "task": "training"}
            records.append(Record(name, "bold", path, entities, motion, tr=settings.tr))
    mask = os.path.join(folder, "atlas", "training_dseg.nii.gz")
    truth = os.path.join(folder, "truth", "group_ses-{}_task-training_correlation.tsv")
    files = {
        "data": [record.path for record in records],
        "confounds": [record.companions["confounds"] for record in records],
        "atlas": mask,
        "truth": [truth.format(visit) for visit in visits],
    }
    sets = {
        "first": {"mask": mask, "labels": ["1", "2", "3"]},
        "second": {"mask": mask, "labels": ["11", "12", "13"]},
    }
    return Dataset(records, files, {"wavelet": {"task": ["training"], "visits": visits, **sets}})


AREA = Area(
    order=14,
    sections=(WaveletSettings,),
    analyses=(Analysis("wavelet", ("bold",), True, _obstacle, reads=_reads),),
    kinds=("bold",),
    preflight=_preflight,
    inspect=_inspect,
    simulators=(Simulator(VisitSimulation, _simulated_visits),),
)
