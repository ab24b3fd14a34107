"""What the third moments of two standardised regions x and y say about their link.

If x drives y with the correlation r, and x has the skewness k, then E[xxx] = k, E[xxy] = r k and
E[xyy] = r^2 k. The formulas below take k as positive, as it is for activity that comes in bursts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import fdtrc

from brainloom.arrays import Array
from brainloom.fmri.cohort_tests import mean_over_people, p_above, signed_like

_RATIOS = 21
# A saturating blood response can make up as much of the moments as the drive itself.
_SATURATION = 2


def pair_moments(values: Array, ends: Array, given: Array) -> Array:
    """[5, pairs]: r, E[xxx], E[xxy], E[xyy] and E[yyy] of one person's [frames, regions].

    Each pair is first freed of the regions in its row of `given`.
    """
    series = np.ascontiguousarray(values.T)
    gram = series @ series.T / len(values)
    between_given = gram[given[:, :, None], given[:, None, :]] + 1e-6 * np.eye(given.shape[1])
    slopes = np.linalg.solve(between_given, gram[given[:, :, None], ends[:, None, :]])
    places = np.repeat(np.arange(len(ends)), given.shape[1]), given.ravel() % len(series)
    standard = []
    for end in (0, 1):
        fit = sparse.csr_array((slopes[:, :, end].ravel(), places), (len(ends), len(series)))
        residuals = series[ends[:, end]] - fit @ series
        spread = np.sqrt(np.vecdot(residuals, residuals) / len(values))
        standard.append(residuals / np.where(spread > 1e-3, spread, np.nan)[:, None])
    x, y = standard
    xx = x * x
    yy = y * y
    products = [(x, y), (xx, x), (xx, y), (x, yy), (yy, y)]
    return np.array([np.vecdot(*factors) for factors in products]) / len(values)


@dataclass(frozen=True)
class Coskew:
    """Each field is [pairs, people]."""

    r: Array
    xxx: Array
    xxy: Array
    xyy: Array
    yyy: Array

    def lean(self) -> Array:
        """Positive where x drives y (Hyvarinen and Smith 2013)."""
        return signed_like(self.xxy - self.xyy, self.r)

    def p_two_signals(self) -> Array:
        """Against the null that x and y are copies of one signal, each with unskewed noise.

        The cleaner copy would lean towards the other. But copies have a ratio q of loadings,
        between r and 1 / r, with xxx = q xxy, xxy = q xyy and xyy = q yyy. This is the largest
        p-value of Hotelling's test of those three equations, over all such q.
        """
        moments = np.stack([self.xxx, self.xxy, self.xyy, self.yyy], axis=1)
        count = np.isfinite(self.xxy).sum(axis=1)
        means = mean_over_people(moments)
        deviations = np.nan_to_num(moments - means[:, :, None])
        scatter = deviations @ deviations.transpose(0, 2, 1)
        correlation = mean_over_people(self.r)
        least = np.full(len(count), np.inf)
        for power in np.linspace(-1, 1, _RATIOS):
            ratio = np.sign(correlation) * np.maximum(np.abs(correlation), 0.01) ** power
            equations = np.eye(3, 4) - ratio[:, None, None] * np.eye(3, 4, 1)
            misfit = equations @ means[:, :, None]
            spread = equations @ scatter @ equations.transpose(0, 2, 1) + 1e-12 * np.eye(3)
            least = np.minimum(least, (misfit * np.linalg.solve(spread, misfit)).sum(axis=(1, 2)))
        freedom = np.maximum(count - 3, 1)
        return np.where(count > 3, fdtrc(3, freedom, least * count * freedom / 3), 1)

    def p_amplifying_loop(self) -> Array:
        """The larger p-value of the tests that x alone drives y, and that y alone drives x.

        If x alone drives y, then `xxy - xyy = r (xxx - xxy)`. Noise and saturation both raise the
        left side against the right, so only a lower one speaks for a drive back.
        """
        lean = self.xxy - self.xyy
        against_forward = self.r * (self.xxx - self.xxy) - lean
        against_backward = self.r * (self.yyy - self.xyy) + lean
        p = np.maximum(p_above(against_forward), p_above(against_backward))
        return np.where(mean_over_people(self.r) > 0, p, 1)


def excess_lean(lean: Array, correlation: Array, skewness: float) -> Array:
    """[pairs, people]: how far `xxy - xyy` exceeds `k |r| (1 + |r|)`, the most of one arrow.

    A loop with one inhibiting arm does that: the arms cancel in r, and add up in the lean.
    """
    size = np.abs(mean_over_people(correlation))[:, None]
    return signed_like(lean, lean) - _SATURATION * skewness * size * (1 + size)
