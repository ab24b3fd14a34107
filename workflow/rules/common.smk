from pathlib import Path

from brainloom.bundle import ROOT, WORKFLOW
from brainloom.pipeline.resources import apply_cluster_settings, gpus_for, memory_for, time_for
from brainloom.pipeline.workflow import WILDCARDS, Run, each, fingerprint, key

this_run = Run(workflow, config)
plan = this_run.plan
settings = plan.settings

out_path = this_run.path
subject_path = this_run.subject_path
group_path = this_run.group_path
section_path = this_run.section_path
log_path = this_run.log_path
given = this_run.given
files_of = this_run.files_of
stamps = this_run.stamps
described = this_run.described
results = this_run.results

# The `gpu` resource of a rule that can use one.
GPU = gpus_for(workflow, settings)
# On a cluster, the short jobs of one subject that follow each other are submitted as one.
SHORT_JOBS = "subject"
ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")


wildcard_constraints:
    **WILDCARDS,


def rule_files():
    """Every area's input functions, then every area's rules."""
    patterns = ("rules/inputs/*.smk", "rules/*.smk")
    found = [path for pattern in patterns for path in sorted(WORKFLOW.glob(pattern))]
    return [path.relative_to(WORKFLOW).as_posix() for path in found if path.stem != "common"]


def fixed(value):
    """A parameter that Snakemake must pass on as it is, even if its text holds braces."""
    return lambda wildcards: value


def simulated_files(name):
    """The outputs of a simulator's rule, by name."""
    return this_run.local(plan.simulated[name].files)


def simulated_path(name):
    return this_run.local(str(Path(plan.simulation_folder, name)))
