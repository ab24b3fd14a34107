"""The mean of particles with known poses, to the pixels' limit, by direct Fourier inversion.

Each image's transform is a central slice of the particle's, times its CTF. So at each frequency the
map is the sum of CTF x image over the sum of CTF^2, among the slices that pass there.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from brainloom.arrays import Array
from brainloom.cryoem.analysis import map_curves
from brainloom.cryoem.optics import contrast_transfer, optics_terms, rotations_from
from brainloom.sphere.groups import group_rotations

_PADDING = 2
# Of a shell's mean weight. It keeps a frequency that hardly any slice has from being all noise.
_DAMPING = 1e-3
_EDGE_PIXELS = 3  # the width of the mask's soft edge


@dataclass(frozen=True)
class Inverted:
    mean: Array  # [z, y, x], damped where the halves disagree
    halves: Array  # [2, z, y, x], unfiltered


class Inversion:
    """Collects the slices of two half-sets, for maps of `box` voxels of `pixel_size`.

    The sums lie on a Fourier grid that is twice as fine as the map's, so that linear interpolation
    is accurate. Each half's are laid out as `_gridding.insert_slices` says.
    """

    def __init__(self, symmetry: str, box: int, pixel_size: float) -> None:
        self.rotations = group_rotations(symmetry)
        self.box = box
        self.pixel_size = pixel_size
        self._reach = _PADDING * (box // 2)
        size = 2 * self._reach + 5  # two spare nodes at either end, for the interpolation
        self._sums = np.zeros((2, size, size, self._reach + 3, 3), np.float32)

    def add(
        self,
        images: Array,
        pixel_size: float,
        optics: Array,
        angles: Array,
        origins: Array,
        halves: Array,
    ) -> None:
        """Insert images [N, box, box] without their background's mean. `halves` holds 1 and 2."""
        from brainloom.cryoem import _gridding

        box = images.shape[1]
        down, across = np.meshgrid(
            fft.fftfreq(box, pixel_size), fft.rfftfreq(box, pixel_size), indexing="ij"
        )
        limit = min(0.5 / pixel_size, (self.box // 2) / (self.box * self.pixel_size))
        # Of each frequency and its mirror image, one is enough.
        used = (np.hypot(across, down) < limit) & ((across > 0) | (down >= 0))
        frequencies = np.column_stack([across[used], down[used]]).astype(np.float32)

        # These phases move each particle's centre to the transform's origin.
        moves = (origins - (box // 2) * pixel_size).astype(np.float32)
        phases = np.float32(-2 * np.pi) * moves @ frequencies.T
        spectra = fft.rfft2(images)[:, used] * (np.cos(phases) + 1j * np.sin(phases))
        spectra *= (pixel_size / self.pixel_size) ** 2
        ctf = contrast_transfer(optics.astype(np.float32), optics_terms(frequencies))
        # The mirror images are added later, and the origin is its own.
        multiplicity = np.where(frequencies.any(axis=1), 1, 0.5).astype(np.float32)
        points = frequencies * np.float32(_PADDING * self.box * self.pixel_size)
        rotations = rotations_from(angles).as_matrix().astype(np.float32)
        for half, sums in enumerate(self._sums, 1):
            rows = halves == half
            weights = ctf[rows] * multiplicity
            values = (weights * spectra[rows]).astype(np.complex64)
            squared_ctf = weights * ctf[rows]
            _gridding.insert_slices(sums, rotations[rows], points, values, squared_ctf)

    def maps(self, radius: float, scale: float = 1.0) -> Inverted:
        """Return the maps times `scale`, in a ball of `radius` with a soft edge. Call it once."""
        from brainloom.cryoem import _gridding

        rotations = self.rotations.round(9)
        conjugate = np.array([1, -1, 1], np.float32)
        for sums in self._sums:
            # The plane x = 0 also lies beside the mirror images of its slices.
            sums[:, :, 0] += sums[::-1, ::-1, 0] * conjugate
            sums[:] = _gridding.symmetrised(sums, rotations, self._reach)

        squares = (np.arange(self.box) - self.box // 2) ** 2
        distances = np.sqrt(squares[:, None, None] + squares[:, None] + squares, dtype=np.float32)
        into_edge = np.clip((distances - radius / self.pixel_size) / _EDGE_PIXELS, 0, 1)
        soft_ball = np.cos(np.pi / 2 * into_edge) ** 2
        mask = scale * soft_ball / self._fading(distances)
        halves = np.array([self._map(sums) * mask for sums in self._sums], np.float32)

        # In each shell from 0, the share 2 FSC / (1 + FSC) of the whole set's power is signal.
        fsc = map_curves(halves[0], halves[1], self.pixel_size).fsc.clip(0)
        signal_shares = np.concatenate([[1], 2 * fsc / (1 + fsc)])
        self._sums[0] += self._sums[1]
        mean = self._map(self._sums[0], np.sqrt(signal_shares)) * mask
        return Inverted(mean.astype(np.float32), halves)

    def _fading(self, distances: Array) -> Array:
        """Return the factor by which linear interpolation of the spectrum fades the map.

        It applies once for the insertion, and again for each rotation that leaves the grid.
        """
        keeps_grid = np.abs(self.rotations - self.rotations.round()).max(axis=(1, 2)) < 1e-6
        exact_share = keeps_grid.mean()
        once = np.sinc(distances / (_PADDING * self.box)) ** 2
        by_rotations = exact_share + once * (1 - exact_share)
        return np.asarray(once * by_rotations, np.float32)

    def _map(self, sums: Array, filter_by_shell: Array | None = None) -> Array:
        """Return the map whose spectrum is ``sum(CTF image) / (sum(CTF^2) + damping)``.

        `sums` are one half's or the total. `filter_by_shell` scales each Fourier shell, from 0 up.
        """
        # Bring the sums into the FFT's order, which has the origin first.
        size = _PADDING * self.box
        steps = np.rint(fft.fftfreq(size) * size).astype(int)
        rows = steps.clip(-self._reach - 1, self._reach + 1) + len(sums) // 2
        columns = np.arange(size // 2 + 1)
        real, imaginary, weights = np.moveaxis(sums[np.ix_(rows, rows, columns)], -1, 0)
        radii = np.sqrt(
            steps[:, None, None] ** 2 + steps[:, None] ** 2 + columns**2, dtype=np.float32
        )
        shells = np.rint(radii).astype(np.int32)

        shell_sizes = np.maximum(np.bincount(shells.ravel()), 1)
        mean_weights = np.bincount(shells.ravel(), weights.ravel()) / shell_sizes
        damping = (_DAMPING * mean_weights + 1e-20).astype(np.float32)
        spectrum = (real + 1j * imaginary) / (weights + damping[shells])
        if filter_by_shell is not None:
            unpadded_shells = np.arange(shells.max() + 1) / _PADDING
            gains = np.interp(unpadded_shells, np.arange(len(filter_by_shell)), filter_by_shell)
            spectrum *= gains[shells]
        padded_map = fft.irfftn(spectrum, (size, size, size))
        inside = np.arange(self.box) - self.box // 2
        return np.asarray(padded_map[np.ix_(inside, inside, inside)])
