"""Cryo-EM input, `cryoem` and the particle simulator."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace

from brainloom.config.cryoem import CryoemSettings, ParticleSimulation
from brainloom.errors import InputError, collecting, raise_all, suggestion
from brainloom.io.discovery.cryoem import find_particles
from brainloom.io.files import extension, read_text
from brainloom.io.records import Record, group_records, parse_selector
from brainloom.pipeline.plan import Plan
from brainloom.pipeline.registry import Analysis, Area, Dataset, Simulator

KINDS = ("particles",)
Key = tuple[str, str]


def samples(plan: Plan) -> dict[Key, Record]:
    """Each input is a sample of its own. The reference comes first."""
    found = {key: records[0] for key, records in group_records(plan.records(*KINDS)).items()}
    reference = _references(plan)
    return dict(sorted(found.items(), key=lambda item: item[1] not in reference))


def _references(plan: Plan) -> list[Record]:
    name = plan.section(CryoemSettings).reference
    return [one for one in plan.records(*KINDS) if name and one.matches(parse_selector(name))]


def point_names(settings: CryoemSettings) -> list[str]:
    return [] if settings.model == "identical" else list(settings.points) or ["peak"]


def stack_paths(record: Record) -> list[str]:
    """The stacks behind a STAR file, found quickly, so that a changed one redoes the sample."""
    if extension(record.path) != ".star":
        return []
    from brainloom.io.particles import locate_stack

    try:
        names = set(re.findall(r"(?:^|\s)[\"']\d+@(.+?)[\"']|\d@(\S+)", read_text(record.path)))
    except InputError:
        return []
    places = (locate_stack((a or b).removesuffix(":mrcs"), record.path) for a, b in sorted(names))
    return [place for place in places if place]


def fit_memory(settings: CryoemSettings) -> int:
    """Megabytes that do not grow with the images: the mean's equations, and every cell's factor."""
    order = {"T": 12, "O": 24}.get(settings.symmetry or "", 60)
    terms = settings.radial_terms or 24
    weights = ((settings.degree or 3 * terms) + 1) ** 2 * terms / (2 * order)
    degree = 10 if settings.covariance_degree is None else settings.covariance_degree
    features = (2 * degree + 1) * ((settings.covariance_radial_terms or 16) + degree / 2)
    cells = 12 * max(10 * degree**2 / order, 2)
    return int(1100 + (8 * weights**2 + 5 * cells * features**2) / 2**20)


def map_memory(model: str) -> int:
    """Megabytes to draw a model's maps on its images' grid, once the model is there."""
    from brainloom.io.models import load_model

    try:
        return 700 + 32 * int(load_model(model, "cryoem").settings["box"]) ** 3 // 2**20
    except InputError:
        return 2000


def _obstacle(plan: Plan) -> str | None:
    settings = plan.section(CryoemSettings)
    needed = {"symmetry": "T, O, I, or I1 to I4", "radius": "in angstroms"}
    absent = [
        f"cryoem.{key} ({hint})" for key, hint in needed.items() if not getattr(settings, key)
    ]
    return f"Set {' and '.join(absent)}." if absent else None


def _preflight(plan: Plan) -> None:
    from brainloom.io.atoms import read_atoms
    from brainloom.io.mrc import read_map

    settings, errors = plan.section(CryoemSettings), list[InputError]()
    names = [record.name() for record in plan.records(*KINDS)]
    if settings.reference and len(_references(plan)) != 1:
        hint = suggestion(settings.reference, names)
        errors.append(InputError(f"cryoem.reference must name exactly one sample. {hint}"))
    for name in {name for name in names if names.count(name) > 1}:
        errors.append(
            InputError(f"{name} has several sets of particles. List one in a sample sheet.")
        )
    for path in filter(None, (settings.initial_map, settings.truth.mean, settings.truth.std)):
        with collecting(errors):
            read_map(path)
    if settings.atomic_model:
        with collecting(errors):
            read_atoms(settings.atomic_model)
    raise_all(errors)


def _inspect(plan: Plan) -> Iterator[InputError]:
    """Every table and header, and the first batch of each sample's images."""
    from brainloom.io.particles import open_stacks, read_particles
    from brainloom.steps.cryoem_input import open_sample
    from brainloom.steps.cryoem_models import initial_weights

    settings, errors = plan.section(CryoemSettings), list[InputError]()
    for record in plan.records(*KINDS):
        with collecting(errors):
            if _obstacle(plan):
                open_stacks(read_particles(record.path, settings.pixel_size), record.path)
                continue
            sample = open_sample(record.path, settings.pick())
            sample.images(next(sample.batches()))
            if settings.initial_map:
                coarse = replace(sample.basis, degree=min(sample.basis.degree, 20))
                initial_weights(settings.initial_map, coarse)
    yield from errors


def _simulated_particles(settings: ParticleSimulation, folder: str) -> Dataset:
    from brainloom.steps.cryoem_simulation import simulated_shape

    names = [f"virus{number + 1:02d}" for number in range(len(settings.variability))]
    stems = [os.path.join(folder, f"sub-{name}", "cryoem", f"sub-{name}") for name in names]
    records = [Record(n, "particles", f"{stem}_particles.star") for n, stem in zip(names, stems)]
    truth = {
        kind: [os.path.join(folder, "truth", f"sub-{name}_desc-{kind}_map.mrc") for name in names]
        for kind in ("mean", "std")
    }
    files = {
        "tables": [record.path for record in records],
        "stacks": [f"{stem}_images.mrcs" for stem in stems],
        "means": truth["mean"],
        "deviations": truth["std"],
    }
    symmetry, radius = simulated_shape(settings.pick())
    known = {kind: paths[0] for kind, paths in truth.items()}
    return Dataset(
        records, files, {"cryoem": {"symmetry": symmetry, "radius": radius, "truth": known}}
    )


AREA = Area(
    order=90,
    sections=(CryoemSettings,),
    analyses=(Analysis("cryoem", KINDS, True, _obstacle),),
    kinds=KINDS,
    discover=find_particles,
    preflight=_preflight,
    inspect=_inspect,
    simulators=(Simulator(ParticleSimulation, _simulated_particles),),
)
