"""The stored results as Markdown: the benchmarks page, and the README's headline figures."""

import ast
import json
from pathlib import Path
from typing import Any

from benchmarks.harness import RESULTS, ROOT

MARK = "<!-- Below this line, `make bench` writes the page. -->"
START, END = "<!-- `make bench` writes this table. -->", "<!-- End of the table. -->"
# Each benchmark's first row that starts with these words.
HEADLINES = {
    "fmri.cohort": "",
    "workflow.thousand_subjects": "",
    "fmri.prediction_speed": "",
    "statistics.linear_speed": "",
    "heritability.single_traits": "60,000 traits",
    "dmri.csd_speed": "",
    "dmri.noddi_speed": "",
}
_COLUMNS = {
    "what": "What",
    "measured": "brainloom",
    "peer": "Peer",
    "target": "Target",
    "met": "Met",
}
_MET = {True: "yes", False: "**no**", None: ""}


def _stored(area: str) -> dict[str, Any]:
    return json.loads((RESULTS / f"{area}.json").read_text())


def _table(rows: list[dict[str, Any]], keys: tuple[str, ...] = tuple(_COLUMNS)) -> str:
    """Without the columns that are empty."""
    rows = [row | {"met": _MET[row["met"]]} for row in rows]
    used = [key for key in keys if any(row[key] for row in rows)]
    lines = [[_COLUMNS[key] for key in used], ["---"] * len(used)]
    lines += [[row[key].replace("|", r"\|") for key in used] for row in rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _page() -> str:
    parts, machines, missed = [], set(), []
    for area in sorted(path.stem for path in RESULTS.glob("*.json")):
        about = ast.get_docstring(ast.parse((ROOT / "benchmarks" / f"{area}.py").read_text()))
        parts += [f"## {area}", str(about).partition("\n")[0]]
        for name, entry in _stored(area).items():
            parts += [f"### {area}.{name}", entry["method"], _table(entry["rows"])]
            machines.add(entry["hardware"])
            if any(row["met"] is False for row in entry["rows"]):
                missed.append(f"[{area}.{name}](#{area}{name})")
    summary = f"Measured on {'; '.join(sorted(machines))}."
    summary += f" A target is missed in {', '.join(missed)}." if missed else ""
    return "\n\n".join([MARK, summary, *parts]) + "\n"


def _headlines() -> str:
    rows = []
    for label, words in HEADLINES.items():
        area, name = label.split(".")
        rows.append(next(r for r in _stored(area)[name]["rows"] if r["what"].startswith(words)))
    return _table(rows, ("what", "measured", "peer"))


def pages() -> dict[Path, str]:
    page, readme = ROOT / "docs" / "benchmarks.md", ROOT / "README.md"
    before, rest = readme.read_text().split(START)
    return {
        page: page.read_text().split(MARK)[0] + _page(),
        readme: f"{before}{START}\n\n{_headlines()}\n\n{END}{rest.split(END)[1]}",
    }
