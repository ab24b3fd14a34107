"""What `brainloom check` can know of M/EEG recordings before a run."""

from collections.abc import Iterator
from typing import Any

from brainloom.areas.meeg.layout import layout, own_class
from brainloom.areas.meeg.preprocessing import preprocess
from brainloom.areas.meeg.settings import (
    AtomsSettings,
    DecodingSettings,
    MeegSettings,
    SpectraSettings,
)
from brainloom.config.values import as_settings
from brainloom.errors import InputError, blame, collecting, warn
from brainloom.meeg import sensors
from brainloom.meeg.events import absent_classes
from brainloom.pipeline.plan import Plan


def faults(plan: Plan) -> Iterator[InputError]:
    """Preprocess every run, but without ICA, and see that the analyses have their sensors."""
    settings, errors = plan.options(MeegSettings), list[InputError]()
    changes: dict[str, Any] = {
        "ica": False,
        "resample": None,
        "reject": {} if settings.ica else settings.reject,
    }
    quick = as_settings(settings.pick() | changes)
    asked, inputs = {*plan.analyses, *plan.settings.analyses}, layout(plan)
    for task, keys in inputs.tasks.items():
        facts: list[dict[str, Any]] = []
        for record in map(inputs.runs.__getitem__, keys):
            with collecting(errors), blame(record.path):
                run = preprocess(record, quick, 0, own_class(plan, record))
                facts.append(run.facts)
                if "spectra" in asked:
                    spectra = plan.options(SpectraSettings)
                    sensors.choose_type(run.raw.info, spectra.channel_type, sensors.TYPES)
                    short = spectra.epoch_length > run.facts["RecordingDuration"]
                    if short and not settings.events:
                        warn("A run is shorter than one epoch. Lower spectra.epoch_length.")
                if "atoms" in asked:
                    atoms = plan.options(AtomsSettings)
                    sensors.choose_type(run.raw.info, atoms.channel_type, sensors.ATOM_TYPES)
                    if atoms.length > run.facts["RecordingDuration"] and not atoms.dictionary:
                        raise InputError("is shorter than a waveform. Lower atoms.length.")
                if "decoding" in asked:
                    kind = plan.options(DecodingSettings).channel_type
                    sensors.to_harmonics(sensors.scalar_field(run.raw.info, kind)[0], 1)
        errors += absent_classes(facts, task.removeprefix("_task-"))
    yield from errors
