"""A cluster's ordinary troubles, from a stand-in for SLURM that runs each job as it takes it."""

import os

import pytest

from snakemake_executor_plugin_brainloom_slurm import sbatch
from tests.support import brainloom, table
from tests.whole.studies import ran_since, write_study

CLEANED = [f"sub-0{n}/func/sub-0{n}_desc-clean_timeseries.tsv" for n in (1, 2)]
TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
POLICY = (
    "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy (job submit "
    "limit, user's size and/or time limits)"
)
# `first` decides the fate of the first job. The others run at once and stay listed.
SBATCH = """
echo "$*" >> $S/calls; n=$(wc -l < $S/calls); cat > $S/job$n
run() {{ SLURM_JOB_ID=$n sh $S/job$n > $S/log$n 2>&1 && state=COMPLETED || state=FAILED; }}
refuse() {{ echo "$1" >&2; exit 1; }}
if [ $n -le {troubled} ]; then {first}; else run; fi
[ -z "$state" ] || echo "$n|$state" >> $S/states; echo $n
"""


def on_cluster(folder, first, *options, troubled=1, settings=(), ok=True):
    """Returns what the run said, and the calls of sbatch."""
    tools = write_study(folder, people=2) / "bin"
    tools.mkdir()
    scripts = dict.fromkeys(("sacct", "sacctmgr", "scancel", "sshare", "scontrol"), "")
    scripts["sinfo"] = 'case "$*" in *%l*) echo "cpu* 4:00 64000";; *) echo "cpu*";; esac'
    scripts["squeue"] = "cat $S/states 2>/dev/null; true"
    scripts["sbatch"] = SBATCH.format(first=first, troubled=troubled)
    for name, text in scripts.items():
        (tools / name).write_text(f'#!/bin/sh\nS=$(dirname "$0")\n{text}\n')
        (tools / name).chmod(0o755)
    (tools / "calls").touch()
    said = brainloom(
        *("run", "study", "out", "--analysis", "connectivity", "--profile", "slurm"),
        *(("--set", *settings) if settings else ()),
        *("--", *CLEANED, "--slurm-init-seconds-before-status-checks", "1", "--latency-wait", "1"),
        *options,
        cwd=folder,
        ok=ok,
        env=os.environ | {"PATH": f"{tools}:{os.environ['PATH']}"},
    )
    return said, (tools / "calls").read_text().splitlines()


@pytest.mark.parametrize(
    ("first", "submissions"),
    [
        (f'refuse "{TIMED_OUT}"', 3),
        (f'run; refuse "{TIMED_OUT}"', 2),  # the controller took it all the same
        (f'refuse "sbatch: error: QOSMaxSubmitJobPerUserLimit {POLICY}"', 3),
        ("run; state=", 2),  # it finished, and left the queue
        ("state=", 3),  # it left the queue without a trace
        ("state=PREEMPTED", 3),
        ("run; state=PREEMPTED", 2),
    ],
)
def test_a_passing_trouble_costs_no_attempt(tmp_path, first, submissions):
    calls = on_cluster(tmp_path, first, "--retries", "0")[1]
    assert len(calls) == submissions
    assert ran_since(tmp_path / "out", 0) == {("clean_series", "01"), ("clean_series", "02")}


def test_a_lasting_refusal_is_shown_and_not_retried(tmp_path):
    refusal = "sbatch: error: Requested time limit is invalid"
    settings = ("cluster.max_mem_mb=450", "cluster.qos=long", "cluster.constraint=avx2")
    said, calls = on_cluster(
        tmp_path, f'refuse "{refusal}"', troubled=9, settings=settings, ok=False
    )
    assert refusal in said and refusal in (tmp_path / "out/report.html").read_text()
    status = table(tmp_path / "out/status.tsv")
    assert set(status.status) == {"not run"} and status.reason.str.contains(refusal).all()
    assert len(calls) == 2
    for wanted in (" -t 4 ", " --mem 450 ", " --qos=long ", " -C avx2 "):
        assert all(wanted in call for call in calls)


def test_a_limit_that_never_lifts_names_its_remedy(tmp_path):
    patience = ("--brainloom-slurm-patience", "1")
    said = on_cluster(tmp_path, f'refuse "{POLICY}"', *patience, troubled=99, ok=False)[0]
    assert "--jobs N" in said


def test_job_arrays_are_refused_before_any_submission(tmp_path):
    said, calls = on_cluster(tmp_path, "run", "--slurm-array-jobs", "all", ok=False)
    assert "arrays are not supported" in said and not calls


@pytest.mark.parametrize(
    ("limit", "passes"),
    [("AssocMaxSubmitJobLimit", True), ("QOSMaxWallDurationPerJobLimit", False)],
)
def test_only_a_limit_on_submissions_passes(limit, passes):
    assert sbatch.passes(f"sbatch: error: {limit} {POLICY}") == passes
