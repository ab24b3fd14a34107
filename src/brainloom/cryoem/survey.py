"""A quick look at the images that takes no symmetry, radius or contrast on trust.

Each half of the images is put into a coarse Fourier grid. Noise is independent between the halves,
so it drops out of the product of one with the other.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from brainloom.arrays import Array
from brainloom.cryoem.optics import contrast_transfer, optics_terms
from brainloom.sphere.quadrature import spread_directions

# Symmetry and size show within so many Fourier shells.
COARSE_SHELLS = 20
_PADDING = 2
_PAIRS = 30_000  # of a point and one of its mates, at which a symmetry is tested
# The square of a CTF below which it is not divided out, as the lowest frequencies are ill known.
_WEAK = 0.01
# The signal-to-noise ratio that gives an FSC of 0.91 with the truth.
_ENOUGH = 5


@dataclass(frozen=True)
class Asymmetry:
    """The share of a particle's features that a group's rotations change: 0 if it is symmetric."""

    share: float
    error: float  # its standard error


@dataclass(frozen=True)
class Outline:
    """Where the dense voxels of a first map lie."""

    sign: int  # -1 if the particle is darker than its background
    radii: Array  # of those voxels, in angstroms
    voxel: float


class Spectra:
    """The Fourier samples of centred images of one size, out to `shells`."""

    def __init__(self, box: int, pixel_size: float, shells: int) -> None:
        self.box = box
        self.width = box * pixel_size
        self.shells = min(shells, (box - 1) // 2)
        y, x = np.mgrid[-self.shells : self.shells + 1, : self.shells + 1]
        # Of each frequency and its mirror image, one is enough.
        kept = (np.hypot(x, y) <= self.shells) & ((x > 0) | (y >= 0))
        self.points = np.column_stack([x[kept], y[kept]])
        line = np.arange(box) - box // 2
        self._corners = np.hypot(line[:, None], line) > box / 2

    def __call__(self, images: Array, origins: Array, optics: Array) -> tuple[Array, Array]:
        """Return the centred images' samples times their CTF, and the CTF's square, each [N, P].

        Each image first loses the mean of its corners, and is divided by its SD.
        """
        images = images - images[:, self._corners].mean(axis=1)[:, None, None]
        x, y = self.points.T
        values = fft.rfft2(images)[:, y, x] / images.std(axis=(1, 2))[:, None]
        moves = origins / self.width - (self.box // 2) / self.box
        ctf = contrast_transfer(optics, optics_terms(self.points / self.width))
        centring = np.exp(-2j * np.pi * moves @ self.points.T)
        values = values * ctf * centring
        return values.astype(np.complex64), (ctf**2).astype(np.float32)


class Survey:
    """Coarse spectra of the particle, one from the even images and one from the odd.

    `batches` come from `spectra`. `rotations` [N, 3, 3] are their poses, if known. Without them
    there is only the spherical average, and so only `outline` can be asked for.
    """

    def __init__(
        self, spectra: Spectra, batches: Iterable[tuple[Array, Array]], rotations: Array | None
    ) -> None:
        self.shells = spectra.shells
        self.width = spectra.width
        self._points = spectra.points
        self._values, self._power = (np.concatenate(part) for part in zip(*batches))
        self.images = len(self._values)
        self.rotations = rotations
        self._radii, ring = np.unique(np.hypot(*self._points.T), return_inverse=True)
        # The spherical average has every symmetry, so it is kept apart from the features.
        self._spheres = []
        for half in (0, 1):
            values = self._values[half::2]
            power = self._power[half::2]
            sums = np.bincount(ring, values.real.sum(axis=0))
            weights = np.bincount(ring, power.sum(axis=0))
            counts = np.bincount(ring) * len(values)
            ring_means = sums / np.maximum(weights, 1e-9)
            values -= power * ring_means[ring].astype(np.float32)  # in place, in self._values
            self._spheres.append(sums / (weights + _WEAK * counts))
        if rotations is not None:
            self._grids = [
                self._inserted(rotations, half, self.shells, _PADDING) for half in (0, 1)
            ]

    def _inserted(
        self, rotations: Array, half: int, shells: int, padding: int
    ) -> tuple[Array, Array]:
        """Return one half's samples and weights, summed at the nearest nodes of a grid [x, y, z].

        The grid has `padding` nodes for each shell, and the origin in its middle.
        """
        size = 2 * padding * shells + 1
        near = np.hypot(*self._points.T) <= shells
        sums = np.zeros(size**3, np.complex64)
        weights = np.zeros(size**3, np.float32)
        rows_of_half = np.arange(half, self.images, 2)
        for rows in np.array_split(rows_of_half, self.images // 256 + 1):
            places = np.rint(padding * self._points[near] @ rotations[rows, :, :2].mT)
            nodes = (places @ [size**2, size, 1]).astype(int).ravel() + size**3 // 2
            np.add.at(sums, nodes, self._values[rows][:, near].ravel())
            np.add.at(weights, nodes, self._power[rows][:, near].ravel())
        # The images are real, so the spectrum at -k is the conjugate of that at k.
        sums = sums + sums[::-1].conj()
        weights = weights + weights[::-1]
        return sums.reshape(size, size, size), weights.reshape(size, size, size)

    def _at(self, points: Array) -> tuple[Array, Array]:
        """Return both halves' sums and weights at points [..., 3], in shells, each as [2, ...]."""
        places = np.moveaxis(_PADDING * (points + self.shells), -1, 0)
        sums = []
        weights = []
        for sum_grid, weight_grid in self._grids:
            sums.append(ndimage.map_coordinates(sum_grid, places, order=1))
            weights.append(ndimage.map_coordinates(weight_grid, places, order=1))
        return np.array(sums), np.array(weights)

    def asymmetry(self, group: Array) -> Asymmetry:
        """Measure the share of the particle's features that the rotations [G, 3, 3] change.

        The spectrum is read at random points (a) and where a rotation takes them (b), in the halves
        1 and 2. With both sums weighted by precision and by the shell's signal::

            share = sum(Re((a1 - b1) conj(a2 - b2))) / sum(Re(a1 conj(a2) + b1 conj(b2)))

        Where noise hides the features, the share is 0 and its error infinite.
        """
        rng = np.random.default_rng(0)
        shells = min(self.shells, COARSE_SHELLS)
        radii = 1.5 + (shells - 2) * rng.random(_PAIRS) ** 0.5
        points = radii[:, None] * rng.permutation(spread_directions(_PAIRS))
        rotations = group[rng.integers(1, len(group), size=_PAIRS)]
        turned = np.einsum("nij,nj->ni", rotations, points)
        sums, weights = self._at(np.array([points, turned]))
        weights = weights + 1e-6
        first, second = sums / weights  # the halves, each as [a or b, pairs]

        precision = 1 / (1 / weights).sum(axis=(0, 1))
        common = precision * (first * second.conj()).real.sum(axis=0)
        first_change = first[0] - first[1]
        second_change = second[0] - second[1]
        changed = precision * (first_change * second_change.conj()).real
        power = precision * (np.abs(first) ** 2 + np.abs(second) ** 2).sum(axis=0) / 2

        # Each shell counts by its signal, in units of its noise.
        shell = radii.astype(int)
        shell_signal = np.bincount(shell, common).clip(0)
        shell_power = np.bincount(shell, power) + 1e-30
        signal_share = shell_signal / shell_power
        shell_gain = signal_share / shell_power * np.bincount(shell, precision)
        gain = shell_gain[shell]
        # Points outnumber the grid's independent values, and so repeat each other.
        repeats = 1 + np.bincount(shell)[shell] / (np.pi * radii**2)
        features = gain @ common
        features_error = np.sqrt((gain * common) ** 2 @ repeats)
        if not features > 3 * features_error:
            return Asymmetry(0.0, np.inf)
        error = np.sqrt((gain * changed) ** 2 @ repeats) / features
        return Asymmetry(float(gain @ changed / features), float(error))

    def resolution(self, group: Array, radius: float, images: int) -> float:
        """Return the wavelength to which so many `images` determine a map in a ball of `radius`.

        It is where the halves' FSC, with the `group` imposed, gets too low. An FSC of f means a
        signal-to-noise ratio of ``2 f / (1 - f)`` in both halves together. That is scaled from the
        surveyed images to all, and from the box to the ball, and must reach `_ENOUGH`.
        """
        directions = spread_directions(max(6000 // len(group), 250)) @ group.mT
        # Noise outside the ball does not reach the map.
        snr_gain = self.width**3 / (np.pi * radius**3) * images / self.images
        least_fsc = max(_ENOUGH / (_ENOUGH + 2 * snr_gain), 0.2)
        cross = np.zeros(self.shells)
        power = np.zeros(self.shells)
        for shell in range(1, self.shells):
            sums, weights = self._at(shell * directions)
            sums = sums.sum(axis=1)  # over the symmetry mates
            weights = weights.sum(axis=1)
            spheres = [[np.interp(shell, self._radii, sphere)] for sphere in self._spheres]
            first, second = (sums + weights * spheres) / np.sqrt(weights + 1e-6)
            cross[shell] = np.vdot(first, second).real
            power[shell] = np.linalg.norm([first, second]) ** 2 / 2
        # A single weak shell, as at a zero of the CTF, does not end the map.
        fsc = ndimage.median_filter(cross / (power + 1e-30), 3, mode="nearest")
        weak_shells = 3 + np.flatnonzero(fsc[3:] < least_fsc)
        last_shell = weak_shells[0] - 1 if len(weak_shells) else self.shells + 1
        return float(self.width / last_shell)

    def _half_maps(self, group: Array, radii: Array, shells: int) -> Array:
        """Return both halves' smooth maps on a cube whose nodes lie `radii` from its middle."""
        spheres = [np.interp(radii, self._radii, sphere) for sphere in self._spheres]
        spectra = np.array(spheres, complex)
        if self.rotations is not None:
            # Refinement with symmetry leaves the poses in one asymmetric unit. This spreads them.
            mates = np.arange(self.images) // 2 % len(group)
            rotations = group[mates] @ self.rotations
            grids = [self._inserted(rotations, half, shells, padding=1) for half in (0, 1)]
            sums, weights = map(np.array, zip(*grids))
            # Slices pass a node less often the further out it lies.
            floor = _WEAK * self.images / (2 * radii + 2) + 0.2
            spectra += _denoised(sums / (weights + floor), np.rint(radii).astype(int))
        into_outer_half = (2 * radii / shells - 1).clip(0, 1)
        spectra *= np.cos(np.pi / 2 * into_outer_half) ** 2
        axes = (1, 2, 3)
        maps = fft.ifftn(fft.ifftshift(spectra, axes), axes=axes)
        return fft.fftshift(maps, axes).real

    def outline(self, group: Array) -> Outline | None:
        """Return where a coarse map is dense, or None if noise hides the particle.

        Without poses, the map is the spherical average.
        """
        shells = min(self.shells, COARSE_SHELLS + 4)
        line = np.arange(-shells, shells + 1)
        radii = np.sqrt(line[:, None, None] ** 2 + line[:, None] ** 2 + line**2)
        first, second = self._half_maps(group, radii, shells)
        inside = radii <= shells
        density = (first + second) / 2
        density = (density - np.median(density[~inside]))[inside]

        # A spherical average is noisiest at the centre, so the noise is taken shell by shell.
        shell = np.rint(radii[inside]).astype(int)
        squared_noise = (first - second)[inside] ** 2 / 4
        variances = np.bincount(shell, squared_noise) / np.bincount(shell)
        variances = ndimage.uniform_filter1d(variances, 5, mode="nearest").clip(0)
        noise_sd = np.sqrt(variances)[shell]
        is_clear = (np.abs(density) > 4 * noise_sd) & (shell > 1)
        clear = density * is_clear

        # The strongest values tell whether the particle is lighter or darker than its background.
        third_moment = np.sum(clear**3)
        absolute_moment = np.sum(np.abs(clear) ** 3)
        if not abs(third_moment) > 0.3 * absolute_moment:
            return None
        sign = int(np.sign(third_moment))
        clear = clear * sign
        level = 0.25 * np.percentile(clear[clear > 0], 98)
        if level < 2.5 * np.median(noise_sd):
            return None
        voxel = self.width / len(line)
        return Outline(sign, voxel * radii[inside][clear > level], voxel)


def _denoised(halves: Array, shell: Array) -> Array:
    """Return two halves' spectra [2, ...], with each `shell` scaled by its share of signal.

    The signal's power is the halves' product, as their noise is independent.
    """
    products = (halves[0] * halves[1].conj()).real
    powers = np.abs(halves.mean(axis=0)) ** 2
    signal = np.bincount(shell.ravel(), products.ravel())
    total = np.bincount(shell.ravel(), powers.ravel())
    signal_shares = (signal / (total + 1e-30)).clip(0, 1)
    return halves * signal_shares[shell]
