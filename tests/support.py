"""Running the product as a user does, and reading what it wrote with another program."""

import contextlib
import html
import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]


def _execute(command, ok, cwd, env):
    done = subprocess.run(
        [sys.executable, "-m", *map(str, command)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=cwd,
        env=env,
    )
    assert (done.returncode == 0) == ok, done.stdout
    assert "Traceback" not in done.stdout, done.stdout
    return done.stdout


def brainloom(*arguments, ok=True, cwd=None, env=None):
    """Run the command and return its output, which must hold no traceback."""
    return _execute(["brainloom", *arguments], ok, cwd, env)


def snakemake(*arguments, ok=True, cwd=ROOT, env=None):
    return _execute(["snakemake", *arguments], ok, cwd, env)


def planned(output):
    """The rules in the output of a dry run, with their numbers of jobs."""
    return Counter(re.findall(r"^ *(?:local)?rule (\w+):", output, re.M))


def job_records(output):
    """The time, memory and state that each job recorded."""
    found = []
    for path in output.glob("logs/*/*.json"):
        with contextlib.suppress(OSError):
            found.append(json.loads(path.read_text()))
    return [record for record in found if "state" in record]


def table(path):
    return pd.read_csv(path, sep="\t", dtype={"participant_id": str, "session": str, "run": str})


def methods_of(output):
    """The report's methods, without the sentence on versions and the references."""
    page = (output / "report.html").read_text()
    part = page[page.index('<section id="methods">') : page.index("<h3>References")]
    return html.unescape(" ".join(re.findall("<p>(.*?)</p>", part, re.S)[1:]))


def matrix(path):
    return pd.read_csv(path, sep="\t", index_col=0)


def write_sheet(path, rows):
    pd.DataFrame(rows).to_csv(path, sep="\t", index=False)
    return path


def smooth_series(rng, frames=120, regions=6):
    """Correlated across regions and in time, as BOLD is."""
    noise = rng.standard_normal((frames, regions)) + 0.7 * rng.standard_normal((frames, 1))
    for frame in range(1, frames):
        noise[frame] += 0.7 * noise[frame - 1]
    return np.round(noise, 6)
