"""Opening a sample of particles, checking it against the settings, and preparing its images."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.areas.cryoem.mrc import Stack
from brainloom.areas.cryoem.particles import ParticleTable, open_stacks, read_particles
from brainloom.arrays import Array
from brainloom.cryoem.basis import Basis, choose_bases
from brainloom.cryoem.optics import NO_CTF, optics_rows
from brainloom.cryoem.preparation import Particles, Preparation, plan_rings
from brainloom.cryoem.rings import Rings
from brainloom.errors import InputError, PathLike, blame, warn
from brainloom.io.models import load_model, save_model

if TYPE_CHECKING:
    from brainloom.areas.cryoem.settings import CryoemSettings

_KIND = "cryoem images"
_FEWEST = 4
_BATCH_PIXELS = 2**20


@dataclass(frozen=True)
class Sample:
    table: ParticleTable
    stacks: list[Stack]
    geometries: list[tuple[int, float]]  # (box, pixel size), the commonest first
    geometry: Array  # [N]: which of those each image has
    basis: Basis
    covariance_basis: Basis

    def images(self, rows: Array) -> Array:
        """Images of one geometry."""
        box = self.geometries[self.geometry[rows[0]]][0]
        images = np.empty((len(rows), box, box), dtype=np.float32)
        for stack in np.unique(self.table.stack[rows]):
            own = self.table.stack[rows] == stack
            images[own] = self.stacks[stack].read(self.table.index[rows[own]])
        return images

    def batches(self) -> Iterator[Array]:
        for number, (box, _) in enumerate(self.geometries):
            rows, size = np.flatnonzero(self.geometry == number), max(_BATCH_PIXELS // box**2, 1)
            yield from np.array_split(rows, -(-len(rows) // min(size, 64)))


def bases_for(settings: "CryoemSettings", pixel_size: float) -> tuple[Basis, Basis]:
    assert settings.symmetry and settings.radius
    mean = settings.degree, settings.radial_terms
    covariance = settings.covariance_degree, settings.covariance_radial_terms
    return choose_bases(settings.symmetry, settings.radius, pixel_size, *mean, *covariance)


def open_sample(path: PathLike, settings: "CryoemSettings") -> Sample:
    """Everything short of reading the images."""
    assert settings.radius
    table = read_particles(path, settings.pixel_size)
    stacks = open_stacks(table, path)
    pairs = np.column_stack([np.array([s.box for s in stacks])[table.stack], table.pixel_size])
    kinds, labels, counts = np.unique(pairs.round(5), False, True, True, axis=0)
    order = np.argsort(-counts, kind="stable")
    geometries = [(int(box), float(size)) for box, size in kinds[order]]
    with blame(path):
        if len(pairs) < _FEWEST:
            raise InputError(f"has {len(pairs)} images, and two half-sets need {_FEWEST} or more.")
        box, size = min(geometries, key=lambda pair: pair[0] * pair[1])
        if settings.radius > box * size / 2 + 1e-6:
            raise InputError(
                f"a radius of {settings.radius:g} Å lies outside its box of {box} pixels of "
                f"{size:.4g} Å. Set cryoem.radius to {int(box * size / 2)} or less, or correct the "
                "pixel size."
            )
        if table.origins is not None and np.abs(table.origins).max() > box * size / 2:
            raise InputError("shifts a particle's centre out of its box. Correct rlnOrigin.")
        bases = bases_for(settings, float(table.pixel_size.max()))
    return Sample(table, stacks, geometries, np.argsort(order)[labels.ravel()], *bases)


@dataclass(frozen=True)
class Prepared:
    particles: Particles
    halves: Array  # [N]: 1 or 2
    origins: Array  # [N, 2]: the shifts that were undone
    facts: dict[str, Any]  # box, pixel_size, coarsest_pixel, max_shift, ctf
    noise: Array  # [rings]: its power relative to white noise of the same variance per pixel
    examples: Array  # the first images, centred and cropped


def prepare(
    sample: Sample,
    settings: "CryoemSettings",
    store: PathLike,
    progress: Callable[[Iterable[Array], str], Iterable[Array]] = lambda items, what: items,
) -> Prepared:
    """Stream the images into polar samples in the .npy file `store`."""
    table, count = sample.table, len(sample.geometry)
    optics = np.tile(NO_CTF, (count, 1)) if table.ctf is None else optics_rows(**table.ctf)
    optics[:, 7] = np.maximum(optics[:, 7], settings.phase_flipped)
    if table.ctf is None:
        warn("The images come without a defocus, so no CTF is corrected.")
    angles = table.angles if settings.poses == "auto" else None
    max_shift = settings.max_shift
    if angles is not None or max_shift is None:
        max_shift = 0.0 if angles is not None else 0.15 * sample.basis.radius
    origins = np.zeros((count, 2)) if table.origins is None else table.origins
    coarsest = float(table.pixel_size.max())
    rings, reach = plan_rings(sample.basis, coarsest, optics, max_shift)
    stages = [Preparation(rings, reach, *one, settings.normalize) for one in sample.geometries]
    shape, scales, examples = (count, rings.count, rings.spokes), np.zeros(count), None
    samples = np.lib.format.open_memmap(store, "w+", np.complex64, shape)
    for rows in progress(list(sample.batches()), "batches of images"):
        stage = stages[sample.geometry[rows[0]]]
        images = sample.images(rows) * (-1 if settings.invert else 1)
        cropped, scales[rows] = stage.cropped(images, origins[rows])
        samples[rows] = stage.samples(cropped)
        examples = cropped[:4] if examples is None else examples
    if quiet := sum(stage.quiet for stage in stages):
        warn(
            f"{quiet:,} images have almost no noise in their background. If they were masked, the "
            "noise is underestimated and the variance is wrong: use unmasked images."
        )
    noise = np.array([stage.noise_power() for stage in stages])
    whitening = np.sqrt(rings.areas / noise).astype(np.float32)[sample.geometry]
    for rows in sample.batches():
        samples[rows] *= whitening[rows, :, None]
    samples.flush()
    # Maps get the images' own units: their sum along a column of voxels is the projection.
    box, pixel_size = sample.geometries[0]
    gains = whitening / (pixel_size * scales.mean())
    halves = table.halves if table.halves is not None else 1 + np.arange(count) % 2
    facts = {
        "box": box,
        "pixel_size": pixel_size,
        "coarsest_pixel": coarsest,
        "max_shift": max_shift,
        "ctf": table.ctf is not None,
    }
    particles = Particles(rings, samples, np.arange(count), gains, optics, angles)
    return Prepared(particles, halves, origins, facts, noise[0] / pixel_size**2, np.array(examples))


def save_prepared(path: PathLike, prepared: Prepared) -> None:
    particles = prepared.particles
    arrays = {name: getattr(prepared, name) for name in ("halves", "origins", "noise", "examples")}
    arrays |= {"gains": particles.gains, "optics": particles.optics}
    if particles.angles is not None:
        arrays["angles"] = particles.angles
    rings = particles.rings
    save_model(
        path, _KIND, prepared.facts | {"rings": [rings.band, rings.count, rings.spokes]}, arrays
    )


def load_prepared(path: PathLike, store: PathLike | None = None) -> Prepared:
    """Without `store`, all but the images' samples."""
    stored = load_model(path, _KIND)
    arrays, rings = stored.weights, Rings(*stored.settings.pop("rings"))
    rows = np.arange(len(arrays["halves"]))
    particles = Particles(
        rings, np.zeros(0), rows, arrays["gains"], arrays["optics"], arrays.get("angles")
    )
    if store is not None:
        particles = replace(particles, samples=np.load(store, mmap_mode="r"))
    return Prepared(
        particles,
        arrays["halves"],
        arrays["origins"],
        stored.settings,
        arrays["noise"],
        arrays["examples"],
    )
