"""Connectivity, parcellation and wavelets. The thesis is Xu's (2017)."""

import gzip
import warnings
from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.io import loadmat
from scipy.optimize import nnls

from benchmarks import _censoring, _directed, _wavelet
from benchmarks.harness import DATA, Row, measured_brainloom, measured_python, timed
from brainloom import fmri
from brainloom.fmri.simulation import neural
from brainloom.fmri.thresholds import direction_accuracy
from brainloom.io.tables import write_table
from tests.fmri.reference import information, lagged_design
from tests.support import smooth_series


def prediction_speed(folder: Path) -> Iterator[Row]:
    """Simulated series, correlated in time and across regions. The peer calls
    `scipy.optimize.nnls` for each length of every ordered pair, on one core; all pairs are run.
    brainloom's time is the best of five, after compilation."""
    series = smooth_series(np.random.default_rng(0), 1200, 333)
    seconds, result = timed(lambda: fmri.prediction_correlation(series, 20), 6)
    centred = np.asfortranarray(series - series.mean(axis=0))

    def loop() -> np.ndarray:
        durations = np.zeros((333, 333), int)
        for i in range(333):
            design = lagged_design([centred[:, i]], 20)
            parts = [np.ascontiguousarray(design[:, :n]) for n in range(1, 21)]
            for j in set(range(333)) - {i}:
                errors = [nnls(part, centred[:, j])[1] ** 2 for part in parts]
                scores = [information(error, 1200, n, "aic") for n, error in enumerate(errors, 1)]
                durations[i, j] = np.argmin(scores) + 1
        return durations

    peer, durations = timed(loop)
    differing = int((durations != result.duration).sum())
    yield Row(
        "Prediction correlation, 333 regions x 1,200 frames x 20 lags",
        f"{seconds:.2f} s ({peer / seconds:.0f} times); {differing or 'no'} filter lengths differ",
        f"a loop over SciPy's `nnls` {peer:.0f} s",
        "300 times, same lengths",
        peer / seconds >= 300 and not differing,
    )


def prediction_memory(folder: Path) -> Iterator[Row]:
    """The peak memory and time of a whole Python process."""
    seconds, peak, _ = measured_python(
        "import numpy as np; from brainloom import fmri; from scipy.signal import lfilter\n"
        "x = lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal((1200, 1000)), 0)\n"
        "fmri.prediction_correlation(x, 20)"
    )
    what = "Prediction correlation, 1,000 regions x 1,200 frames x 20 lags"
    yield Row(what, f"{peak:.0f} MB, {seconds:.1f} s", "", "1 GB", peak <= 1000)


def parcellation(folder: Path) -> Iterator[Row]:
    """A float32 image of noise inside the AAL atlas, as `.nii` and `.nii.gz`. Whole processes,
    with the file in the page cache. The peer is nilearn's `NiftiLabelsMasker`."""
    atlas = DATA / "fmri/cni_adhd_rest/aal_MNI_V4.nii"
    inside = (np.asarray(nib.load(atlas).dataobj) > 0).ravel(order="F")
    header = nib.Nifti1Image(np.zeros((1, 1, 1, 1), np.float32), nib.load(atlas).affine).header
    header.set_data_shape((91, 109, 91, 1200))
    header.set_data_offset(352)
    rng = np.random.default_rng(0)
    frame = np.zeros(inside.size, np.float32)
    with open(folder / "a.nii", "wb") as plain, gzip.open(folder / "a.nii.gz", "wb", 1) as packed:
        for index in range(1200):
            frame[inside] = rng.normal(1000, 20, inside.sum())
            for stream in (plain, packed):
                stream.write((header.binaryblock + bytes(4)) * (index == 0) + frame.tobytes())
    for path in (folder / "a.nii", folder / "a.nii.gz"):
        seconds, peak, _ = measured_python(
            "import numpy as np; from brainloom.areas.fmri.atlas import read_atlas\n"
            "from brainloom.io.records import Record\n"
            "from brainloom.areas.fmri.parcellation import *\n"
            f"records = [Record('1', 'bold', {str(path)!r})]\n"
            f"atlas = read_atlas([{str(atlas)!r}])\n"
            "means = parcellate(records, open_run(records, 0.72)[0], atlas, 0.5)[0]\n"
            f"np.save({str(folder / 'ours.npy')!r}, means)"
        )
        peer, peer_peak, _ = measured_python(
            "import numpy as np; from nilearn.maskers import NiftiLabelsMasker\n"
            f"means = NiftiLabelsMasker({str(atlas)!r}).fit_transform({str(path)!r})\n"
            f"np.save({str(folder / 'peer.npy')!r}, means)"
        )
        np.testing.assert_allclose(np.load(folder / "ours.npy"), np.load(folder / "peer.npy"), 1e-6)
        yield Row(
            f"Parcel means, 91 x 109 x 91 x 1,200, `{path.name[1:]}`",
            f"{seconds:.1f} s, {peak:.0f} MB",
            f"nilearn {peer:.1f} s, {peer_peak:.0f} MB",
            "1.5 GB, no slower",
            peak <= 1500 and seconds <= peer,
        )


def cohort(folder: Path) -> Iterator[Row]:
    """One `brainloom run` from a sample sheet of the CNI-TLC 2019 release (116 regions), up to the
    report."""
    paths = sorted(DATA.glob("fmri/cni_adhd_rest/sub-*/timeseries_aal.csv"))
    rows = [
        {"participant_id": p.parent.name, "kind": "timeseries", "path": p, "tr": 2.5} for p in paths
    ]
    write_table(folder / "sheet.tsv", rows)
    options = ("--analysis", "connectivity", "--set", "fmri.orientation=regions_by_time")
    seconds = measured_brainloom("run", folder / "sheet.tsv", folder / "out", *options)[0]
    what = f"`connectivity` on {len(paths)} real subjects"
    yield Row(what, f"{seconds:.0f} s", "", "about 120 s", seconds <= 120)


def netsim(folder: Path) -> Iterator[Row]:
    """FMRIB's NetSim simulations (Smith et al. 2011): 50 subjects each, nodes shuffled, 5 lags.
    The score is the share of true edges found in the right direction: eq. 2.6 of Xu's thesis
    (2017), at its thresholds. The peer is its Table 2.1."""
    rng = np.random.default_rng(0)
    warnings.simplefilter("ignore")
    cases = zip((40, 22, 16, 4), (0.532, 0.502, 0.457, 0.405), (0.80, 0.74, 0.70, 0.52))
    for number, (percent, published, least) in enumerate(cases, 1):
        content = loadmat(DATA / f"fmri/netsim/sim{number}.mat")
        scores = []
        for series, truth in zip(content["ts"].reshape(50, 200, -1), content["net"]):
            order = rng.permutation(len(truth))
            series = series[:, order]
            truth = truth[np.ix_(order, order)]
            strength = fmri.prediction_correlation(series, 5).strength
            scores.append(
                [
                    direction_accuracy(strength, truth, percent),
                    direction_accuracy(fmri.skew_connectivity(series), truth, percent),
                    np.mean((strength > strength.T)[truth > 0]),
                ]
            )
        pcorr, skew, direction = map(float, np.mean(scores, axis=0))
        yield Row(
            f"NetSim {number}, prediction correlation",
            f"score {pcorr:.3f}; {direction:.0%} of true edges in the right direction",
            f"thesis {published}",
            "within 0.04",
            abs(pcorr - published) <= 0.04,
        )
        yield Row(
            f"NetSim {number}, skew estimator",
            f"score {skew:.3f}",
            "",
            f"at least {least:.2f}",
            skew >= least,
        )


def common_driver(folder: Path) -> Iterator[Row]:
    """Section 2.4 of Xu (2017): 1,000 frames, 3 lags, eq. 2.6, constrained and unconstrained. The
    thesis has 50 subjects; here are 500. Its 0.80 has a standard error of 0.035."""
    rng = np.random.default_rng(0)
    for driving, published, margin in (
        ((0.1, 0.1), 1, 0.02),
        ((0.4, 0.4), 1, 0.02),
        ((0.4, 0.1), 0.8, 0.07),
    ):
        truth = neural.common_driver_network(driving)
        subjects = [neural.autoregressive(truth, 1000, rng) for _ in range(500)]
        scores = [
            float(
                np.mean(
                    [
                        direction_accuracy(fmri.prediction_correlation(x, 3, rule).strength, truth)
                        for x in subjects
                    ]
                )
            )
            for rule in (True, False)
        ]
        yield Row(
            f"Common driver, weights {driving[0]} and {driving[1]}",
            f"score {scores[0]:.3f} with non-negative taps, {scores[1]:.3f} with free ones",
            f"thesis {published:.2f}",
            f"within {margin}",
            all(abs(score - published) <= margin for score in scores),
        )


BENCHMARKS = (
    cohort,
    prediction_speed,
    prediction_memory,
    parcellation,
    netsim,
    common_driver,
    *_directed.BENCHMARKS,
    *_censoring.BENCHMARKS,
    *_wavelet.BENCHMARKS,
)
