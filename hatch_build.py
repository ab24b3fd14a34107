"""Put the commit into a built package, whose sidecars record it."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CommitHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        package = Path(self.root, "src", "brainloom")
        # An editable install asks git, and a source archive has the file already.
        if version == "editable" or (package / "_commit.txt").exists():
            return
        if commit := runpy.run_path(str(package / "bundle.py"))["commit"]():
            self._scratch = tempfile.TemporaryDirectory()
            file = Path(self._scratch.name, "_commit.txt")
            file.write_text(commit)
            folder = "brainloom" if self.target_name == "wheel" else "src/brainloom"
            build_data["force_include"][str(file)] = f"{folder}/_commit.txt"
