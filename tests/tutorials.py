"""Following a tutorial as its reader does."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.installs import without_the_checkout
from tests.support import ROOT


def follow(name, folder, data, programs=None):
    """Run its `sh` blocks, save the `yaml` blocks that start with a file name, and find each line
    of its `console` blocks in what was last printed. `...` stands for any text. `programs` is the
    folder of an install."""
    (folder / "data").symlink_to(data)
    page, said = (ROOT / "docs" / f"tutorial_{name}.md").read_text(), ""
    environment = without_the_checkout() if programs else dict(os.environ)
    first = programs or Path(sys.executable).parent
    environment["PATH"] = f"{first}{os.pathsep}{environment['PATH']}"
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S):
        if language == "yaml" and text.startswith("# "):
            (folder / shlex.split(text[2:].partition("\n")[0])[0]).write_text(text)
        elif language == "sh":
            done = subprocess.run(
                ["bash", "-ec", f"exec 2>&1\n{text}"],
                cwd=folder,
                env=environment,
                stdout=subprocess.PIPE,
                text=True,
            )
            said = done.stdout
            assert bool(done.returncode) == ("# fails" in text) and "Traceback" not in said, said
        elif language == "console":
            for line in text.splitlines():
                assert re.search(".*".join(map(re.escape, line.strip().split("..."))), said), said
    return page
