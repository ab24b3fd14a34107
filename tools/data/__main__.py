"""`make data`: fetch the public test data into data/ or BRAINLOOM_DATA, and derive the rest."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from tools.data.recipes import RECIPES
from tools.data.sources import Source, fetch, manifest

FAULTS = (OSError, ValueError, KeyError, subprocess.CalledProcessError)


def prepare(root: Path, sources: Sequence[Source]) -> list[str]:
    """Returns what went wrong. One source's fault does not stop the others."""
    faults = []
    spoilt = set()
    for source in sources:
        print(f"{source.folder}: {source.credit}", flush=True)
        try:
            fetch(source, root)
        except FAULTS as error:
            faults.append(f"{source.folder} could not be fetched: {error}")
            spoilt.add(source.folder)
    for folder in sorted(({source.folder for source in sources} - spoilt) & RECIPES.keys()):
        done = root / folder / ".derived"
        try:
            if not done.exists():
                RECIPES[folder](root / folder)
                done.touch()
        except FAULTS as error:
            faults.append(f"{folder} could not be derived: {error}")
    return faults


def main(wanted: Sequence[str]) -> str | None:
    sources = manifest()
    if unknown := [name for name in wanted if not any(s.lies_in(name) for s in sources)]:
        folders = ", ".join(sorted({source.folder for source in sources}))
        return f"There is no data set {unknown[0]}. Choose from: {folders}"
    root = Path(os.environ.get("BRAINLOOM_DATA", Path(__file__).parents[2] / "data"))
    chosen = [source for source in sources if any(map(source.lies_in, wanted or ["."]))]
    return "\n".join(prepare(root.resolve(), chosen)) or None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
