"""The places that vary beyond their null: as a start for the covariance, and as a map."""

import numpy as np
from scipy.spatial import KDTree

from brainloom.arrays import Array
from brainloom.cryoem.basis import Basis
from brainloom.cryoem.blocks import Block
from brainloom.cryoem.evidence import Evidence, shell_radii, shell_shares
from brainloom.cryoem.thumbnails import probe_width
from brainloom.sphere.groups import group_rotations
from brainloom.sphere.harmonics import harmonic_degrees, real_harmonics

_MOST_SITES = 8
# A site's excess shows along every ray through it, so only peaks this strong are sites themselves.
_LEAST_SHARE = 0.5


def _passed(evidence: Evidence) -> Array:
    variances = np.where(evidence.site_z > evidence.threshold, evidence.site_variances, 0)
    return np.flatnonzero((variances > 0) & (variances >= _LEAST_SHARE * variances.max()))


def peak_sites(evidence: Evidence, basis: Basis) -> list[int]:
    """The strongest significant sites, of which no two are neighbours or mates."""
    rotations = group_rotations(basis.symmetry)
    apart = 2.5 * probe_width(basis.radius)
    peaks: list[int] = []
    taken = np.empty((0, 3))
    for site in sorted(_passed(evidence).tolist(), key=lambda n: -evidence.site_z[n]):
        if not (np.linalg.norm(taken - evidence.sites[site], axis=1) < apart).any():
            peaks.append(site)
            taken = np.vstack([taken, rotations @ evidence.sites[site]])
    return peaks[:_MOST_SITES]


def site_covariances(evidence: Evidence, basis: Basis, blocks: list[Block]) -> list[Array]:
    """Each block's covariance, if a Gaussian at each peak and at each mate varied by itself."""
    rotations = group_rotations(basis.symmetry)
    width = probe_width(basis.radius)
    blur = (2 * np.pi * width**2) ** 1.5 * np.exp(-((basis.zeros * width / basis.radius) ** 2) / 2)
    covariances = [np.zeros((block.kept.sum(),) * 2) for block in blocks]
    for site in peak_sites(evidence, basis):
        distance = np.linalg.norm(evidence.sites[site])
        direction = evidence.sites[site] if distance else np.ones(3)
        radial = (basis.radial(np.array([distance]))[..., 0] * blur)[harmonic_degrees(basis.degree)]
        weights = real_harmonics(basis.degree, rotations @ direction)[:, :, None] * radial
        for block, covariance in zip(blocks, covariances):
            parts = np.einsum("jch,ghq->gjcq", block.functions, weights, optimize=True)
            parts = parts[:, :, block.kept].reshape(-1, len(covariance))
            covariance += evidence.site_variances[site] * parts.T @ parts / len(block.functions)
    return covariances


def significant_at(evidence: Evidence, basis: Basis, points: Array, deviation: Array) -> Array:
    """Whether each of `points` [..., 3] is at a significant site, or strong in such a shell."""
    marked = np.zeros(points.shape[:-1], bool)
    if not evidence.varies:
        return marked
    distances = np.linalg.norm(points, axis=-1)
    inside = distances < basis.radius
    if (passed := _passed(evidence)).size:
        mates = (evidence.sites[passed] @ group_rotations(basis.symmetry).mT).reshape(-1, 3)
        near = probe_width(basis.radius)
        marked[inside] = KDTree(mates).query(points[inside], distance_upper_bound=near)[0] < near
    line = np.linspace(0, basis.radius, 200)
    shares = shell_shares(line, basis.radius)[evidence.shell_z > evidence.threshold].sum(axis=0)
    in_shell = inside & (np.interp(distances, line, shares) > 0.5)
    return np.asarray(marked | (in_shell & (deviation > _LEAST_SHARE * deviation.max())))


def evidence_rows(evidence: Evidence, basis: Basis) -> list[dict[str, object]]:
    """The significant sites, or else the strongest one; then every shell."""

    def tested(z: float) -> dict[str, object]:
        return {"z_score": z, "p_fwe": max(np.mean(evidence.null >= z), 1 / len(evidence.null))}

    rows = []
    for site in peak_sites(evidence, basis) or [int(evidence.site_z.argmax())]:
        place = evidence.sites[site]
        where = {"test": "site", "radius": np.linalg.norm(place), **dict(zip("xyz", place))}
        rows.append(where | tested(evidence.site_z[site]))
    for name, scores in (("shell", evidence.shell_z), ("projection", evidence.pooled_z)):
        for radius, z in zip(shell_radii(basis.radius), scores):
            rows.append({"test": name, "radius": radius} | tested(z))
    return rows
