"""Which diffusion maps give measures, and the files that their rule reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from brainloom.areas.dmri.layout import Layout
from brainloom.dmri.tasks import MODELS, TASKS
from brainloom.io.records import Key
from brainloom.pipeline.plan import Measure, Plan

_NO_AMOUNTS = ("fod", "peaks", "tissue", "probability", "direction")
# The connectome measures, with the model whose fODFs they follow.
CONNECTOMES = {"connectome": "msmt", "unetconnectome": "unet"}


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
    layout = Layout(plan)

    def measure(
        name: str, form: Literal["vector", "matrix"], source: str, keys: list[Key]
    ) -> Measure:
        visits = [(key[0], layout.scans[key][0].entities.get("ses")) for key in keys]
        inputs = frozenset(record.path for key in keys for record in layout.scans[key])
        return Measure(name, "", form, visits, inputs, source, ("dmri_quality",), ("snr",))

    for name, one in plan.once(regional).items():
        yield measure(name, "vector", one.source, one.scans)
    for name, model in CONNECTOMES.items():
        if layout.scans and layout.settings.labels and model in layout.tracked:
            yield measure(name, "matrix", "tractography", list(layout.scans))
