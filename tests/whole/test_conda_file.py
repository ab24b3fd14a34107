"""The conda environment asks for what the package requires."""

import tomllib

import yaml

from tests.support import ROOT

PIP_NAMES = {
    "matplotlib-base": "matplotlib",
    "mne-base": "mne",
    "python-isal": "isal",
    "pytorch": "torch",
}


def test_the_conda_file_lists_the_requirements_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    environment = yaml.safe_load((ROOT / "envs" / "environment.yaml").read_text())
    *from_conda, from_pip = environment["dependencies"]
    listed = set(from_pip["pip"])
    for entry in from_conda:
        name, _, versions = entry.partition(" ")
        listed.add(PIP_NAMES.get(name, name) + versions)
    assert listed == {*project["dependencies"], "pip", "python" + project["requires-python"]}
