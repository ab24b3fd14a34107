"""brainloom as a user installs it, outside the checkout."""

import os
import subprocess
import sys
import sysconfig
import venv

from tests.support import ROOT


def without_the_checkout():
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def execute(*command, cwd):
    words = list(map(str, command))
    done = subprocess.run(
        words, cwd=cwd, env=without_the_checkout(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def install(folder, source):
    """From a `wheel` or from `git`. Returns the folder of its programs.

    The new environment borrows the dependencies of this one, but not its brainloom.
    """
    venv.create(folder / "env", with_pip=False, symlinks=True)
    python = folder / "env/bin/python"
    (packages,) = folder.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    wanted = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        execute(sys.executable, "-m", "build", "--no-isolation", "-o", "dist", ROOT, cwd=folder)
        (wanted,) = folder.glob("dist/*.whl")
    options = ("--no-deps", "--no-build-isolation", "--ignore-installed")
    execute(python, "-m", "pip", "install", *options, wanted, cwd=folder)
    where = execute(python, "-c", "import brainloom.bundle as b; print(b.WORKFLOW)", cwd=folder)
    assert where.startswith(str(packages.resolve()))
    return python.parent
