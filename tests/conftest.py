import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# Hypothesis also draws constants from whichever of our modules happen to be imported, which would
# make the examples depend on the order of the tests.
providers._get_local_constants = lambda: providers._local_constants
# In every job that a test starts, a figure with an unlabelled axis is an error.
os.environ["PYTHONWARNINGS"] = "error:An axis has no label"


def absent(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real public data."""
    default = Path(__file__).parents[1] / "data"
    folder = Path(os.environ.get("BRAINLOOM_DATA", default)).resolve()
    if not folder.is_dir():
        absent("the real data is absent: run `make data`, or set BRAINLOOM_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def program():
    """Find an outside program that serves as an oracle. `.ci/run` installs them."""

    def find(name):
        if shutil.which(name) is None:
            absent(f"{name} is not installed")
        return name

    return find


@pytest.fixture
def rng():
    return np.random.default_rng(0)
