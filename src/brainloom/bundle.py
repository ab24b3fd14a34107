"""Where the workflow, its configs and its static files are, in a wheel or in a checkout."""

import subprocess
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / "_bundle" if (PACKAGE / "_bundle").is_dir() else PACKAGE.parents[1]
WORKFLOW = ROOT / "workflow"
RESOURCES = ROOT / "resources"
CONFIGS = ROOT / "config"

# Stamped on everything that a run stores. Raise it only together with a tested migration.
FORMAT_VERSION = 1


@cache
def commit() -> str | None:
    """The commit of this checkout, or the one that the package was built from."""
    built = PACKAGE / "_commit.txt"
    if built.is_file():
        return built.read_text().strip()
    if not (ROOT / ".git").exists():
        return None
    command = [
        "git",
        "-C",
        str(ROOT),
        "describe",
        "--always",
        "--dirty",
        "--abbrev=12",
        "--exclude=*",
    ]
    try:
        return subprocess.run(command, capture_output=True, text=True).stdout.strip() or None
    except OSError:  # git is not installed
        return None
