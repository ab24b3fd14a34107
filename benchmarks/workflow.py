"""The workflow as a whole: start-up, planning, and growth with the cohort."""

import os
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.signal import lfilter

from benchmarks._trees import derivatives
from benchmarks.harness import Row, cpu_clock, measured, measured_brainloom, one_thread, timed
from brainloom.io.tables import write_table
from tests.browser import opened
from tests.support import job_records

ANALYSES = ("--analysis", "connectivity", "topology", "twins", "--set", "contrasts.column=group")


def _cohort(folder: Path, subjects: int) -> Path:
    """Twin pairs in two groups, each twin with 200 frames of 40 regions."""
    rng = np.random.default_rng(0)
    rows = []
    people = []
    folder.mkdir()
    for index in range(subjects):
        name = f"{index:05d}"
        pair = index // 2
        series = rng.exponential(size=(200, 40)) + rng.exponential(size=(200, 4)).repeat(10, axis=1)
        np.save(folder / f"{name}.npy", series.astype(np.float32))
        rows.append({"participant_id": name, "kind": "timeseries", "path": f"{name}.npy", "tr": 2})
        zygosity = ("MZ", "DZ")[pair % 2]
        group = "ab"[pair // 2 % 2]
        people.append(
            {"participant_id": name, "family": pair, "zygosity": zygosity, "group": group}
        )
    write_table(folder / "participants.tsv", people)
    write_table(folder / "samples.tsv", rows)
    return folder


def _memory_row(jobs: list[dict], where: str) -> Row:
    fullest = max(jobs, key=lambda job: job["peak_mb"] / job["declared_mb"])
    share = fullest["peak_mb"] / fullest["declared_mb"]
    what = f"Most of its declared memory that a rule used, {where}"
    return Row(what, f"{share:.0%} (`{fullest['rule']}`)", "", "100%", share <= 1)


def start_up(folder: Path) -> Iterator[Row]:
    """The best of five."""
    seconds = min(measured_brainloom("--help")[0] for _ in range(5))
    yield Row("`brainloom --help`", f"{seconds:.2f} s", "", "0.5 s", seconds < 0.5)


def dry_runs(folder: Path) -> Iterator[Row]:
    """`connectivity`, `topology` and `twins` from a sample sheet, with `--dry-run`."""
    small, large = (
        measured_brainloom(
            "run", _cohort(folder / f"in{n}", n), folder / f"out{n}", *ANALYSES, "--", "-n"
        )[0]
        for n in (1000, 10000)
    )
    yield Row("Dry run, 1,000 subjects", f"{small:.0f} s", "", "about 30 s", small <= 30)
    ratio = large / small
    yield Row(
        "Dry run, 10,000 subjects",
        f"{large:.0f} s ({ratio:.1f} times as long)",
        "",
        "12 times",
        ratio <= 12,
    )


def _run_cohort(folder: Path, subjects: int) -> Iterator[Row]:
    output = folder / "out"
    seconds, peak, _ = measured_brainloom(
        "run", _cohort(folder / "in", subjects), output, *ANALYSES
    )
    size = (output / "report.html").stat().st_size / 2**20
    yield Row(
        f"`connectivity`, `topology` and `twins`, {subjects:,} subjects",
        f"{seconds:.0f} s ({seconds / subjects:.2f} s each), {peak:.0f} MB, report {size:.1f} MB",
        "",
        "1.5 s of overhead each",
        seconds / subjects <= 1.5,
    )
    yield _memory_row(job_records(output), f"{subjects:,} subjects")
    seconds, page = timed(lambda: opened("chromium", output / "report.html", 1280))
    faults = len(page["console"]) + (page["overflow"] > 0) + (page["navigation"] != 0)
    top = max(page["top"]["Found"], page["top"]["Needs attention"])
    yield Row(
        f"Its report in Chromium, {subjects:,} subjects",
        f"opens in {seconds:.1f} s, with {faults} faults; the summary starts within {top:.0f} px",
        "",
        "5 s, none, 800 px",
        seconds <= 5 and not faults and top <= 800,
    )


def hundred_subjects(folder: Path) -> Iterator[Row]:
    """Simulated twins, 40 regions x 200 frames. All of the time is counted as overhead. The
    report's time includes the browser's start. A fault is a message on the console, a page wider
    than its window, or navigation that scrolls away."""
    yield from _run_cohort(folder, 100)


def thousand_subjects(folder: Path) -> Iterator[Row]:
    """As with a hundred subjects."""
    yield from _run_cohort(folder, 1000)


def _cpu_seconds(*arguments: object) -> tuple[float, float]:
    """Of a command and its children, with the largest one's peak memory in MB."""
    before = cpu_clock()
    peak = measured_brainloom(*arguments)[1]
    return cpu_clock() - before, peak


def planning(folder: Path) -> Iterator[Row]:
    """`connectivity` with `--dry-run` on trees of linked files, in CPU time."""
    for program, name in (("xcpd", "XCP-D"), ("fmriprep", "fMRIPrep")):
        options = ("--set", *derivatives(folder / program, program, 10000))
        options += ("--analysis", "connectivity", "--", "-n")
        seconds, peak = _cpu_seconds("run", folder / program, folder / f"{program}-out", *options)
        yield Row(
            f"Planning 10,000 subjects of {name}",
            f"{seconds:.0f} CPU-s, {peak:.0f} MB",
            "",
            "240 CPU-s, 2.5 GB",
            seconds <= 240 and peak <= 2560,
        )


def _series_cohort(folder: Path, subjects: int, regions: int, frames: int) -> Path:
    """Time series as text, in two groups."""
    rng = np.random.default_rng(0)
    rows = []
    people = []
    folder.mkdir()
    for name in (f"{index:05d}" for index in range(subjects)):
        series = lfilter([1], [1, -0.6], rng.exponential(size=(frames, regions + 1)), axis=0)
        series = series[:, 1:] + 0.7 * series[:, :1]
        np.savetxt(folder / f"{name}.txt", series, fmt="%.5f", delimiter="\t")
        rows.append({"participant_id": name, "kind": "timeseries", "path": f"{name}.txt", "tr": 2})
        people.append({"participant_id": name, "group": "ab"[int(name) % 2]})
    write_table(folder / "participants.tsv", people)
    write_table(folder / "samples.tsv", rows)
    return folder


def overhead(folder: Path) -> Iterator[Row]:
    """`connectivity` and `statistics` on 300 simulated subjects of 111 regions x 200 frames, in CPU
    time. The peer is one process that reads, cleans, estimates and tests the same with brainloom's
    functions, and writes nothing."""
    study = _series_cohort(folder / "in", 300, regions=111, frames=200)
    alone = [sys.executable, "-m", "benchmarks._one_process", study]
    with one_thread():
        measured([*alone, 8])  # compiles
        bare = timed(lambda: measured([*alone, 300]), clock=cpu_clock)[0]
    options = ("--analysis", "connectivity", "statistics", "--set", "contrasts.column=group")
    seconds = _cpu_seconds("run", study, folder / "out", *options)[0]
    ours = f"{seconds:.0f} CPU-s ({seconds / bare:.1f} times as long)"
    yield Row(
        "300 subjects", ours, f"one process: {bare:.0f} CPU-s", "4 times", seconds <= 4 * bare
    )


def thousand_regions(folder: Path) -> Iterator[Row]:
    """`connectivity` on 6 simulated subjects of 1,000 regions x 200 frames."""
    study = _series_cohort(folder / "in", 6, regions=1000, frames=200)
    seconds, peak = _cpu_seconds("run", study, folder / "out", "--analysis", "connectivity")
    largest = max(path.stat().st_size for path in folder.glob("out/report_figures/*")) / 2**20
    yield Row(
        "1,000 regions x 6 subjects",
        f"{seconds:.0f} CPU-s, {peak:.0f} MB, largest figure {largest:.1f} MB",
        "",
        "60 CPU-s, 1 GB, 5 MB",
        seconds <= 60 and peak <= 1024 and largest <= 5,
    )


def cluster_job(folder: Path) -> Iterator[Row]:
    """What `sbatch` is given to clean one subject of an XCP-D folder and estimate its connectivity,
    in CPU time: the best of five. A stand-in for SLURM keeps the job's command."""
    tools = folder / "bin"
    costs = []
    tools.mkdir()
    scripts = dict.fromkeys(("sacct", "sacctmgr", "scancel", "sshare", "scontrol", "sinfo"), "")
    scripts["squeue"] = 'echo "1|COMPLETED"'
    scripts["sbatch"] = "cat > job; cp -r .snakemake/tickets kept; sh job >&2; echo 1"
    for name, text in scripts.items():
        (tools / name).write_text(f"#!/bin/sh\n{text}\n")
        (tools / name).chmod(0o755)
    for subjects in (1, 10000):
        study = folder / f"in{subjects}"
        output = folder / f"out{subjects}"
        options = ("--set", *derivatives(study, "xcpd", subjects), "--profile", "slurm", "--")
        target = "sub-00000/func/sub-00000_task-rest_stat-pcorr_relmat.tsv"
        with patch.dict(os.environ, PATH=f"{tools}:{os.environ['PATH']}"):
            measured_brainloom("run", study, output, *options, target)
        shutil.copytree(output / "kept", output / ".snakemake/tickets", dirs_exist_ok=True)
        costs.append(timed(partial(measured, ["sh", output / "job"]), 5, cpu_clock)[0])
    alone, among = costs
    yield Row(
        "One cluster job among 10,000 subjects",
        f"{among:.2f} CPU-s ({among / alone:.2f} times as long)",
        f"alone: {alone:.2f} CPU-s",
        "1.2 times",
        among <= 1.2 * alone,
    )


def demo(folder: Path) -> Iterator[Row]:
    """`brainloom demo` as on its first run after the install, with nothing compiled yet."""
    with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "compiled")):
        seconds = measured_brainloom("demo", folder / "out")[0]
    yield Row("The demo, every analysis", f"{seconds:.0f} s", "", "about 420 s", seconds <= 420)
    yield _memory_row(job_records(folder / "out"), "in the demo")


BENCHMARKS = (
    start_up,
    dry_runs,
    planning,
    overhead,
    thousand_regions,
    cluster_job,
    hundred_subjects,
    thousand_subjects,
    demo,
)
