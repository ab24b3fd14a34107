"""What the package offers to programs, as plain data.

`python -m tests.released.surface OUTPUT`, run on a release, prints its record: the names that its
manual shows. OUTPUT holds that release's run of `study.yaml`.
"""

import argparse
import dataclasses
import inspect
import json
import re
import sys
import tempfile
import typing
from importlib import import_module
from pathlib import Path

from brainloom.cli import _parser
from brainloom.config.loading import nested_section
from brainloom.pipeline.registry import settings_model
from tests.support import ROOT, snakemake

STUDY = Path(__file__).with_name("study.yaml")
PACKAGES = ("fmri", "topology", "shape", "genetics", "dmri", "meeg", "sphere", "stats")


def commands():
    """Each command's arguments, with how many values they take."""
    (group,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    parsers = {"": _parser(), **group.choices}
    return sorted(
        f"{command} {name} {action.nargs or 1}".strip()
        for command, parser in parsers.items()
        for action in parser._actions
        for name in action.option_strings or [action.dest]
    )


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [value for inner in typing.get_args(annotation) for value in _choices(inner)]


def config_keys(model=None, prefix=""):
    """Every key, and `key=value` for each word that a key takes."""
    found = []
    for name, field in (model or settings_model()).model_fields.items():
        found += [prefix + name, *(f"{prefix}{name}={one}" for one in _choices(field.annotation))]
        if inner := nested_section(field.annotation):
            found += config_keys(inner, f"{prefix}{name}.")
    return found


def rules():
    with tempfile.TemporaryDirectory() as folder:
        text = snakemake("--list-rules", "--configfile", STUDY, "--config", f"output={folder}")
    words = (line.split(" (")[0].strip() for line in text.splitlines())
    return sorted(word for word in words if word.isidentifier())


def _parameters(function):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def python():
    """The parameters of each public function, class and method; None for an attribute."""
    errors = import_module("brainloom.errors")
    found = {f"errors.{name}": None for name in ("InputError", "DataWarning") if vars(errors)[name]}
    for package in PACKAGES:
        module = import_module(f"brainloom.{package}")
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{package}.{name}"] = _parameters(value)
            if not inspect.isclass(value):
                continue
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            members = dict.fromkeys(field.name for field in fields) | dict(vars(value))
            for member, own in members.items():
                if not member.startswith("_"):
                    shape = _parameters(own) if inspect.isfunction(own) else None
                    found[f"{package}.{name}.{member}"] = shape
    return found


def outputs(folder):
    """Each result's name, with the columns of a table and the fields of a sidecar."""
    found = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        if path.is_file() and name.parts[0] != "logs" and not name.as_posix().startswith("."):
            found[name.as_posix()] = []
            if path.suffix == ".tsv":
                found[name.as_posix()] = path.read_text().partition("\n")[0].split("\t")
            elif path.suffix == ".json":
                found[name.as_posix()] = list(json.loads(path.read_text()))
    return found


def _one_of_each(files):
    """The first participant of each kind stands for the others."""
    first = {}
    for name in files:
        first.setdefault(re.sub(r"sub-[^/_]+", "sub", name), name)
    return {name: files[name] for name in first.values()}


def documented(parts, root):
    """Without the rules, tables' columns and sidecars' fields that the manual does not name."""
    pages = [root / "README.md", root / "config/README.md", *root.glob("docs/*.md")]
    pages = [page for page in pages if page.stem not in ("architecture", "benchmarks")]
    words = {word for page in pages for word in re.findall(r"\w+", page.read_text())}
    return parts | {
        "rules": {name: None for name in parts["rules"] if name in words},
        "outputs": {
            name: [field for field in fields if field in words]
            for name, fields in parts["outputs"].items()
        },
    }


def printed(parts):
    blocks = []
    for part, entries in parts.items():
        lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items()]
        blocks.append(f'"{part}": {{\n' + ",\n".join(lines) + "\n}")
    return "{\n" + ",\n".join(blocks) + "\n}"


if __name__ == "__main__":
    parts = {
        "commands": dict.fromkeys(commands()),
        "config": dict.fromkeys(config_keys()),
        "rules": dict.fromkeys(rules()),
        "python": python(),
        "outputs": _one_of_each(outputs(Path(sys.argv[1]))),
    }
    print(printed(documented(parts, ROOT)))
