"""Validity of the wavelet tests, of leads and of surrogates."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.io import loadmat
from scipy.signal import lfilter
from scipy.stats import zscore

from benchmarks._validity import children, error_row, quietly, rate
from benchmarks.harness import DATA, Row
from brainloom import fmri
from brainloom.fmri import wavelet_scales
from brainloom.fmri.group_leads import lead_tests
from brainloom.fmri.simulation import neural
from brainloom.fmri.surrogates import surrogate_test
from brainloom.fmri.wavelet_noise import in_bursts
from brainloom.fmri.wavelet_nulls import ChangeTest
from tests.fmri.signals import covered, planted

Pair = tuple[np.ndarray, np.ndarray]


def _adults() -> list[np.ndarray]:
    paths = sorted(DATA.glob("fmri/neurolib_gw/**/BOLD_rsfMRI.mat"))
    return [loadmat(path)["tc"].T for path in paths]


def _voxels(name: str) -> np.ndarray:
    stem = DATA / f"fmri/abide_rest_slices/sub-{name}_slice"
    image, mask = (nib.load(f"{stem}_{end}.nii.gz").get_fdata() for end in ("bold", "mask"))
    values = image[mask > 0].T
    return values[:, (values.std(axis=0) > 0) & ~in_bursts(values)]


def _red(rng: np.random.Generator, weight: float, frames: int, shared: float = 0) -> Pair:
    innovations = rng.normal(size=(2, frames + 50, 60))
    common = rng.normal(size=(frames + 50, 1))
    both = lfilter(
        [1], [1, -weight], np.sqrt(1 - shared) * innovations + np.sqrt(shared) * common, axis=1
    )
    return both[0, 50:], both[1, 50:]


def _nulls(rng: np.random.Generator) -> Iterator[tuple[str, float, Iterable[Pair]]]:
    """A name, the TR, and draws of two unrelated sets."""
    pairs = list(combinations(_adults(), 2)) * 10
    starts = rng.integers(0, 36, (len(pairs), 2))
    windows = [(a[i : i + 320], b[j : j + 320]) for (a, b), (i, j) in zip(pairs, starts)]
    yield "regions of two people", 2, windows
    slices = [_voxels(name) for name in ("0050048", "0051479")]
    yield (
        "voxels of two people",
        2,
        (
            (
                slices[0][i : i + 144, rng.choice(4000, 200, False)],
                slices[1][:144, rng.choice(4000, 200, False)],
            )
            for i in rng.integers(0, 50, 200)
        ),
    )
    for weight, tr, frames in ((0, 1, 512), (0.4, 1, 512), (0.8, 2, 320), (0.8, 0.72, 1200)):
        yield f"AR(1) {weight}, TR {tr} s", tr, (_red(rng, weight, frames) for _ in range(300))


def _change(y: np.ndarray, x: np.ndarray, tr: float) -> tuple[float, float]:
    """Between halves: the share of pairs with p < 0.05, and the share that is listed."""
    half = len(y) // 2
    scales = wavelet_scales.choose_scales(half, tr)
    a, b, c, d = (
        wavelet_scales.transform(series[k : k + half], scales)
        for k in (0, half)
        for series in (y, x)
    )
    test = ChangeTest((a, b), (c, d), 0.05)
    scores = np.abs(test.scores(slice(None), slice(None)))
    return float(np.mean(test.p(scores) < 0.05)), float(np.mean(scores > test.factor))


def _two_errors(what: str, outcomes: list[tuple[float, float]]) -> Row:
    single, listed = np.array(outcomes).T
    met = 0.03 <= single.mean() <= 0.075 and np.mean(listed > 0) <= 0.075
    text = f"pointwise {single.mean():.1%}; any pair {rate(listed > 0)}"
    return Row(what, text, "", "3 to 7.5%; at most 7.5%", bool(met))


def wavelet_pairs(folder: Path) -> Iterator[Row]:
    """Unrelated sets: windows of two people's 94 regions (neurolib's `gw`, 10 pairings), 200 voxels
    each of two ABIDE subjects, and 60 + 60 series of AR(1) noise. The draws from real people
    overlap. A change is between the halves of the same draws. Intervals are on planted signals."""
    rng = np.random.default_rng(0)
    paper = []
    with quietly():
        for name, tr, draws in _nulls(rng):
            pairs = []
            changes = []
            for y, x in draws:
                estimate = fmri.wavelet_cross_correlation(y, x, tr)
                pairs.append(
                    (np.mean(np.less(estimate.p, 0.05)), np.mean(estimate.thresholded != 0))
                )
                changes.append(_change(y, x, tr))
                if "regions" in name:
                    fixed = fmri.wavelet_cross_correlation(y, x, tr, test="fixed")
                    paper.append(fixed.thresholded.any())
            yield _two_errors(f"Pairs, {name}", pairs)
            yield _two_errors(f"Changes, {name}", changes)
        steady = [_change(*_red(rng, 0.8, 512, 0.5), 1) for _ in range(300)]
        yield _two_errors("Changes, steady AR(1) 0.8 that correlates at 0.5", steady)
        within = [
            fmri.wavelet_cross_correlation(adult[:, ::2], adult[:, 1::2], 2) for adult in _adults()
        ]
        stacked = (zip(_red(rng, 0.4, 256), _red(rng, 0.4, 256, 0.8)) for _ in range(20))
        rose = np.mean([_change(*map(np.vstack, visits), 1)[1] for visits in stacked])
        text = f"{np.mean([matrix.thresholded != 0 for matrix in within]):.0%}; {rose:.0%}"
        yield Row("Power: pairs within a person; a change from 0 to 0.8", text, "", "", None)
        yield error_row(
            "Efromovich and Smirnova's test, regions of two people",
            paper,
            warned="warns in each run",
        )
        for noise in (0, 0.1, 0.3, 0.5):
            missed = []
            for _ in range(20):
                y, x, truth, _ = planted(rng, 4, 0.5, autocorrelation=noise)
                estimate = fmri.wavelet_cross_correlation(y, x, 1)
                missed += list(~covered(estimate.lower, truth, estimate.upper))
            yield error_row(f"Their intervals, noise AR(1) {noise}", missed)


def leads(folder: Path) -> Iterator[Row]:
    """Two copies of each of 470 real signals (neurolib's `gw`) with noise of SD 1 and 0.3, and 7
    lags; in the lagged ones the noisier follows. The common driver is that of Xu (2017), with 1,000
    frames. A group is 12 draws each of 8 such pairs."""
    rng = np.random.default_rng(1)
    signals = zscore(np.hstack(_adults())).T

    def copies(signal: np.ndarray, lag: int = 0) -> np.ndarray:
        pair = np.c_[signal[: len(signal) - lag], signal[lag:]]
        return pair + rng.normal(size=pair.shape) * [1, 0.3]

    noisier = [fmri.prediction_lead(copies(signal), 7)[0, 1] > 0 for signal in signals]
    plain = [fmri.prediction_correlation(copies(signal), 7).strength for signal in signals]
    noisier_drives = [strength[0, 1] > strength[1, 0] for strength in plain]
    peer = f"by prediction correlation {np.mean(noisier_drives):.0%}"
    met = bool(0.4 <= np.mean(noisier) <= 0.6)
    yield Row("The noisier of two lag-free copies leads", rate(noisier), peer, "40 to 60%", met)
    outcomes = {
        "A lag of two frames": [fmri.prediction_lead(copies(s, 2), 7)[1, 0] > 0 for s in signals]
    }
    for weights in ((0.1, 0.1), (0.4, 0.4), (0.4, 0.1)):
        network = neural.common_driver_network(weights)
        draws = (
            fmri.prediction_lead(neural.autoregressive(network, 1000, rng), 3) for _ in range(200)
        )
        outcomes[f"The common driver {weights}"] = [(lead[0, 1:] > 0).all() for lead in draws]
    for what, hits in outcomes.items():
        yield Row(f"{what} is found", rate(hits), "", "95%", bool(np.mean(hits) >= 0.95))

    def tested(rows: np.ndarray) -> dict[str, np.ndarray]:
        return lead_tests(rows, np.arange(12), 199, rng)[0]

    pools = [
        np.array([fmri.prediction_lead(copies(s, lag), 7)[1, 0] for s in np.tile(signals, (n, 1))])
        for lag, n in ((0, 6), (1, 1))
    ]
    null, lagged = ([tested(rng.choice(pool, (12, 8))) for _ in range(400)] for pool in pools)
    for name, summary in (("p", np.ravel), ("p_fwe", np.min), ("p_fdr", np.min)):
        errors = [summary(draw[name]) <= 0.05 for draw in null]
        power = [draw[name] <= 0.05 for draw in lagged]
        yield error_row(f"Group test, `{name}`; power for a lag of one frame", errors, power)


def surrogates(folder: Path) -> Iterator[Row]:
    """One region each of 6 different children (CNI-TLC 2019), with 19 surrogates. For power, two of
    the regions share a signal and correlate at about 0.7."""
    rng = np.random.default_rng(2)
    off = ~np.eye(6, dtype=bool)
    outcomes = []
    for number in range(350):
        mixed = np.array([children()[k][:, rng.integers(116)] for k in rng.permutation(60)[:6]]).T
        mixed[:, 1] += mixed[:, 0] * (number >= 300)
        tested = surrogate_test(
            mixed,
            np.zeros(128),
            lambda x: fmri.prediction_correlation(x, 6).strength[off],
            19,
            number,
        )
        outcomes.append(np.array([tested.uncorrected, tested.familywise]) <= 0.05)
    null = np.array(outcomes[:300])
    power = np.array(outcomes[300:])[:, :, 0]
    yield error_row("Surrogates, one edge", null[:, 0], power[:, 0])
    yield error_row("Surrogates, any edge", null[:, 1].any(axis=1), power[:, 1])


def directed_links(folder: Path) -> Iterator[Row]:
    """Cohorts of 20. Strangers: each of a person's 8 regions is that of another child (CNI-TLC
    2019). Copies: one signal twice, with noise of SD 1 and 0.3. The signal is a region of a child,
    or the most skewed region of the feedback simulations. The noise is white, or is filtered as the
    signal is. An arrow or a loop is an error."""
    rng = np.random.default_rng(3)
    real = np.array(children())
    linked = []
    for _ in range(200):
        who = rng.permutation(60)[(3 * np.arange(20)[:, None] + 7 * np.arange(8)) % 60]
        strangers = real[who, :, rng.choice(116, 8, replace=False)].transpose(0, 2, 1)
        linked.append(fmri.directed_network(strangers).linked.any())
    yield error_row("Strangers' regions: any link", linked)

    with np.load(DATA / "fmri/feedback_sims/Network5_amp.npz") as stored:
        skewed = zscore(stored["series"][:, :, :2], axis=1)
    for name, signals, memory in (
        ("real signal, white noise", real, 0),
        ("skewed signal, white noise", skewed, 0),
        ("skewed signal, autocorrelated noise", skewed, 0.7),
    ):
        directed = []
        for _ in range(200):
            signal = signals[rng.permutation(60)[:20], :, rng.integers(signals.shape[2])]
            noise = lfilter([1], [1, -memory], rng.normal(size=(*signal.shape, 2)), axis=1)
            copies = signal[:, :, None] + noise / noise.std() * [1, 0.3]
            directed.append(fmri.directed_network(copies).edges.any())
        yield error_row(f"Two copies with unequal noise: {name}", directed)


BENCHMARKS = [wavelet_pairs, leads, surrogates, directed_links]
