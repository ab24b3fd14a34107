"""Which diffusion maps give measures, and the files that their rule reads."""

from collections.abc import Iterator
from dataclasses import dataclass

from brainloom.areas.dmri.layout import Layout
from brainloom.dmri.tasks import MODELS, TASKS
from brainloom.io.records import Key
from brainloom.pipeline.plan import Measure, Plan

_NO_AMOUNTS = ("fod", "peaks", "tissue", "probability")


@dataclass(frozen=True)
class Regional:
    """One map of one model, and the scans that have it."""

    source: str
    model: str
    parameter: str
    scans: list[Key]


def regional(plan: Plan) -> dict[str, Regional]:
    """By measure: `ndi` from the classical fit, and `noddinetndi` from the network."""
    layout, found = Layout(plan), dict[str, Regional]()
    for model, parameters in MODELS.items():
        scans = [scan for scan in layout.scans if model in layout.models(scan)]
        found |= {name: Regional("dmri_reference", model, name, scans) for name in parameters}
    for name, task in TASKS.items():
        scans = list(layout.scans) * (name in layout.tasks(task.analysis))
        found |= {
            task.model + one: Regional(task.analysis, task.model, one, scans) for one in task.maps
        }
    return {
        name: one for name, one in found.items() if one.scans and one.parameter not in _NO_AMOUNTS
    }


def measures(plan: Plan) -> Iterator[Measure]:
    scans = Layout(plan).scans
    for name, one in plan.once(regional).items():
        visits = [(scan[0], scans[scan][0].entities.get("ses")) for scan in one.scans]
        inputs = frozenset(record.path for scan in one.scans for record in scans[scan])
        yield Measure(name, "", "vector", visits, inputs, one.source, ("dmri_quality",), ("snr",))
