"""What censoring does to correlations, durations, strengths and leads."""

from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from nilearn import signal
from scipy.io import loadmat

from benchmarks._fmri_measures import censored
from benchmarks._validity import children, quietly
from benchmarks.harness import DATA, Row
from brainloom import fmri
from brainloom.fmri.cleaning import clean


def _adults() -> list[np.ndarray]:
    paths = sorted(DATA.glob("fmri/neurolib_gw/**/BOLD_rsfMRI.mat"))
    return [loadmat(path)["tc"].T for path in paths]


def _vertices() -> np.ndarray:
    (path,) = DATA.glob("fmri/surface_rest_fsaverage5/*.mgz")
    values = np.asarray(nib.load(path).dataobj, dtype=float)[:, 0, 0].T
    return values[:, values.std(axis=0) > 0][:, ::200]


def _error(cleaned: np.ndarray, whole: np.ndarray) -> float:
    upper = np.triu_indices(whole.shape[1], 1)
    return float(np.sqrt(np.mean((np.corrcoef(cleaned.T) - np.corrcoef(whole.T))[upper] ** 2)))


def long_gaps(folder: Path) -> Iterator[Row]:
    """Five adults' 94 regions (neurolib's `gw`, 355 frames), with two gaps of 40 s. Their frames
    are also taken as 0.8 s apart, when the gaps are 28% of the run. The RMS change of the
    correlations from those of the same frames in the run that was cleaned whole: the mean over
    people, and the worst. The peer is nilearn's `clean`, with cubic splines."""
    for tr in (2, 0.8):
        for low_pass in (None, 0.1):
            options = {"detrend": True, "high_pass": 0.008, "low_pass": low_pass}
            ours = []
            splines = []
            for series in _adults():
                kept = np.ones(len(series), dtype=bool)
                kept[100 : 100 + round(40 / tr)] = kept[230 : 230 + round(40 / tr)] = False
                whole = clean(series, tr, **options)[kept]
                ours.append(_error(clean(series, tr, kept=kept, **options)[kept], whole))
                mask = np.flatnonzero(kept)
                with quietly():
                    peer = signal.clean(
                        series, t_r=tr, sample_mask=mask, standardize=None, **options
                    )
                splines.append(_error(peer, whole))
            yield Row(
                f"Two gaps, TR {tr} s, {'band' if low_pass else 'high'}-pass",
                f"{np.mean(ours):.3f}, at worst {max(ours):.3f}",
                f"nilearn {np.mean(splines):.3f}",
                "under 0.02",
                max(ours) < 0.02,
            )


def censored_durations(folder: Path) -> Iterator[Row]:
    """A fifth of the frames is censored at random, singly or in blocks. The data: every fourth
    region of 60 children (CNI-TLC 2019); every other region of five high-passed adults (neurolib's
    `gw`), 4 draws each; and 47 vertices of one adult's run, 10 draws. The lead's slope is that of
    the censored leads on the whole ones."""
    rng = np.random.default_rng(1)
    adults = [clean(series[:, ::2], 2, detrend=True, high_pass=0.008) for series in _adults()]
    cohorts = {
        "children": ([child[:, ::4] for child in children()], 6),
        "adults": (4 * adults, 7),
        "vertices": (10 * [_vertices()], 10),
    }

    def estimates(series: np.ndarray, lags: int) -> np.ndarray:
        result = fmri.prediction_correlation(series, lags)
        return np.array([result.duration, result.strength, fmri.prediction_lead(series, lags)])

    for name, (runs, lags) in cohorts.items():
        whole = np.array([estimates(series, lags) for series in runs])
        for block in (1, 10):
            gapped = np.array([estimates(censored(run, 0.2, block, rng), lags) for run in runs])
            duration, strength = (gapped[:, n].mean() / whole[:, n].mean() - 1 for n in (0, 1))
            slope = np.sum(gapped[:, 2] * whole[:, 2]) / np.sum(whole[:, 2] ** 2)
            yield Row(
                f"20% censored in blocks of {block}, {name}",
                f"duration {duration:+.1%}, strength {strength:+.1%}, lead's slope {slope:.2f}",
                "",
                "duration within 3%",
                bool(abs(duration) < 0.03),
            )


BENCHMARKS = (long_gaps, censored_durations)
