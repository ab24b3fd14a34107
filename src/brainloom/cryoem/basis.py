"""Orthonormal functions in a ball: spherical Bessel functions times polyhedral harmonics."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import spherical_jn

from brainloom.arrays import Array
from brainloom.errors import InputError
from brainloom.sphere.polyhedral import invariants

# The mean leaves out the functions that oscillate this much faster than its last spherical one.
_OVERHANG = 1.25
_DEFAULT_TERMS = 24
_DEFAULT_COVARIANCE_DEGREE = 10
_MOST_COVARIANCE_TERMS = 16


@cache
def bessel_zeros(degree: int, terms: int) -> Array:
    """The first zeros of j_0 to j_degree, [degree + 1, terms]. Those of neighbours interlace."""
    rows = [np.pi * np.arange(1, terms + degree + 1)]
    for order in range(1, degree + 1):
        zeros = (rows[-1][:-1] + rows[-1][1:]) / 2
        for _ in range(5):
            zeros = zeros - spherical_jn(order, zeros) / spherical_jn(order, zeros, True)
        rows.append(zeros)
    return np.array([row[:terms] for row in rows])


@dataclass(frozen=True)
class Basis:
    """h(r) = j_l(zero * r / radius), normalised, for l <= degree and the first `terms` zeros."""

    symmetry: str
    radius: float  # angstroms
    degree: int
    terms: int
    cutoff: float = 1e9  # functions with a larger zero are left out

    @property
    def zeros(self) -> Array:
        return bessel_zeros(self.degree, self.terms)

    @property
    def resolution(self) -> float:
        """The shortest wavelength, in angstroms, down to which the basis lacks nothing."""
        return 2 * np.pi * self.radius / min(self.degree + 1, np.pi * self.terms, self.cutoff)

    @property
    def band(self) -> float:
        """The frequency, per angstrom, at which the finest function peaks."""
        return float(self.zeros[self.zeros <= self.cutoff].max() / (2 * np.pi * self.radius))

    @cached_property
    def invariant_degrees(self) -> Array:
        """The degree of each invariant angular function, [A]."""
        degrees = np.arange(self.degree + 1)
        return np.repeat(degrees, [len(invariants(self.symmetry, int(n))) for n in degrees])

    @cached_property
    def invariant_rows(self) -> Array:
        """Those functions in terms of all harmonics, [A, (degree + 1)^2]."""
        rows = np.zeros((len(self.invariant_degrees), (self.degree + 1) ** 2))
        for n in range(self.degree + 1):
            rows[self.invariant_degrees == n, n**2 : (n + 1) ** 2] = invariants(self.symmetry, n)
        return rows

    @property
    def active(self) -> Array:
        """Which weights [A, terms] of a symmetric map lie below the cutoff."""
        return self.zeros[self.invariant_degrees] <= self.cutoff

    def radial(self, radii: Array) -> Array:
        """h at `radii`, [degree + 1, terms, N]. It is continued beyond the ball and below 0."""
        orders, zeros = np.arange(self.degree + 1)[:, None, None], self.zeros[..., None]
        values = spherical_jn(orders, zeros * np.abs(radii) / self.radius)
        values *= np.where(radii < 0, -1, 1) ** orders
        return values * np.sqrt(2 / self.radius**3) / np.abs(spherical_jn(orders + 1, zeros))

    def spectra(self, frequencies: Array) -> Array:
        """H, [degree + 1, terms, N]: the Fourier transform of h Y is (-i)^l H Y."""
        orders, zeros = np.arange(self.degree + 1)[:, None, None], self.zeros[..., None]
        x = 2 * np.pi * self.radius * np.asarray(frequencies)
        slope = spherical_jn(orders + 1, zeros)
        near = np.abs(x - zeros) < 1e-6
        ratio = zeros * spherical_jn(orders, x) / np.where(near, 1, zeros**2 - x**2)
        scale = 4 * np.pi * np.sqrt(2 * self.radius**3) * np.sign(slope)
        return scale * np.where(near, slope / 2, ratio)


def choose_bases(
    symmetry: str,
    radius: float,
    pixel_size: float,
    degree: int | None = None,
    terms: int | None = None,
    covariance_degree: int | None = None,
    covariance_terms: int | None = None,
) -> tuple[Basis, Basis]:
    """The bases of the mean and of the covariance. What is not given is fitted to the pixels."""
    nyquist = np.pi * radius / pixel_size
    most_terms = int(radius / pixel_size + 1e-9)

    def beyond(what: str, remedy: str) -> InputError:
        return InputError(
            f"{what} lies beyond the Nyquist limit of {2 * pixel_size:.4g} Å for a radius of "
            f"{radius:g} Å. {remedy}"
        )

    if most_terms < 4:
        raise InputError(
            f"A radius of {radius:g} Å is under 4 pixels of {pixel_size:.4g} Å. Give "
            "cryoem.radius in angstroms."
        )
    terms = terms or min(_DEFAULT_TERMS, most_terms - 1)
    if terms > most_terms:
        raise beyond(
            f"A basis of {terms} radial terms", f"Set cryoem.radial_terms to {most_terms} or less."
        )
    wanted = int(np.pi * terms) if degree is None else degree
    first_zeros = bessel_zeros(min(wanted, int(nyquist)), 1)[:, 0]
    most_degree = int(np.sum(first_zeros <= nyquist)) - 1
    if degree is not None and degree > most_degree:
        raise beyond(f"A basis of degree {degree}", f"Set cryoem.degree to {most_degree} or less.")
    degree = min(wanted, most_degree)
    cutoff = min(nyquist, max(_OVERHANG * np.pi * terms, first_zeros[degree])) + 1e-6
    if covariance_degree is None:
        covariance_degree = min(_DEFAULT_COVARIANCE_DEGREE, degree)
    if covariance_degree > degree or (covariance_terms or 0) > terms:
        raise InputError(
            f"The covariance's basis exceeds the mean's (degree {degree}, {terms} radial terms). "
            "Lower cryoem.covariance_degree or cryoem.covariance_radial_terms."
        )
    zeros = bessel_zeros(covariance_degree, terms)[-1]
    # Detail that the mean cannot follow would pass for variance, so by default stay within it.
    within = int(np.clip(np.sum(zeros <= np.pi * terms), 1, _MOST_COVARIANCE_TERMS))
    covariance_terms = covariance_terms or within
    if zeros[covariance_terms - 1] > nyquist:
        raise beyond(
            f"A covariance of degree {covariance_degree} with {covariance_terms} radial terms",
            f"Set cryoem.covariance_radial_terms to {np.sum(zeros <= nyquist)} or less.",
        )
    cutoff = max(cutoff, zeros[covariance_terms - 1] + 1e-6)
    return (
        Basis(symmetry, radius, degree, terms, float(cutoff)),
        Basis(symmetry, radius, covariance_degree, covariance_terms),
    )
