"""`python -m benchmarks [AREA | AREA.NAME ...]`: measure, store, and rewrite the table.

Without names it runs them all. With `table` it only rewrites the page from the stored results.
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

from benchmarks.harness import ROOT
from brainloom.threads import available_cores

RESULTS = ROOT / "benchmarks" / "results"
PAGE = ROOT / "docs" / "benchmarks.md"
MARK = "<!-- Below this line, `make bench` writes the page. -->"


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


def write_page() -> None:
    table = ["| Benchmark | What | brainloom | Peer | Target | Met |", "|" + " --- |" * 6]
    methods, machines = [], set()
    for path in sorted(RESULTS.glob("*.json")):
        for name, entry in json.loads(path.read_text()).items():
            label = f"`{path.stem}.{name}`"
            methods.append(f"- {label}: {entry['method']}")
            machines.add(entry["hardware"])
            for row in entry["rows"]:
                met = {True: "yes", False: "**no**", None: ""}[row["met"]]
                cells = [label, row["what"], row["measured"], row["peer"], row["target"], met]
                table.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
                label = ""
    lines = [
        MARK,
        "",
        f"Measured on {'; '.join(sorted(machines))}.",
        "",
        *table,
        "",
        "## Methods",
        "",
    ]
    PAGE.write_text(PAGE.read_text().split(MARK)[0] + "\n".join([*lines, *methods]) + "\n")


if __name__ == "__main__":
    RESULTS.mkdir(exist_ok=True)
    for word in sys.argv[1:] or areas():
        if word != "table":
            measure(*word.partition(".")[::2])
    write_page()
