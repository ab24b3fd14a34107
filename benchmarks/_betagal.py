"""The real images of beta-galactosidase, with a domain taken from half of the particles."""

import re
from pathlib import Path

import mrcfile
import numpy as np
import starfile
from scipy.ndimage import gaussian_filter

from benchmarks import _capsids as outside
from brainloom.arrays import Array

BOX = 64
PIXEL = 3.54
SETTINGS = {"symmetry": "D2", "radius": 100}
_PLACES = (np.mgrid[:BOX, :BOX, :BOX][::-1].transpose(1, 2, 3, 0) - BOX // 2) * PIXEL


def copy(source: Path, folder: Path) -> Array:
    """Write `given.star` and one stack of float32, which RELION 3.1 needs. Returns the images."""
    stacks = [mrcfile.read(source / f"particles{number}.mrcs") for number in (1, 2, 3)]
    images = np.concatenate(stacks).astype(np.float32)
    outside.write_mrc(folder / "images.mrcs", images, PIXEL)
    numbers = iter(range(1, len(images) + 1))
    text = (source / "particles.star").read_text()
    text = re.sub(r"\d+@particles\d\.mrcs", lambda _: f"{next(numbers)}@images.mrcs", text)
    (folder / "given.star").write_text(text)
    return images


def _domain(volume: Array, site: Array) -> Array:
    ball = np.linalg.norm(_PLACES - site, axis=-1) < 25
    return np.asarray(1.1 * gaussian_filter(ball.astype(float), 0.7) * gaussian_filter(volume, 0.5))


def random_sites(source: Path, count: int, rng: np.random.Generator) -> list[Array]:
    """Centres of balls that hold at least 5.5% of the mass, and that lie clear of their mates."""
    volume = mrcfile.read(source / "relion_map.mrc")
    protein = volume.clip(0) * (volume > 0.2 * volume.max())
    sites: list[Array] = []
    while len(sites) < count:
        site = rng.uniform(-80, 80, 3)
        apart = np.linalg.norm(outside.axial_group("D2")[1:] @ site - site, axis=1).min() > 30
        if apart and _domain(protein, site).sum() > 0.055 * protein.sum():
            sites.append(site)
    return sites


def remove_domain(source: Path, folder: Path, site: Array, rng: np.random.Generator) -> Array:
    """As `copy`, less a ball of 25 Å in a random half of the images. Returns which lack it."""
    images = copy(source, folder)
    domain = _domain(mrcfile.read(source / "relion_map.mrc"), site)
    outside.write_mrc(folder / "domain.mrc", domain, PIXEL)
    words = ["--i", "domain.mrc", "--o", "domain", "--ang", "given.star"]
    outside.relion(folder, "project", *words, "--ctf", "--angpix", PIXEL)
    lacks = rng.random(len(images)) < 0.5
    images[lacks] -= mrcfile.read(folder / "domain.mrcs")[lacks]
    outside.write_mrc(folder / "images.mrcs", images, PIXEL)
    return lacks


def distance_of_peak(deviation: Array, site: Array) -> float:
    """From the site, or its nearest mate."""
    peak = _PLACES.reshape(-1, 3)[deviation.argmax()]
    return float(np.linalg.norm(outside.axial_group("D2") @ site - peak, axis=1).min())


def relion_halves(folder: Path) -> list[Array]:
    blocks = starfile.read(folder / "given.star")
    halves = []
    for _, rows in blocks["particles"].groupby("rlnRandomSubset"):
        starfile.write(blocks | {"particles": rows}, folder / "half.star")
        words = ["--i", "half.star", "--o", "half.mrc", "--sym", "D2", "--ctf"]
        outside.relion(folder, "reconstruct", *words)
        halves.append(mrcfile.read(folder / "half.mrc"))
    return halves


def last_shell_above(curve: Array, level: float) -> int:
    return int(np.argmax(np.append(curve[1:], -1) < level))
