"""What a maintainer keeps in step: docstrings, stored figures, the citation and the containers."""

import doctest
import inspect
import re
from importlib import import_module

import pytest
import yaml
from numpydoc.docscrape import NumpyDocString

from benchmarks._pages import pages
from brainloom import __version__
from tests.released.surface import PACKAGES
from tests.support import ROOT

PUBLIC = [
    f"{package}.{name}"
    for package in PACKAGES
    for name in import_module(f"brainloom.{package}").__all__
]


def described(text, *sections):
    entries = (entry for section in sections for entry in NumpyDocString(text)[section])
    return {name.strip() for one in entries if one.desc for name in one.name.split(",")}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_described_in_full_and_its_example_holds(name):
    package, _, member = name.partition(".")
    module = import_module(f"brainloom.{package}")
    value = getattr(module, member)
    text = inspect.getdoc(value)
    parameters = {one for one in inspect.signature(value).parameters if not one.startswith("_")}
    assert parameters - described(text, "Parameters", "Attributes") == set()
    if not inspect.isclass(value):
        assert NumpyDocString(text)["Returns"] and ">>>" in text
    # An example must run as a reader would paste it, with nothing imported beforehand.
    for example in doctest.DocTestFinder().find(value, name, globs={}):
        assert doctest.DocTestRunner().run(example).failed == 0


def test_the_figures_in_the_docs_are_the_stored_ones():
    stale = [path.name for path, text in pages().items() if path.read_text() != text]
    assert not stale, "run `make bench BENCH=table`"


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__


@pytest.mark.parametrize("recipe", ["Dockerfile", "brainloom.def"])
def test_a_container_gets_all_that_the_wheel_is_built_from(recipe):
    bundled = re.findall(
        r'^(\w+) = "brainloom/_bundle', (ROOT / "pyproject.toml").read_text(), re.M
    )
    text = (ROOT / "envs" / recipe).read_text()
    assert bundled and all(f"{name} /opt/brainloom/{name}\n" in text for name in ["src", *bundled])
