"""The places that vary beyond their null: as a start for the covariance, as a map, as a table."""

import numpy as np
from scipy.spatial import KDTree

from brainloom.arrays import Array
from brainloom.cryoem.basis import Basis
from brainloom.cryoem.blocks import Block
from brainloom.cryoem.evidence import Evidence
from brainloom.cryoem.probe import shell_radii, shell_shares
from brainloom.cryoem.thumbnails import probe_width
from brainloom.sphere.groups import group_rotations
from brainloom.sphere.harmonics import harmonic_degrees, real_harmonics

_MOST_SITES = 8
# A site's excess shows along every ray through it, so only peaks this strong are sites themselves.
_LEAST_SHARE = 0.5
_PEAK_SEPARATION = 2.5  # in widths of the probe


def _strong_sites(evidence: Evidence) -> Array:
    """Return the indices of significant sites with at least half the largest variance of those."""
    is_significant = evidence.site_z > evidence.threshold
    variances = np.where(is_significant, evidence.site_variances, 0)
    is_strong = variances >= _LEAST_SHARE * variances.max()
    return np.flatnonzero((variances > 0) & is_strong)


def peak_sites(evidence: Evidence, basis: Basis) -> list[int]:
    """Return the strongest significant sites by falling z. No two are neighbours or mates."""
    group = group_rotations(basis.symmetry)
    separation = _PEAK_SEPARATION * probe_width(basis.radius)
    candidates = _strong_sites(evidence).tolist()
    candidates.sort(key=lambda site: -evidence.site_z[site])

    peaks: list[int] = []
    peaks_and_mates = np.empty((0, 3))
    for site in candidates:
        position = evidence.sites[site]
        distances = np.linalg.norm(peaks_and_mates - position, axis=1)
        if np.any(distances < separation):
            continue
        peaks.append(site)
        peaks_and_mates = np.vstack([peaks_and_mates, group @ position])
    return peaks[:_MOST_SITES]


def site_covariances(evidence: Evidence, basis: Basis, blocks: list[Block]) -> list[Array]:
    """Return each block's covariance, if Gaussians at the peaks and their mates varied separately.

    A Gaussian with the weights w and the variance v adds ``v w w^T``. The components of an irrep
    share one block, which gets their mean.
    """
    covariances = []
    for block in blocks:
        size = block.kept.sum()
        covariances.append(np.zeros((size, size)))

    for site in peak_sites(evidence, basis):
        weights = _gaussian_weights(evidence.sites[site], basis)
        variance = evidence.site_variances[site]
        for block, covariance in zip(blocks, covariances):
            # g: mate, j: component, c: copy, h: harmonic, q: radial term
            in_block = np.einsum("jch,ghq->gjcq", block.functions, weights, optimize=True)
            in_block = in_block[:, :, block.kept].reshape(-1, len(covariance))
            covariance += variance * in_block.T @ in_block / len(block.functions)
    return covariances


def _gaussian_weights(position: Array, basis: Basis) -> Array:
    """Return the weights [mates, harmonics, terms] of the probe at a position and at its mates.

    A point's weights are the basis's values there. Blurring multiplies each by the Gaussian's
    Fourier transform at that function's frequency.
    """
    width = probe_width(basis.radius)
    mass = (2 * np.pi * width**2) ** 1.5
    radians_per_width = basis.zeros * width / basis.radius
    blur = mass * np.exp(-(radians_per_width**2) / 2)

    distance = np.linalg.norm(position)
    radial = basis.radial(np.array([distance]))[..., 0] * blur
    direction = position if distance else np.ones(3)  # at the centre, any will do
    directions = group_rotations(basis.symmetry) @ direction
    angular = real_harmonics(basis.degree, directions)
    return angular[:, :, None] * radial[harmonic_degrees(basis.degree)]


def significant_at(evidence: Evidence, basis: Basis, points: Array, deviation: Array) -> Array:
    """Return which of `points` [..., 3] vary significantly. `deviation` is the SD at each.

    A point does if it lies within the probe's width of a significant site, or in a significant
    shell with over half of the largest SD.
    """
    near_site = np.zeros(points.shape[:-1], bool)
    if not evidence.varies:
        return near_site
    distances = np.linalg.norm(points, axis=-1)
    inside = distances < basis.radius

    sites = evidence.sites[_strong_sites(evidence)]
    if len(sites):
        mates = (sites @ group_rotations(basis.symmetry).mT).reshape(-1, 3)
        width = probe_width(basis.radius)
        to_nearest, _ = KDTree(mates).query(points[inside], distance_upper_bound=width)
        near_site[inside] = to_nearest < width

    radii = np.linspace(0, basis.radius, 200)
    significant_shells = evidence.shell_z > evidence.threshold
    shares = shell_shares(radii, basis.radius)[significant_shells].sum(axis=0)
    in_shell = inside & (np.interp(distances, radii, shares) > 0.5)
    is_strong = deviation > _LEAST_SHARE * deviation.max()
    return np.asarray(near_site | (in_shell & is_strong))


def _test_columns(z_score: float, evidence: Evidence) -> dict[str, object]:
    """Return z with its family-wise p: the share of sign flips whose largest z reaches it."""
    smallest_p = 1 / len(evidence.null)
    p_fwe = max(np.mean(evidence.null >= z_score), smallest_p)
    return {"z_score": z_score, "p_fwe": p_fwe}


def evidence_rows(evidence: Evidence, basis: Basis) -> list[dict[str, object]]:
    """Return the table of tests: the significant sites or else the strongest, then every shell."""
    sites = peak_sites(evidence, basis)
    if not sites:
        sites = [int(evidence.site_z.argmax())]

    rows = []
    for site in sites:
        position = evidence.sites[site]
        x, y, z = position
        place = {"test": "site", "radius": np.linalg.norm(position), "x": x, "y": y, "z": z}
        rows.append(place | _test_columns(evidence.site_z[site], evidence))

    radial_tests = {"shell": evidence.shell_z, "projection": evidence.pooled_z}
    for test, z_scores in radial_tests.items():
        for radius, z_score in zip(shell_radii(basis.radius), z_scores):
            rows.append({"test": test, "radius": radius} | _test_columns(z_score, evidence))
    return rows
