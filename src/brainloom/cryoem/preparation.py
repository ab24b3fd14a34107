"""From raw images to whitened polar Fourier samples, a batch at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import j0

from brainloom.arrays import Array
from brainloom.cryoem.basis import Basis
from brainloom.cryoem.optics import delocalisation
from brainloom.cryoem.rings import PolarTransform, Rings
from brainloom.cryoem.thumbnails import Thumbnails

# Noise is taken to be at least this share of an image's SD, or clean images would have no scale.
NOISE_FLOOR = 0.1


@dataclass(frozen=True)
class Particles:
    """Prepared images. A particle's expected samples are gain x CTF x its central slice."""

    rings: Rings
    samples: Array  # [all images, rings, spokes], complex with unit noise; may be a memory map
    rows: Array  # [N]: the rows of `samples` that belong to this set
    gains: Array  # [N, rings]
    optics: Array  # [N, 8]
    angles: Array | None  # [N, 3] in degrees, where the orientations are known
    thumbnails: Thumbnails | None = None  # without them, variation is not tested

    def __len__(self) -> int:
        return len(self.rows)

    def subset(self, chosen: Array) -> "Particles":
        return Particles(
            rings=self.rings,
            samples=self.samples,
            rows=self.rows[chosen],
            gains=self.gains[chosen],
            optics=self.optics[chosen],
            angles=None if self.angles is None else self.angles[chosen],
            thumbnails=self.thumbnails.take(chosen) if self.thumbnails else None,
        )


def plan_rings(
    basis: Basis, pixel_size: float, optics: Array, max_shift: float
) -> tuple[Rings, float]:
    """Return the samples that the basis needs, and how far a particle's signal reaches, in Å.

    The signal spreads beyond the radius by the unknown shift and by the blur of the defocus.
    """
    band = min(basis.band + 0.5 / basis.radius, 0.5 / pixel_size)
    spread = min(delocalisation(optics, band), basis.radius / 2)
    reach = 1.04 * basis.radius + max_shift + spread
    return Rings.covering(band, basis.radius, reach, basis.degree), reach


class Preparation:
    """Normalises, centres and crops images of one size, and learns their noise on the way.

    Each batch goes through `normalised`, `cropped` and `samples`. After the last, `noise_power`
    gives the noise. `count` counts the images so far, and `quiet` those with almost no noise.
    """

    def __init__(
        self, rings: Rings, reach: float, box: int, pixel_size: float, normalize: bool = True
    ) -> None:
        self.rings = rings
        self.box = box
        self.pixel_size = pixel_size
        self.normalize = normalize
        width = box * pixel_size
        # The smallest box that still holds the rings' band, with a margin.
        shells = int(1.1 * rings.band * width) + 2
        self.crop = min(box, 2 * fft.next_fast_len(shells))
        self.cropped_pixel = width / self.crop
        # Where the particle fills the box, the corners must do as background.
        edge = min(reach, 0.53 * width)
        self._background = _distances(box) * pixel_size > edge
        distances = _distances(self.crop) * self.cropped_pixel
        self._outside = distances > edge
        # It falls from 1 to 0 over two pixels beyond the reach.
        self._mask = np.clip((reach - distances) / (2 * self.cropped_pixel) + 1, 0, 1)
        self._transform = PolarTransform(rings, self.crop, self.cropped_pixel)

        # Sums over all images so far: of the backgrounds' periodograms, and of the backgrounds.
        self._power = np.zeros((2 * self.crop, self.crop + 1))
        self._sum = np.zeros((self.crop, self.crop))
        self.count = 0
        self.quiet = 0
        self._variance = 0.0  # the summed variances of the noise floor

    def normalised(self, images: Array) -> tuple[Array, Array]:
        """Return images less their background's mean and over its SD, and those divisors [N].

        Without `normalize`, the divisors are 1.
        """
        images = np.asarray(images, dtype=np.float32)
        background = images[:, self._background]
        floor = NOISE_FLOOR * images.std(axis=(1, 2))
        noise = np.maximum(background.std(axis=1), floor)
        self.quiet += int(np.sum(noise <= floor))
        scales = noise if self.normalize else np.ones_like(noise)
        self._variance += float(np.sum((floor / scales) ** 2))
        levels = background.mean(axis=1)
        return (images - levels[:, None, None]) / scales[:, None, None], scales

    def cropped(self, images: Array, origins: Array) -> Array:
        """Return the images on coarser pixels, [N, crop, crop], with each particle at the centre.

        It is the spectrum that is cropped, so the field of view stays. `origins` are in angstroms.
        """
        rows = np.rint(fft.fftfreq(self.crop) * self.crop).astype(int)
        columns = np.arange(self.crop // 2 + 1)
        spectra = fft.rfft2(images)[:, rows][:, :, columns]
        # As shares of the width. The second line moves the old central pixel onto the new one.
        moves = origins / (self.box * self.pixel_size)
        moves = moves + (self.crop // 2) / self.crop - (self.box // 2) / self.box
        spectra *= np.exp(-2j * np.pi * moves[:, 1:] * rows)[:, :, None]
        spectra *= np.exp(-2j * np.pi * moves[:, :1] * columns)[:, None, :]
        return fft.irfft2(spectra, (self.crop, self.crop)) * (self.crop / self.box) ** 2

    def samples(self, cropped: Array) -> Array:
        """Return cropped images' polar samples, not yet whitened, and take in their backgrounds."""
        background = cropped * self._outside
        self._power += self._periodogram(background).sum(axis=0)
        self._sum += background.sum(axis=0)
        self.count += len(cropped)
        return self._transform(cropped * self._mask)

    def noise_power(self) -> Array:
        """Return the noise's spectral density on each ring, from the background's autocovariance.

        For isotropic noise it is the sum over lags d of ``cov(d) J0(2 pi k |d|) pixel^2``.
        """
        power = self._power / self.count
        if self.count > 1:
            # What all backgrounds share is the particle's fringe, not noise.
            shared = self._periodogram(self._sum / self.count)
            power = (power - shared) * self.count / (self.count - 1)
        # How many pairs of background pixels lie each lag apart.
        pair_counts = fft.irfft2(self._periodogram(self._outside.astype(float)))
        lags = fft.ifftshift(_distances(2 * self.crop))
        longest_lag = self.crop / 6
        usable = (lags < longest_lag) & (pair_counts > 0.5)
        lags = lags[usable]
        covariance = fft.irfft2(power)[usable] / pair_counts[usable]

        # A window with a flat top does not blunt the spectrum's rise towards low frequencies.
        beyond_top = np.maximum(lags / longest_lag - 0.5, 0)
        window = np.cos(np.pi * beyond_top) ** 2
        # Subtracting each background's own mean lowered every lag by that mean's variance.
        covariance += covariance @ window / (self._outside.sum() - window.sum())
        bessel = j0(2 * np.pi * self.cropped_pixel * np.outer(self.rings.radii, lags))
        density = bessel @ (covariance * window) * self.cropped_pixel**2

        floor = 1e-3 * density.max()
        if self.quiet:
            floor = max(self._variance / self.count * self.pixel_size**2, floor)
        return np.maximum(density, floor)

    def _periodogram(self, images: Array) -> Array:
        """Return the squared transform of images, padded so that no lag wraps around."""
        return np.abs(fft.rfft2(images, (2 * self.crop, 2 * self.crop))) ** 2


def _distances(box: int) -> Array:
    """Return each pixel's distance from the central one, in pixels, [box, box]."""
    steps = np.arange(box) - box // 2
    return np.hypot(steps[:, None], steps)
