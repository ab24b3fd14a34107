"""The product as it is installed, imported by another workflow, and started."""

import subprocess
import sys

import pytest

from tests.installs import execute, install
from tests.support import matrix, snakemake
from tests.tutorials import follow

SMALL = ("--analysis", "connectivity", "--set", "simulation.bold.subjects=1")


@pytest.mark.release
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout(tmp_path, source):
    command = install(tmp_path, source) / "brainloom"
    execute(command, "demo", "demo", *SMALL, cwd=tmp_path)
    config = ("--config", "demo/sourcedata/analysis_config.yaml")
    execute(
        command,
        "run",
        "demo/sourcedata",
        "out",
        "--analysis",
        "connectivity",
        *config,
        cwd=tmp_path,
    )
    name = "group/func/group_task-rest_stat-pcorr_relmat.tsv"
    assert matrix(tmp_path / "out" / name).equals(matrix(tmp_path / "demo" / name))
    assert "Prediction correlation" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_whole_demo_and_a_tutorial(tmp_path, data, source):
    programs = install(tmp_path, source)
    said = execute(programs / "brainloom", "demo", "demo", cwd=tmp_path)
    warnings = [line for line in said.splitlines() if "warning:" in line]
    assert not warnings
    follow("fmri", tmp_path, data, programs)


def test_another_snakefile_imports_the_workflow_as_a_module(tmp_path):
    (tmp_path / "Snakefile").write_text(
        """
from brainloom.bundle import WORKFLOW

SIMULATION = {"bold": {"subjects": 1}}

module brainloom:
    snakefile: str(WORKFLOW / "Snakefile")
    config: {"output": "loom", "analyses": ["connectivity"], "simulation": SIMULATION}

use rule * from brainloom as brainloom_*

rule mine:
    input: rules.brainloom_report.output.page
    output: "copy.html"
    default_target: True
    shell: "cp {input:q} {output}"
"""
    )
    snakemake("--cores", "1", cwd=tmp_path)
    assert "Prediction correlation" in (tmp_path / "copy.html").read_text()
    assert (tmp_path / "loom/sub-001/func/sub-001_task-rest_stat-skew_relmat.tsv").exists()


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "brainloom", "--help"],
        capture_output=True,
        text=True,
    )
    assert "demo" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "pydantic", "snakemake"))
