import ast
import re
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

from brainloom.pipeline import fingerprint
from tests.support import ROOT


def test_every_rule_has_a_log_resources_and_its_own_scripts_fingerprint():
    text = "\n".join(path.read_text() for path in ROOT.glob("workflow/rules/**/*.smk"))
    rules = [
        rule for rule in re.split(r"^ *(?:use )?rule ", text, flags=re.M)[1:] if "script:" in rule
    ]
    assert len(rules) > 50
    for rule in rules:
        script = re.search(r'"[./]+/scripts/(.*)"', rule)[1]
        name = rule.split(":")[0]
        due = f'due=due("{name}")' if name else 'due=due(f"'
        for needed in ("log:", "threads:", "mem_mb=", "runtime=", f'"{script}"', due):
            assert needed in rule, f"{name} lacks {needed}"
        assert re.search(r"\*\*(CPU|GPU|BRIEF_GPU),|localrule: True", rule), name
    copies = re.findall(r"^use rule \w+ as (\w+) with:", text, flags=re.M)
    assert copies and all(f'due=due("{name}")' in text for name in copies)


BASE = {"errors", "arrays", "threads", "bundle", "__version__"}
SHARED = {"sphere", "stats", "learning"}
COMPUTE = {"fmri", "topology", "shape", "genetics", "dmri", "meeg", "cryoem"}
BELOW = {
    **dict.fromkeys(BASE, BASE),
    **dict.fromkeys(SHARED | COMPUTE, BASE | SHARED),
    "io": BASE | SHARED | COMPUTE,
    "config": BASE | SHARED | COMPUTE | {"io"},
    "report": BASE | SHARED | COMPUTE | {"io"},
    "pipeline": BASE | {"io", "config", "report", "areas"},
}


def imported_layers(path):
    """What a module imports from the package when it runs, not only for its annotations."""
    text = re.sub(r"^if TYPE_CHECKING:\n(    .*\n|\n)+", "", path.read_text(), flags=re.M)
    for node in ast.walk(ast.parse(text)):
        names = [alias.name for alias in getattr(node, "names", []) if isinstance(alias, ast.alias)]
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{name}" for name in names]
        yield from (name.split(".")[1] for name in names if name.startswith("brainloom."))


def test_imports_follow_the_layers():
    package = ROOT / "src" / "brainloom"
    faults = []
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        if layer not in ("areas", "cli", "__init__", "__main__"):
            above = set(imported_layers(path)) - BELOW[layer] - {layer}
            faults += [f"{path.relative_to(package)} imports {name}" for name in above]
    assert not faults


def modules_named_in(path):
    """Every module of the package that a file imports, for its annotations too."""
    found = set()
    for base, names in re.findall(
        r"from (brainloom[\w.]*) import (\([^)]*\)|.*)", path.read_text()
    ):
        found |= {f"{base}.{name}" for name in re.findall(r"\w+", names)}
    return found | set(re.findall(r"import (brainloom[\w.]*)", path.read_text()))


def test_no_area_imports_another_and_shared_code_imports_none():
    homes = ("src/brainloom/areas", "workflow/scripts", "workflow/rules")
    files = [
        *ROOT.glob("src/**/*.py"),
        *ROOT.glob("workflow/**/*.py"),
        *ROOT.glob("workflow/**/*.smk"),
    ]
    faults = []
    seen = set()
    for path in files:
        inside = [
            path.relative_to(ROOT / home) for home in homes if path.is_relative_to(ROOT / home)
        ]
        own = inside[0].parts[0] if inside else None
        used = {
            name.split(".")[2]
            for name in modules_named_in(path)
            if name.startswith("brainloom.areas.")
        }
        faults += [f"{path.relative_to(ROOT)} imports {area}" for area in used - {own}]
        seen |= used
    assert len(seen) >= 7 and not faults


def test_no_modules_import_each_other_in_a_circle():
    files = {
        ".".join(path.relative_to(ROOT / "src").with_suffix("").parts): path
        for path in ROOT.glob("src/brainloom/**/*.py")
    }
    graph = {
        name: {
            one
            for full in modules_named_in(path)
            for one in (full, full.rpartition(".")[0])
            if one in files
        }
        for name, path in files.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(files) > 200


def test_building_the_dag_imports_no_heavy_library(tmp_path):
    program = f"""
import sys
from snakemake.cli import args_to_api, parse_args
words = ["-n", "-q", "--configfile", "config/demo.yaml", "--config", "output={tmp_path}"]
parser, arguments = parse_args(words)
del sys.modules["pandas"]  # which the SLURM plugin imports
assert args_to_api(arguments, parser)
assert "brainloom.pipeline.plan" in sys.modules
heavy = ("torch", "mne", "dipy", "nilearn", "numba", "pandas")
print("heavy:", [m for m in heavy if m in sys.modules])
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert "heavy: []" in done.stdout, done.stdout + done.stderr


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = shutil.copytree(
        fingerprint.PACKAGE, tmp_path / "brainloom", ignore=shutil.ignore_patterns("__py*")
    )
    monkeypatch.setattr(fingerprint, "PACKAGE", copy)
    yield copy
    forget()


def forget():
    for function in (
        fingerprint.script_fingerprint,
        fingerprint._parse,
        fingerprint._source,
        fingerprint._definition,
    ):
        function.cache_clear()


def test_only_the_code_that_a_rule_runs_changes_its_fingerprint(package):
    def current():
        forget()
        return [
            fingerprint.script_fingerprint(f"fmri/{n}.py") for n in ("clean_series", "connectivity")
        ]

    before = current()
    source = package / "fmri/_filters.py"
    source.write_text(source.read_text().replace("The inner loop", "The loop") + "\n# A remark.\n")
    assert current() == before
    source.write_text(source.read_text().replace("_TINY = 1e-12", "_TINY = 1e-11"))
    after = current()
    assert after[0] == before[0] and after[1] != before[1]


@pytest.mark.parametrize(
    ("module", "old", "new", "redoes"),
    [
        ("io/tables.py", "Correct it, or write n/a.", "Mend it.", False),
        ("io/cohort.py", "Mend or exclude it.", "Put it right, or leave it out.", False),
        ("io/cohort.py", "def read_matrices(", "def read_all_matrices(", False),
        ("fmri/prediction.py", "max_lags: int,", "max_lags: int | np.integer,", False),
        ("fmri/prediction.py", "count < max_lags + 2", "count < max_lags + 3", True),
        ("io/grids.py", "_DIGITS = 12", "_DIGITS = 9", True),
        ("io/cohort.py", '["Excluded"]]', '["Left out"]]', True),
        ("fmri/undirected.py", "import numpy as np", "import cupy as np", True),
    ],
)
def test_only_a_change_that_can_alter_a_result_redoes_it(package, module, old, new, redoes):
    forget()
    before = fingerprint.script_fingerprint("fmri/connectivity.py")
    text = (package / module).read_text()
    assert old in text
    (package / module).write_text(text.replace(old, new))
    forget()
    assert (fingerprint.script_fingerprint("fmri/connectivity.py") != before) == redoes


def test_a_reworded_sentence_redoes_a_report(package):
    forget()
    before = fingerprint.script_fingerprint("fmri/report_connectivity.py")
    source = package / "areas/fmri/report_connectivity.py"
    source.write_text(source.read_text().replace("Grey is missing.", "Grey marks a gap."))
    forget()
    assert fingerprint.script_fingerprint("fmri/report_connectivity.py") != before
