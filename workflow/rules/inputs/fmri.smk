from brainloom.areas import fmri as fmri_area

fmri = fmri_area.layout(plan)

STATS = ("pcorr", "duration", "correlation", "partial", "skew")
THRESHOLDED_STATS = tuple(stat for stat in STATS if stat != "duration")
READING = ("tr", "orientation", "mat_variable", "atlas_labels")
CLEANING = (
    *("dummy_scans", "confounds", "motion_format", "detrend", "high_pass", "low_pass"),
    *("fd_threshold", "min_segment", "min_frames", "max_mean_fd"),
)

PARCEL_SERIES = subject_path("func", "desc-parcels_timeseries.tsv")
CLEAN_SERIES = subject_path("func", "desc-clean_timeseries.tsv")
FRAME_QUALITY = subject_path("func", "desc-quality_timeseries.tsv")
FMRI_QUALITY = out_path("group", "func", "group_quality.tsv")


def matrix_path(stat, desc=""):
    return subject_path("func", f"stat-{stat}_{desc}relmat.tsv")


def group_matrix_path(stat, desc=""):
    return group_path("func", f"stat-{stat}_{desc}relmat.tsv")


def run_records(wildcards):
    return fmri.runs[key(wildcards)]


def is_image(wildcards):
    return run_records(wildcards)[0].kind == "bold"


def image_records(wildcards):
    """Without the files that only cleaning reads, so that mending those does not reread images."""
    return [record.keeping("mask") for record in run_records(wildcards)]


def cleaning_files(wildcards):
    labels = [] if is_image(wildcards) else given(settings.fmri.atlas_labels)
    return files_of(run_records(wildcards)) + labels


def cleaning_settings(wildcards):
    return settings.fmri.pick(*CLEANING, *(() if is_image(wildcards) else READING))


def recording_series(wildcards):
    return each(CLEAN_SERIES, fmri.recordings[key(wildcards)])


def group_matrices(wildcards):
    return {stat: each(matrix_path(stat), fmri.groups[wildcards.entities]) for stat in STATS}


def task_means():
    return {
        stat: [group_matrix_path(stat).format(entities=task) for task in fmri.tasks]
        for stat in STATS
    }


def connectivity_results():
    wanted = [(stat, "") for stat in STATS]
    if any(settings.connectivity.threshold.pick().values()):
        wanted += [(stat, "desc-thresholded_") for stat in THRESHOLDED_STATS]
    yield from [FMRI_QUALITY, *each(CLEAN_SERIES, fmri.runs)]
    for stat, desc in wanted:
        yield from each(matrix_path(stat, desc), fmri.recordings)
        yield from (group_matrix_path(stat, desc).format(entities=name) for name in fmri.groups)
