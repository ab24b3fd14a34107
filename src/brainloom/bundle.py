"""Where the workflow, its configs and its static files are, in a wheel or in a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / "_bundle" if (PACKAGE / "_bundle").is_dir() else PACKAGE.parents[1]
WORKFLOW = ROOT / "workflow"
RESOURCES = ROOT / "resources"
CONFIGS = ROOT / "config"

# Stamped on everything that a run stores. Raise it only together with a tested migration.
FORMAT_VERSION = 1
