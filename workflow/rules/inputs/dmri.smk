import math
import os

from brainloom.areas import dmri as dmri_area
from brainloom.dmri.tasks import MODELS as DMRI_MODELS
from brainloom.dmri.tasks import TASKS as DMRI_TASKS
from brainloom.steps import dmri_tables

dmri = dmri_area.Layout(plan)

DMRI_CORRECTIONS = settings.dmri.pick("denoise", "gibbs", "motion")
DMRI_READING = settings.dmri.pick(*dmri_tables.READING)
DMRI_SHORT = settings.dmri.pick("directions", "volumes")

DMRI_MASK = subject_path("dwi", "desc-brain_mask.nii.gz")
DMRI_TABLE = subject_path("dwi", "desc-preproc_dwi.b")
DMRI_CORRECTED = (
    {
        "image": subject_path("dwi", "desc-preproc_dwi.nii.gz"),
        "bval": subject_path("dwi", "desc-preproc_dwi.bval"),
        "bvec": subject_path("dwi", "desc-preproc_dwi.bvec"),
    }
    if any(DMRI_CORRECTIONS.values())
    else {}
)
DMRI_RESPONSES = {
    name: subject_path("dwi", f"model-msmt_label-{name}_response.txt")
    for name in ("wm", "gm", "csf")
}
DMRI_MODEL = out_path("group", "dwi", "group_desc-{task}_model.npz")
DMRI_ERRORS = out_path("group", "dwi", "group_desc-{task}_errors.tsv")
DMRI_CURVES = out_path("group", "dwi", "group_desc-{task}_curves.tsv")


def dmri_maps(model, names):
    return {
        name: subject_path("dwi", f"model-{model}_param-{name}_dwimap.nii.gz") for name in names
    }


def dmri_network_maps(task):
    return dmri_maps(DMRI_TASKS[task].model, DMRI_TASKS[task].maps)


def dmri_paths(templates, scan):
    return {name: each(path, [scan])[0] for name, path in templates.items()}


def dmri_own(templates, scan):
    """The user's files for a scan, by name."""
    record = dmri.scans[scan][0]
    filled = {
        name: dmri_tables.filled(path, record, name) for name, path in templates.items() if path
    }
    return this_run.local(filled)


def dmri_present(paths):
    """A missing file is left out of a rule's input, so that only its own job fails."""
    return [path for path in paths if plan.simulated or os.path.exists(path)]


def dmri_own_maps(model, scan):
    names = [name for name in DMRI_MODELS[model] if name != "peaks"]
    return dmri_own(settings.dmri_reference.maps.pick(*names), scan)


def dmri_own_responses(scan):
    return dmri_own(settings.dmri_reference.responses.pick(), scan)


def dmri_entry(scan, responses=False, targets=None):
    """Where a job finds one prepared scan."""
    corrected = [DMRI_CORRECTED["image"], DMRI_TABLE] if DMRI_CORRECTED else []
    return {
        "participant": scan[0],
        "name": f"sub-{scan[0]}{scan[1]}",
        "records": described(dmri.scans[scan]),
        "corrected": [each(path, [scan])[0] for path in corrected],
        "mask": each(DMRI_MASK, [scan])[0],
        "responses": list(dmri_paths(DMRI_RESPONSES, scan).values()) if responses else [],
        "targets": targets or {},
    }


def dmri_files(scan, responses=False):
    entry = dmri_entry(scan, responses)
    return [*(entry["corrected"] or files_of(dmri.scans[scan])), entry["mask"], *entry["responses"]]


def dmri_needs_responses(model, scan):
    return model == "msmt" and not dmri_own_maps(model, scan)


def dmri_own_labels(task):
    return task == "tissue" and bool(settings.tissue.labels)


def dmri_targets(task, scan):
    if dmri.source(task) == "simulation":
        return {}
    if dmri_own_labels(task):
        return dmri_own({"tissue": settings.tissue.labels}, scan)
    model = DMRI_TASKS[task].reference
    names = ["fod"] if task == "fodf" else [name for name in DMRI_MODELS[model] if name != "peaks"]
    return dmri_paths(dmri_maps(model, names), scan)


def dmri_teachers(wildcards):
    task = wildcards.task
    responses = DMRI_TASKS[task].reference == "msmt"
    return [dmri_entry(scan, responses, dmri_targets(task, scan)) for scan in dmri.teachers(task)]


def dmri_training_files(wildcards):
    task, files = wildcards.task, []
    for scan in dmri.teachers(task):
        targets = dmri_targets(task, scan).values()
        files += dmri_files(scan, DMRI_TASKS[task].reference == "msmt")
        files += dmri_present(targets) if dmri_own_labels(task) else targets
    return files


def dmri_label_stamps(wildcards):
    scans = dmri.teachers("tissue") if dmri_own_labels(wildcards.task) else []
    return stamps([path for scan in scans for path in dmri_targets("tissue", scan).values()])


def dmri_training_settings(wildcards):
    task = wildcards.task
    own = {k: v for k, v in dmri.network(task).pick().items() if k not in ("model", "estimate")}
    source = dmri.source(task)
    shared = (
        {"test_participants": dmri.tested}
        if source == "scans"
        else settings.dmri_training.pick("snr")
    )
    inversion = settings.dmri_training.pick("inversion")
    return DMRI_READING | DMRI_SHORT | own | shared | inversion | {"source": source}


def dmri_model(task):
    return dmri.given_model(task) or DMRI_MODEL.format(task=task)


def dmri_size_mb(scan):
    """A scan's size as float32, from its headers. A damaged header is left to the scan's job."""
    from brainloom.errors import collecting
    from brainloom.io.images import open_image

    values = 0
    for record in dmri.scans[scan]:
        with collecting([]):
            values += math.prod(map(int, open_image(record.path).shape))
    return values * 4 / 2**20


def dmri_memory(base, scans=1.25):
    """`mem_mb` of a job that holds one scan; `scans` is the multiple of its size."""
    return lambda wildcards, attempt: int(
        (base + scans * dmri_size_mb(key(wildcards))) * 2 ** (attempt - 1)
    )


def dmri_training_memory(wildcards, attempt):
    task = wildcards.task
    network, largest = dmri.network(task), max(map(dmri_size_mb, dmri.teachers(task)))
    # Each example keeps its neighbours, with up to 300 volumes each.
    examples = network.samples * 3 * (27 if getattr(network, "patch", False) else 4) * 1200 / 2**20
    held = min(examples, largest * len(dmri.teachers(task)) + 600)
    return int((1200 + 1.5 * largest + held) * 2 ** (attempt - 1))


def dmri_results(analysis):
    if analysis == "dmri_reference":
        for scan in dmri.scans:
            for model in dmri.models(scan):
                yield from dmri_paths(dmri_maps(model, DMRI_MODELS[model]), scan).values()
        return
    for task in dmri.tasks(analysis):
        if not dmri.given_model(task):
            yield from (path.format(task=task) for path in (DMRI_MODEL, DMRI_ERRORS, DMRI_CURVES))
        for path in dmri_network_maps(task).values():
            yield from each(path, dmri.scans)


def dmri_shown(wildcards):
    """For the report: each scan's mask, the maps of this analysis, and their truth."""
    shown = []
    for scan in dmri.scans:
        if wildcards.analysis == "dmri_reference":
            maps = {model: dmri_maps(model, DMRI_MODELS[model]) for model in dmri.models(scan)}
        else:
            maps = {task: dmri_network_maps(task) for task in dmri.tasks(wildcards.analysis)}
        names = {name for paths in maps.values() for name in paths} & set(dmri_area.TRUTH)
        truth = dmri_own(dict.fromkeys(sorted(names), settings.dmri.truth), scan)
        truth = {name: path for name, path in truth.items() if dmri_present([path])}
        shown.append(
            {
                "participant": scan[0],
                "name": f"sub-{scan[0]}{scan[1]}",
                "mask": each(DMRI_MASK, [scan])[0],
                "maps": {name: dmri_paths(paths, scan) for name, paths in maps.items()},
                "truth": truth,
                "stamps": stamps(list(truth.values())),
            }
        )
    return shown


def dmri_shown_models(wildcards):
    tasks = [] if wildcards.analysis == "dmri_reference" else dmri.tasks(wildcards.analysis)
    return {task: dmri_model(task) for task in tasks}
