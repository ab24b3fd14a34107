"""`python -m benchmarks [AREA | AREA.NAME ...]`: measure, store, and rewrite the tables.

Without names it runs them all. With `table` it only rewrites them from the stored results.
"""

import json
import pkgutil
import platform
import re
import sys
import tempfile
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from benchmarks._pages import pages
from benchmarks.harness import RESULTS, ROOT
from brainloom.threads import available_cores


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{available_cores()} cores of {model[1] if model else platform.machine()}, no GPU"


def areas() -> list[str]:
    names = (module.name for module in pkgutil.iter_modules([str(ROOT / "benchmarks")]))
    return [name for name in names if name != "harness" and not name.startswith("_")]


def measure(area: str, only: str) -> None:
    benchmarks = import_module(f"benchmarks.{area}").BENCHMARKS
    names = [benchmark.__name__ for benchmark in benchmarks]
    if only and only not in names:
        sys.exit(f"{area} has no benchmark '{only}'. Choose from: {', '.join(names)}")
    path = RESULTS / f"{area}.json"
    for benchmark in benchmarks:
        if only in ("", benchmark.__name__):
            with tempfile.TemporaryDirectory() as folder:
                rows = [asdict(row) for row in benchmark(Path(folder))]
            print(*rows, sep="\n", flush=True)
            stored = json.loads(path.read_text()) if path.exists() else {}
            method = " ".join(benchmark.__doc__.split())
            stored[benchmark.__name__] = {"method": method, "hardware": hardware(), "rows": rows}
            kept = {name: stored[name] for name in names if name in stored}
            path.write_text(json.dumps(kept, indent=2, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    RESULTS.mkdir(exist_ok=True)
    for word in sys.argv[1:] or areas():
        if word != "table":
            measure(*word.partition(".")[::2])
    for path, text in pages().items():
        path.write_text(text)
