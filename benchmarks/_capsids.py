"""Test images and true maps for cryo-EM, made with RELION and numpy but nothing of brainloom's."""

import subprocess
from pathlib import Path

import gemmi
import mrcfile
import numpy as np
import pandas as pd
import starfile
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from brainloom.arrays import Array

POSES = ["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi", "rlnOriginXAngst", "rlnOriginYAngst"]


def relion(folder: Path, program: str, *words: object, timeout: float | None = None) -> None:
    command = [f"relion_{program}", *map(str, words)]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=timeout)


def capsid_map(path: Path, box: int, pixel: float) -> Array:
    """The density of a PDB entry's centred assembly, [z, y, x]."""
    structure = gemmi.read_structure(str(path))
    unit = np.array([site.atom.pos.tolist() for site in structure[0].all()])
    moves = [operator.transform for operator in structure.assemblies[0].generators[0].operators]
    atoms = np.vstack([unit @ np.array(move.mat.tolist()).T + move.vec.tolist() for move in moves])
    return atom_map(atoms, box, pixel)


def atom_map(atoms: Array, box: int, pixel: float) -> Array:
    size = 3 * box
    cells = np.rint(atoms[:, ::-1] * 3 / pixel).astype(int) + 3 * (box // 2)
    counts = np.bincount(np.ravel_multi_index(cells.T, (size,) * 3), minlength=size**3)
    density = counts.reshape((size,) * 3).astype(np.float32)
    for axis in range(3):
        density = ndimage.gaussian_filter1d(density, 2.0, axis).take(range(0, size, 3), axis)
    return density


def write_mrc(path: Path, values: Array, pixel: float) -> None:
    with mrcfile.new(path, np.asarray(values, np.float32), overwrite=True) as file:
        file.voxel_size = pixel


def project(folder: Path, volume: Array, pixel: float, count: int, seed: int = 0) -> Array:
    """Clean images from relion_project, with CTF and shifts. `given.star` lists their poses, and
    `withheld.star` does not. Both name `images.mrcs`, which `finish` writes."""
    rng = np.random.default_rng(seed)
    write_mrc(folder / "truth.mrc", volume, pixel)
    optics = {"rlnOpticsGroup": 1, "rlnOpticsGroupName": "one", "rlnVoltage": 300.0}
    optics |= {"rlnSphericalAberration": 2.7, "rlnAmplitudeContrast": 0.1}
    optics |= {"rlnImagePixelSize": pixel, "rlnImageSize": len(volume), "rlnImageDimensionality": 2}
    angles = Rotation.from_quat(rng.standard_normal((count, 4))).as_euler("ZYZ", degrees=True)
    rows = pd.DataFrame(np.hstack([angles, rng.normal(0, 1.5 * pixel, (count, 2))]), columns=POSES)
    rows["rlnImageName"] = [f"{number + 1}@images.mrcs" for number in range(count)]
    rows["rlnMicrographName"] = "one.mrc"
    rows["rlnOpticsGroup"] = 1
    rows["rlnDefocusU"] = rng.uniform(10_000, 30_000, count)
    rows["rlnDefocusV"] = rows["rlnDefocusU"] - rng.uniform(0, 600, count)
    rows["rlnDefocusAngle"] = rng.uniform(0, 180, count)
    for name, table in (("given", rows), ("withheld", rows.drop(columns=POSES))):
        blocks = {"optics": pd.DataFrame([optics]), "particles": table}
        starfile.write(blocks, folder / f"{name}.star")
    words = ["--i", "truth.mrc", "--ang", "given.star", "--o", "clean", "--ctf", "--angpix", pixel]
    relion(folder, "project", *words)
    return mrcfile.read(folder / "clean.mrcs")


def finish(folder: Path, clean: Array, pixel: float, snr: float, seed: int = 0) -> None:
    """Add white noise of variance 1 to images whose variance over the box is `snr`."""
    images = clean * np.sqrt(snr / clean.var(axis=(1, 2)).mean())
    noise = np.random.default_rng([seed, 1]).standard_normal(clean.shape, dtype=np.float32)
    write_mrc(folder / "images.mrcs", images + noise, pixel)


def lump_images(folder: Path, sites: Array, masses: Array, width: float) -> Array:
    """Gaussian lumps at `sites` [N, n, 3] with `masses` [N, n], imaged as in `given.star`."""
    optics, rows = starfile.read(folder / "given.star").values()
    box = optics["rlnImageSize"][0]
    pixel = optics["rlnImagePixelSize"][0]
    kx = fft.rfftfreq(box, pixel)
    ky = fft.fftfreq(box, pixel)[:, None]
    squared = kx**2 + ky**2
    azimuth = np.arctan2(ky, kx)
    length = 0.019687
    images = []
    for row, particle_sites, mass in zip(rows.itertuples(), sites, masses):
        angles = [row.rlnAngleRot, row.rlnAngleTilt, row.rlnAnglePsi]
        x, y, _ = (particle_sites @ Rotation.from_euler("ZYZ", angles, degrees=True).as_matrix()).T
        x = x - row.rlnOriginXAngst
        y = y - row.rlnOriginYAngst
        spectrum = np.exp(-2j * np.pi * ky * y) * mass @ np.exp(-2j * np.pi * np.outer(x, kx))
        share = np.cos(azimuth - np.radians(row.rlnDefocusAngle)) ** 2
        defocus = share * row.rlnDefocusU + (1 - share) * row.rlnDefocusV
        chi = np.pi * length * defocus * squared - np.pi / 2 * 2.7e7 * length**3 * squared**2
        spectrum *= np.sin(chi + np.arcsin(0.1)) * np.exp(-2 * (np.pi * width) ** 2 * squared)
        images.append(fft.fftshift(fft.irfft2(spectrum, (box, box))))
    return np.array(images)


def voxel_radii(box: int, pixel: float) -> Array:
    line = ((np.arange(box) - box // 2) * pixel) ** 2
    return np.sqrt(line[:, None, None] + line[:, None] + line)


def shell_deviation(radii: Array, shell: float, width: float) -> Array:
    """The SD, up to a factor, of Gaussian lumps of random sign spread evenly over a sphere."""
    line = np.linspace(0, radii.max(), 500)
    heights = np.linspace(-1, 1, 4001)[:, None]
    squared = line**2 + shell**2 - 2 * line * shell * heights
    return np.interp(radii, line, np.sqrt(np.exp(-squared / width**2).mean(axis=0)))


def fsc(first: Array, second: Array) -> Array:
    """By Fourier shell, from shell 0."""
    shells = np.rint(fft.ifftshift(voxel_radii(len(first), 1))).astype(int).ravel()
    a = fft.fftn(first).ravel()
    b = fft.fftn(second).ravel()
    cross, *powers = (np.bincount(shells, (x * y.conj()).real) for x, y in ((a, b), (a, a), (b, b)))
    return (cross / np.sqrt(powers[0] * powers[1]))[: len(first) // 2]


def mirrored(volume: Array) -> Array:
    """Inverted through the centre of an even box."""
    return np.roll(volume[::-1, ::-1, ::-1], 1, (0, 1, 2))


def axis_ratio(deviation: Array, pixel: float, shell: float, axis: Array) -> float:
    """The SD where a symmetry axis meets a shell, over its mean on that shell."""
    directions = np.vstack([axis, np.random.default_rng(0).standard_normal((2000, 3))])
    points = shell / pixel * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    values = ndimage.map_coordinates(deviation, points.T[::-1] + len(deviation) // 2, order=1)
    return float(values[0] / values[1:].mean())


def axial_group(name: str) -> Array:
    """The rotations of Cn or Dn, with the main axis along z and a 2-fold axis along x."""
    turns = Rotation.from_rotvec(np.outer(np.arange(n := int(name[1:])), [0, 0, 2 * np.pi / n]))
    flips = [np.eye(3), np.diag([1.0, -1, -1])][: 1 + (name[0] == "D")]
    return np.concatenate([turns.as_matrix() @ flip for flip in flips])


def ring_map(path: Path, group: Array, place: Array, box: int, pixel: float) -> Array:
    """The density of copies of a PDB entry's asymmetric unit, one of them centred at `place`."""
    unit = np.array([site.atom.pos.tolist() for site in gemmi.read_structure(str(path))[0].all()])
    return atom_map(((unit - unit.mean(axis=0) + place) @ group.mT).reshape(-1, 3), box, pixel)


def site_deviation(sites: Array, width: float, box: int, pixel: float) -> Array:
    """The SD, up to a factor, of Gaussian lumps of independent masses at fixed sites."""
    line = (np.arange(box) - box // 2) * pixel
    x, y, z = np.exp(-(((line - sites.T[..., None]) / width) ** 2))
    return np.sqrt(np.einsum("nz,ny,nx->zyx", z, y, x, optimize=True))
