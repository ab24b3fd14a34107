"""The areas, their analyses, and the settings that they add up to."""

import pkgutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pydantic import create_model

import brainloom.areas
from brainloom.config.base import GlobalSettings, Section, SimulationSettings, option
from brainloom.errors import InputError
from brainloom.io.discovery.tree import Tree
from brainloom.io.records import Record

if TYPE_CHECKING:
    from brainloom.pipeline.plan import Plan


def _nothing(plan: "Plan") -> None:
    return None


@dataclass(frozen=True)
class Analysis:
    name: str  # also its target rule
    kinds: tuple[str, ...]  # the inputs that it reads; it needs at least one of them
    quick: bool  # whether it runs unasked
    # Why the data or the settings do not allow it, as a sentence with the remedy; else None.
    obstacle: Callable[["Plan"], str | None] = _nothing
    # The shared sections of the report that come before its own.
    sections: tuple[str, ...] | Callable[["Plan"], tuple[str, ...]] = ()
    reads: Callable[["Plan", Record], bool] | None = None  # narrows `kinds`
    needs_input: bool = True  # False where a table named in its settings is enough


@dataclass(frozen=True)
class Dataset:
    """What a simulator will write, known before it runs."""

    records: list[Record]
    files: dict[
        str, Any
    ]  # the outputs of its rule by name; "participants" joins the cohort's table
    settings: dict[str, Any] = field(default_factory=dict)  # what analysing it needs, as config


@dataclass(frozen=True)
class Simulator:
    settings: type[Section]  # under `simulation.<key>`
    dataset: Callable[[Any, str], Dataset]  # from those settings and the dataset's folder


@dataclass(frozen=True)
class Area:
    order: int  # its place in the report and the reference
    sections: tuple[type[Section], ...]
    analyses: tuple[Analysis, ...]
    kinds: tuple[str, ...] = ()  # the inputs that `select`, `preflight` and `inspect` are about
    discover: Callable[[Tree], Iterable[Record]] | None = None
    # Marks the records that the settings leave out, and returns them all.
    select: Callable[["Plan", list[Record]], list[Record]] | None = None
    # Quick checks of the whole cohort. An error here stops the run before it starts.
    preflight: Callable[["Plan"], None] = _nothing
    # Every fault that `brainloom check` can find by opening the files.
    inspect: Callable[["Plan"], Iterable[InputError]] | None = None
    simulators: tuple[Simulator, ...] = ()


@cache
def areas() -> Sequence[Area]:
    names = [module.name for module in pkgutil.iter_modules(brainloom.areas.__path__)]
    found = [import_module(f"brainloom.areas.{name}").AREA for name in names]
    return sorted(found, key=lambda area: area.order)


@cache
def analyses() -> Mapping[str, Analysis]:
    return {analysis.name: analysis for area in areas() for analysis in area.analyses}


@cache
def simulators() -> Mapping[str, Simulator]:
    return {one.settings.key: one for area in areas() for one in area.simulators}


def _summary(section: type[Section]) -> str:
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
    sections = {section.key: section for area in areas() for section in area.sections}
    fields: dict[str, Any] = {
        key: (section, option(section, _summary(section)))
        for key, section in (sections | {"simulation": simulation}).items()
    }
    return create_model(
        "Settings", __base__=GlobalSettings, __doc__=GlobalSettings.__doc__, **fields
    )
