"""The product as it is installed, imported by another workflow, and started."""

import os
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support import ROOT, matrix, snakemake

SMALL = ("--analysis", "connectivity", "--set", "simulation.bold.subjects=1")


def execute(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.release
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout(tmp_path, source):
    """The new environment borrows the dependencies of this one, but not its brainloom."""
    venv.create(tmp_path / "env", with_pip=False, symlinks=True)
    python = tmp_path / "env/bin/python"
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    wanted = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        execute(sys.executable, "-m", "build", "--no-isolation", "-o", "dist", ROOT, cwd=tmp_path)
        (wanted,) = tmp_path.glob("dist/*.whl")
    options = ("--no-deps", "--no-build-isolation", "--ignore-installed")
    execute(python, "-m", "pip", "install", *options, wanted, cwd=tmp_path)
    where = execute(python, "-c", "import brainloom.bundle as b; print(b.WORKFLOW)", cwd=tmp_path)
    assert where.startswith(str(packages.resolve()))
    command = tmp_path / "env/bin/brainloom"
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
