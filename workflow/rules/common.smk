from brainloom.bundle import ROOT, WORKFLOW
from brainloom.pipeline.measures import SCOPE, names_from, store
from brainloom.pipeline.paths import each, key
from brainloom.pipeline.resources import apply_cluster_settings, brief_gpus_for, gpus_for
from brainloom.pipeline.resources import memory_for, time_for
from brainloom.pipeline.workflow import WILDCARDS, Run, fingerprint

this_run = Run(workflow, config)
plan = this_run.plan
settings = plan.settings


# Snakemake keeps its locks and provenance in the working folder. Keeping them with the results
# lets `brainloom run` and plain `snakemake` take turns on one output folder. It must come
# before the first path is made, as paths are relative to it.
if this_run.is_main:

    workdir: settings.output


out_path = this_run.paths.path
subject_path = this_run.paths.subject_path
group_path = this_run.paths.group_path
section_path = this_run.paths.section_path
log_path = this_run.paths.log_path
given = this_run.paths.given
files_of = this_run.paths.files_of
stamps = this_run.paths.stamps
described = this_run.paths.described
simulated_files = this_run.paths.simulated_files
simulated_path = this_run.paths.simulated_path
planted = this_run.paths.planted
results = this_run.results
wiring = this_run.wiring

# The outputs of a rule that stores a measure. Its `entities` are a SCOPE.
MEASURE = store(this_run.paths)
PLACES = settings.features.for_figures()
MAP_FILES = {"side": r"(_hemi-[LR])?", "form": r"nii\.gz|mgz|func\.gii|dscalar\.nii"}
# The `gpu` resource of a rule that can use one.
GPU = gpus_for(workflow, settings)
# For work that would leave it mostly idle, and so asks for one only with `device: cuda`.
BRIEF_GPU = brief_gpus_for(settings)
# On a cluster, the short jobs of one subject that follow each other are submitted as one.
SHORT_JOBS = "subject"
ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")


wildcard_constraints:
    **WILDCARDS,


def rule_files():
    """Every area's rules."""
    return [
        path.relative_to(WORKFLOW).as_posix() for path in sorted(WORKFLOW.glob("rules/*/*.smk"))
    ]


def fixed(value):
    """A parameter that Snakemake must pass on as it is, even if its text holds braces."""
    return lambda wildcards: value
