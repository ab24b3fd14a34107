"""Small, centred copies of whole images, background and all, for the test of variation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from brainloom.arrays import Array


def probe_width(radius: float) -> float:
    """The SD, in angstroms, of the Gaussian with which variation is sought: about a domain's."""
    return max(radius / 12, min(radius / 8, 14.0))


@dataclass(frozen=True)
class Thumbnails:
    images: Array  # [N, box, box]. Their Fourier integral is CTF x central slice, plus noise.
    pixel_size: float

    @staticmethod
    def grid(radius: float, width: float, coarsest_pixel: float) -> tuple[int, float]:
        """The box and the pixel size for images that are at least `width` wide."""
        box = 2 * int(width / max(probe_width(radius) / 2, coarsest_pixel) / 2 + 1e-6)
        return box, width / box

    def take(self, rows: Array) -> "Thumbnails":
        return replace(self, images=self.images[rows])

    @property
    def frequencies(self) -> Array:
        """[box, box, 2], as (x, y) in the order of the FFT."""
        line = fft.fftfreq(self.images.shape[1], self.pixel_size)
        return np.stack(np.meshgrid(line, line), axis=-1)

    @property
    def places(self) -> Array:
        """[box, box, 2], as (x, y) from the centre."""
        box = self.images.shape[1]
        line = (np.arange(box) - box // 2) * self.pixel_size
        return np.stack(np.meshgrid(line, line), axis=-1)

    def spectra(self, rows: slice) -> Array:
        centred = fft.ifftshift(self.images[rows], axes=(1, 2))
        return np.asarray(fft.fft2(centred) * np.float32(self.pixel_size**2))


def shrink(images: Array, pixel_size: float, origins: Array, box: int, new_pixel: float) -> Array:
    """Images on a coarser grid, with each particle moved to its centre."""
    size = images.shape[1]
    frequencies = fft.fftfreq(size, pixel_size)
    kept = np.flatnonzero(np.abs(frequencies) < 0.5 / new_pixel - 1e-9)
    spectra = fft.fft2(images)[:, kept[:, None], kept]
    places = (np.arange(box) - box // 2) * new_pixel + (size // 2) * pixel_size
    across, down = (
        np.exp(2j * np.pi * (places - shift[:, None])[:, :, None] * frequencies[kept])
        for shift in origins.T
    )
    return np.asarray((down @ spectra @ across.mT).real / size**2, np.float32)
