"""The areas, their analyses, and the settings that they add up to."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import create_model

import brainloom.areas
from brainloom.config.base import GlobalSettings, Options, SimulationSettings, option
from brainloom.io.records import Kind
from brainloom.pipeline.plan import Analysis, Area, Simulator


@cache
def areas() -> Sequence[Area]:
    root = Path(brainloom.areas.__file__).parent
    names = sorted(".".join(path.parent.relative_to(root).parts) for path in root.rglob("area.py"))
    found = [import_module(f"brainloom.areas.{name}.area").AREA for name in names]
    return sorted(found, key=lambda area: area.order)


@cache
def kinds() -> Sequence[Kind]:
    return [kind for area in areas() for kind in area.kinds]


@cache
def analyses() -> Mapping[str, Analysis]:
    return {analysis.name: analysis for area in areas() for analysis in area.analyses}


@cache
def simulators() -> Mapping[str, Simulator]:
    return {one.settings.key: one for area in areas() for one in area.simulators}


def _summary(section: type[Options]) -> str:
    return " ".join((section.__doc__ or "").split())


@cache
def settings_model() -> type[GlobalSettings]:
    """The global keys, every area's sections, and `simulation`."""
    simulated: dict[str, Any] = {
        key: (one.settings | None, option(None, _summary(one.settings)))
        for key, one in simulators().items()
    }
    simulation = create_model(
        "Simulation", __base__=SimulationSettings, __doc__=SimulationSettings.__doc__, **simulated
    )
    sections = {section.key: section for area in areas() for section in area.options}
    fields: dict[str, Any] = {
        key: (section, option(section, _summary(section)))
        for key, section in (sections | {"simulation": simulation}).items()
    }
    return create_model(
        "Settings", __base__=GlobalSettings, __doc__=GlobalSettings.__doc__, **fields
    )
