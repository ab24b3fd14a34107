"""Identical particles under real imaging, and two samples of one population."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import mrcfile
import numpy as np
import starfile
from scipy import fft

from benchmarks import _capsids as outside
from benchmarks._validity import error_row, quietly
from benchmarks.harness import DATA, Row
from brainloom.areas.cryoem.samples import open_sample, prepare
from brainloom.areas.cryoem.settings import CryoemSettings
from brainloom.cryoem.analysis import scale_between
from brainloom.cryoem.comparison import compare_samples
from brainloom.cryoem.evidence import Evidence, weigh_evidence
from brainloom.cryoem.fields import weights_field
from brainloom.cryoem.model import Model
from brainloom.cryoem.nuisances import MeanSlices, Views
from brainloom.cryoem.optics import rotations_from
from brainloom.cryoem.reconstruction import Options, reconstruct

BOX = 40
PIXEL = 7.0
RADIUS = 105.0
POOL = 2400
_SETTINGS = CryoemSettings(symmetry="I2", radius=RADIUS, radial_terms=10, covariance_degree=6)


@dataclass(frozen=True)
class Imaging:
    images: int = 300
    snr: float = 0.1
    defocus: tuple[float, float] = (10_000, 30_000)
    faulty: bool = True  # contrast, errors of pose and defocus, and preferred views
    variation: float = 0.0  # the lumps' variance, over the capsid's


@cache
def _real_noise() -> np.ndarray:
    """The amplitude spectrum of the beta-galactosidase images, as if they had our pixels."""
    images = mrcfile.read(DATA / "cryoem/betagal/particles1.mrcs").astype(np.float32)
    shells = np.rint(fft.ifftshift(outside.voxel_radii(64, 1)[32])).astype(int).ravel()
    power = np.bincount(shells, np.mean(np.abs(fft.fft2(images)) ** 2, axis=0).ravel())
    power /= np.bincount(shells)
    frequencies = np.hypot(fft.fftfreq(BOX, PIXEL)[:, None], fft.rfftfreq(BOX, PIXEL))
    return np.sqrt(np.interp(frequencies * 64 * 3.54, np.arange(1, len(power)), power[1:]))


class Microscope:
    """Draws samples from a pool of RELION's projections of one capsid."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        volume = outside.capsid_map(DATA / "cryoem/capsid_models/1IHM.pdb", BOX, 2 * PIXEL)
        self.clean = outside.project(folder, volume, PIXEL, POOL)
        self.blocks = starfile.read(folder / "given.star")
        rng = np.random.default_rng(0)
        sites = rng.standard_normal((POOL, 30, 3))
        sites *= 0.7 * RADIUS / np.linalg.norm(sites, axis=2, keepdims=True)
        lumps = outside.lump_images(folder, sites, rng.standard_normal((POOL, 30)), 10.0)
        self.lumps = lumps * self.clean.std() / lumps.std()

    def write(self, imaging: Imaging, rng: np.random.Generator) -> Path:
        rows = self.blocks["particles"]
        chances = rows.rlnDefocusU.between(*imaging.defocus).to_numpy(float)
        if imaging.faulty:
            chances *= np.where((rows.rlnAngleTilt < 50) & (rows.rlnAngleRot.abs() < 60), 12, 1)
        chosen = rng.choice(POOL, imaging.images, p=chances / chances.sum())
        rows = rows.iloc[chosen].copy()
        # Each draw gives a lump image a fresh sign, so that repeats are unrelated in their mean.
        lumps = self.lumps[chosen] * rng.choice([-1, 1], (len(chosen), 1, 1))
        images = (self.clean[chosen] + np.sqrt(imaging.variation) * lumps) / self.clean.std()
        if imaging.faulty:
            images *= 1 + 0.2 * rng.standard_normal((len(chosen), 1, 1))
            rows[outside.POSES] += rng.normal(0, [1, 1, 1, 1.5, 1.5], (len(chosen), 5))
            rows[["rlnDefocusU", "rlnDefocusV"]] += rng.normal(0, 500, (len(chosen), 1))
        noise = fft.irfft2(fft.rfft2(rng.standard_normal(images.shape)) * _real_noise())
        outside.write_mrc(
            self.folder / "images.mrcs", np.sqrt(imaging.snr) * images + noise / noise.std(), PIXEL
        )
        rows["rlnImageName"] = [f"{number + 1}@images.mrcs" for number in range(len(rows))]
        starfile.write(self.blocks | {"particles": rows}, self.folder / "drawn.star")
        return self.folder / "drawn.star"

    def examine(self, imaging: Imaging, rng: np.random.Generator) -> tuple[Model, Evidence]:
        """The mean and the test of a run, without the covariance that follows them."""
        with quietly():
            sample = open_sample(self.write(imaging, rng), _SETTINGS)
            ready = prepare(sample, _SETTINGS, self.folder / "samples.npy")
        particles = ready.particles
        basis = ready.examination.basis
        model = reconstruct(particles, basis, basis, Options("identical")).model
        thumbnails = particles.thumbnails
        rotations = rotations_from(particles.angles).as_matrix()
        views = Views(rotations, np.zeros((len(particles), 2)), particles.optics)
        band = 0.5 / thumbnails.pixel_size
        mean = MeanSlices(weights_field(basis, model.mean), particles.rings.band, band)
        return model, weigh_evidence(thumbnails, views, mean, basis.symmetry, RADIUS, rng)


def identical_particles(folder: Path) -> Iterator[Row]:
    """300 images of a rigid capsid (PDB 1IHM at half its size) from relion_project, 40 pixels of
    7 Å, at an SNR of 0.1 with the noise spectrum of real images. Contrast has an SD of 20%; the
    table's poses are off by 1° and 1.5 Å and its defocus by 500 Å; and 40% of the views lie in one
    patch. For power, lumps in a shell add a tenth of the capsid's variance."""
    microscope = Microscope(folder)
    rng = np.random.default_rng(1)
    null = [microscope.examine(Imaging(), rng)[1].varies for _ in range(80)]
    planted = [microscope.examine(Imaging(variation=0.1), rng)[1].varies for _ in range(10)]
    yield error_row("Cryo-EM: identical particles are called variable", null, planted)


def two_samples(folder: Path) -> Iterator[Row]:
    """The same imaging, of particles whose lumps have 0.3 of the capsid's variance. One sample has
    500 images at an SNR of 0.1 and a defocus of 1 to 1.8 µm. The other has 200, at 0.05 and 2.2 to
    3 µm. Each of 25 of the first is compared with each of 25 of the second, so the comparisons are
    not independent. For power, the second's lumps have four times the variance."""
    microscope = Microscope(folder)
    rng = np.random.default_rng(2)
    near = Imaging(500, 0.1, (10_000, 18_000), variation=0.3)
    far = Imaging(200, 0.05, (22_000, 30_000), variation=0.3)
    references = [microscope.examine(near, rng) for _ in range(25)]

    def differences(imaging: Imaging, count: int) -> list[bool]:
        samples = [microscope.examine(imaging, rng) for _ in range(count)]
        return [
            compare_samples(evidence, known, scale_between(model, reference), RADIUS, rng).p <= 0.05
            for model, evidence in samples
            for reference, known in references
        ]

    null = differences(far, 25)
    planted = differences(replace(far, variation=1.2), 5)
    yield error_row("Cryo-EM: two samples of one population are called different", null, planted)


BENCHMARKS = [identical_particles, two_samples]
