"""The contrast transfer function, and poses, in RELION's conventions."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from brainloom.arrays import Array

# A row of optics: the phase is the first five numbers times `optics_terms`; then the envelope's
# exponent per squared frequency, the scale, and 1 for images whose phases were already flipped.
NO_CTF = np.array([np.pi / 2, 0, 0, 0, 0, 0, 1, 0])


def wavelength(voltage: Array) -> Array:
    """Return the relativistic wavelength of electrons at `voltage` kV, in angstroms."""
    volts = 1e3 * np.asarray(voltage)
    return 12.2643247 / np.sqrt(volts * (1 + 0.978466e-6 * volts))


def optics_rows(
    defocus_u: Any,
    defocus_v: Any,
    angle: Any,
    voltage: Any,
    aberration: Any,
    amplitude_contrast: Any,
    phase_shift: Any = 0.0,
    b_factor: Any = 0.0,
    scale: Any = 1.0,
    flipped: Any = 0.0,
) -> Array:
    """Return rows of optics [N, 8] from STAR units: angstroms, degrees, kV, and Cs in millimetres.

    At the frequency k in the direction phi, with the wavelength w, the CTF's phase is::

        asin(amplitude_contrast) + phase_shift + pi w defocus(phi) k^2 - pi / 2 Cs w^3 k^4
        defocus(phi) = (u + v) / 2 + (u - v) / 2 cos(2 (phi - angle))
    """
    electron_wavelength = wavelength(voltage)
    double_angle = 2 * np.radians(angle)
    mean_defocus = (defocus_u + defocus_v) / 2
    astigmatism = (defocus_u - defocus_v) / 2
    phase_per_defocus = np.pi * electron_wavelength
    columns = (
        np.arcsin(amplitude_contrast) + np.radians(phase_shift),
        phase_per_defocus * mean_defocus,
        phase_per_defocus * (astigmatism * np.cos(double_angle)),
        phase_per_defocus * (astigmatism * np.sin(double_angle)),
        -np.pi / 2 * 1e7 * aberration * electron_wavelength**3,
        -b_factor / 4,
        scale,
        flipped,
    )
    return np.column_stack(np.broadcast_arrays(*columns))


def optics_terms(frequencies: Array) -> Array:
    """Return 1, k^2, k^2 cos(2 phi), k^2 sin(2 phi) and k^4, [5, P], for frequencies [P, 2]."""
    x, y = frequencies.T
    squared = x**2 + y**2
    return np.stack([np.ones_like(x), squared, x**2 - y**2, 2 * x * y, squared**2])


def contrast_transfer(optics: Any, terms: Any, library: Any = np) -> Any:
    """Return ``CTF = scale sin(phase) exp(-B k^2 / 4)``, [N, P], in numpy or torch."""
    wave = library.sin(optics[:, :5] @ terms)
    is_flipped = optics[:, 7:] > 0
    wave = library.where(is_flipped, abs(wave), wave)
    scale = optics[:, 6:7]
    envelope = library.exp(optics[:, 5:6] * terms[1])
    return wave * scale * envelope


def delocalisation(optics: Array, frequency: float) -> float:
    """Return how far, in angstroms, the defocus of most images moves detail of that frequency.

    That is wavelength x defocus x frequency. Column 1 of `optics` is pi times the first two.
    """
    defocus_term = np.percentile(np.abs(optics[:, 1]), 95)
    return float(defocus_term * frequency / np.pi)


def rotations_from(angles: Array) -> Rotation:
    """Return the rotations R of angles (rot, tilt, psi) in degrees.

    A point p of the particle appears in the image at ``(R^T p)[:2] - origin``.
    """
    return Rotation.from_euler("ZYZ", angles, degrees=True)


def euler_angles(rotations: Rotation) -> Array:
    """Return (rot, tilt, psi) in radians. They come from the quaternion, so poles are exact."""
    x, y, z, w = rotations.as_quat().T
    half_sum = np.arctan2(z, w)
    half_difference = np.arctan2(-x, y)
    tilt = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    return np.stack([half_sum + half_difference, tilt, half_sum - half_difference], axis=-1)
