"""How many independent values a series holds."""

import numpy as np

from brainloom.arrays import Array
from brainloom.fmri.frames import varies
from brainloom.fmri.gaps import lagged_products

_MOST_REGIONS = 500


def counted_freedom(
    kept: Array,
    tr: float,
    *,
    confounds: Array | None = None,
    detrend: bool = False,
    high_pass: float | None = None,
    low_pass: float | None = None,
) -> int:
    """What `clean` leaves of white noise.

    That is the kept frames, times the share of frequencies that pass, less one for each independent
    confound. The mean and the trend cost one each, unless the high-pass has taken them.
    """
    passed = min(2 * tr * (low_pass or np.inf), 1) - 2 * tr * (high_pass or 0)
    used = 0 if high_pass else 1 + detrend
    if confounds is not None and kept.any():
        changing = confounds[kept][:, varies(confounds[kept])]
        if changing.size:
            standard = (changing - changing.mean(axis=0)) / changing.std(axis=0)
            used += np.linalg.matrix_rank(standard)
    return max(int(np.floor(kept.sum() * passed + 1e-6)) - int(used), 0)


def bartlett_freedom(series: Array) -> float:
    """One over the variance of the correlation of unrelated series with these autocorrelations.

    With n kept frames, of which n_k pairs lie k apart, that variance is
    `sum(n_k * rho_i(k) * rho_j(k)) / n^2` over all lags (Bartlett 1935). It is averaged over the
    pairs of different regions. Rows of NaN are censored frames.
    """
    kept = ~np.isnan(series).all(axis=1)
    present = series[kept][:, varies(series[kept])]
    present = present[:, :: 1 + present.shape[1] // _MOST_REGIONS]
    count, regions = present.shape
    standard = np.zeros((len(series), regions))
    standard[kept] = (present - present.mean(axis=0)) / present.std(axis=0)

    # Longer lags hold little but the estimate's own noise.
    longest = len(series) // 4
    products = lagged_products(standard, longest)[1:]
    frame_pairs = lagged_products(np.reshape(kept, (-1, 1)).astype(float), longest)[1:, 0].round()
    between_regions = products.sum(axis=1) ** 2 - (products**2).sum(axis=1)
    mean_product = between_regions / (regions * (regions - 1))
    variance = (count + 2 * np.sum(mean_product / np.maximum(frame_pairs, 1))) / count**2
    return float(1 / max(variance, 1 / count))
