"""What docs/architecture.md promises to someone who adds to the project."""

import os
import shutil
import subprocess
import sys

from tests.support import ROOT, brainloom, table, write_sheet

FILES = {
    "src/brainloom/areas/diary/__init__.py": "",
    "src/brainloom/areas/diary/area.py": """
from brainloom.config.base import Options, option
from brainloom.io.records import Kind
from brainloom.pipeline.plan import Analysis, Area

class WordSettings(Options):
    key = "words"
    least: int = option(1, "The fewest letters of a word.")

AREA = Area(
    order=95,
    options=(WordSettings,),
    analyses=(Analysis("words", ("diary",), True),),
    kinds=(Kind("diary", (".diary",), ("appendix",)),),
)
""",
    "workflow/rules/diary/words.smk": """
rule words:
    input:
        results("words", lambda: []),

rule count_words:
    input:
        files=files_of(plan.records("diary")),
        due=due("count_words"),
    output:
        section=section_path("words"),
    log:
        log_path("count_words", "group"),
    params:
        settings=settings.words.pick(),
        code=fingerprint("diary/count.py"),
    script:
        "../../scripts/diary/count.py"
""",
    "workflow/scripts/diary/count.py": """
from brainloom.pipeline.job import run_job
from brainloom.report.section import Section

def main(job):
    words = [word for path in job.inputs("files") for word in path.read_text().split()]
    count = sum(len(word) >= job.settings.least for word in words)
    Section("Words", [f"There are {count} long words."]).save(job.output("section"))

run_job(main)
""",
}


def test_a_new_analysis_and_kind_need_no_edit_outside_their_folders(tmp_path):
    for name in ("src", "workflow", "config", "resources", "envs"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "a.diary").write_text("a rather quiet day")
    (tmp_path / "b.txt").write_text("until dusk")
    row = {"participant_id": "01", "kind": "diary", "path": "a.diary", "appendix": "b.txt"}
    sheet = write_sheet(tmp_path / "samples.tsv", [row])
    out = tmp_path / "out"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "src")}
    brainloom("run", sheet, out, "--set", "words.least=5", env=environment)
    assert "There are 3 long words." in (out / "report.html").read_text()
    assert table(out / "status.tsv")["reason"].tolist() == ["words"]


def test_mypy_rejects_a_misspelt_setting_in_a_script(tmp_path):
    text = (ROOT / "workflow/scripts/fmri/threshold.py").read_text()
    (tmp_path / "script.py").write_text(text.replace(".top_percent", ".top_precent"))
    command = [sys.executable, "-m", "mypy", tmp_path / "script.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert 'has no attribute "top_precent"' in done.stdout and "Found 1 error" in done.stdout
