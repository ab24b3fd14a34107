"""Networks that learn from one short scan alone, scored against the rest of a real long scan."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks.harness import DATA, Row, named
from brainloom import dmri
from brainloom.areas.dmri.settings import FodfSettings
from brainloom.arrays import Array
from brainloom.dmri.classical import BUNDLE_HEIGHT, SMOOTHING, classical_fit, count_bundles
from brainloom.dmri.held_out import training_volumes, verdict
from brainloom.dmri.learned.completion import Completer
from brainloom.dmri.learned.design import Design
from brainloom.dmri.learned.inference import judged, predict
from brainloom.dmri.learned.self_training import fit_completer
from brainloom.dmri.responses import UNIT
from brainloom.dmri.scan import Scan
from brainloom.dmri.scores import angular_correlation, peak_angles
from brainloom.sphere.schemes import even_subset
from tests.dmri.scans import Real, floor_free

_SCORES = {
    "rest": ("angular correlation with the volumes left out", "{:.4f}"),
    "full": ("angular correlation with the full scan", "{:.3f}"),
    "mse": ("MSE against the full scan", "{:.2e}"),
    "precision": ("precision of peaks", "{:.3f}"),
    "recall": ("recall of peaks", "{:.3f}"),
    "f1": ("F1 of peaks", "{:.3f}"),
    "total": ("total, over that of the volumes left out", "{:.3f}"),
    "angle1": ("angular error of one fibre's peak", "{:.1f}°"),
    "angle2": ("angular error of two fibres' peaks", "{:.1f}°"),
}


def fod_scores(fod: Array, full: Array, rest: Array) -> dict[str, float]:
    """fODFs against those of the full scan, and of the volumes that the short scan left out."""
    scores = {
        "rest": angular_correlation(fod, rest).mean(),
        "full": angular_correlation(fod, full).mean(),
        "mse": np.mean((fod - full) ** 2),
    }
    peaks = dmri.find_peaks(fod, threshold=BUNDLE_HEIGHT)
    true_peaks = dmri.find_peaks(rest, threshold=BUNDLE_HEIGHT)
    for name, pair in (("recall", (peaks, true_peaks)), ("precision", (true_peaks, peaks))):
        angles = peak_angles(*pair)
        scores[name] = np.mean(angles[np.isfinite(angles)] < 20)
    scores["f1"] = 2 / (1 / scores["precision"] + 1 / scores["recall"])
    scores["total"] = fod[:, 0].mean() / rest[:, 0].mean()
    # As in Sedlar's thesis: peaks from a tenth of the highest, where both have as many.
    peaks_of_fod = dmri.find_peaks(fod)
    wanted = dmri.find_peaks(full)
    for count in (1, 2):
        alike = (peaks_of_fod.any(axis=2).sum(axis=1) == count) & (
            wanted.any(axis=2).sum(axis=1) == count
        )
        scores[f"angle{count}"] = peak_angles(peaks_of_fod[alike], wanted[alike])[:, :count].mean()
    return scores


def fod_rows(what: str, scores: dict[str, dict[str, float]], target: bool) -> Iterator[Row]:
    """`scores` holds the `fod_scores` of the network, of `csd`, and of that `smoothed`."""
    ours, csd, smoothed = (scores[name] for name in ("network", "csd", "smoothed"))
    wanted = {
        "rest": ("smoothed + 0.025", ours["rest"] >= smoothed["rest"] + 0.025),
        "f1": ("smoothed + 0.01", ours["f1"] >= smoothed["f1"] + 0.01),
        "total": ("within 5%", abs(ours["total"] - 1) <= 0.05),
    }
    for key, (title, form) in _SCORES.items():
        a, b, c = (form.format(method[key]) for method in (ours, csd, smoothed))
        goal = ""
        met = None
        if target and key in wanted:
            goal = wanted[key][0]
            met = bool(wanted[key][1])
        yield Row(f"{what}: {title}", a, f"CSD {b}; smoothed {c}", goal, met)


def noddi_errors(values: Array) -> str:
    return named(("NDI", "ODI", "FWF"), values, ".4f")


def rest_of(scan: Scan, short: Array, responses: dmri.Responses) -> tuple[Scan, dmri.Responses]:
    """The volumes that a short scan leaves out, and the responses of the shells among them."""
    rest = np.setdiff1d(np.arange(len(scan.gradients)), short)
    rows = np.unique(scan.gradients.shell[rest])
    return scan.take(rest), dmri.Responses(*(tissue[rows] for tissue in vars(responses).values()))


def _subset(real: Real, table: dmri.Gradients, number: int) -> Array:
    if real.name != "mdt_b6k":
        return np.loadtxt(real.path(f"subset30_{number}.txt"), delimiter=",", dtype=int)
    weighted = np.flatnonzero(table.weighted)
    counts = [0, 6, 0, 12, 0, 12, 0, 0]
    chosen = even_subset(
        table.directions[weighted], table.shell[weighted] - 1, counts, 5 * number, False
    )
    return np.sort([*weighted[chosen], *np.flatnonzero(~table.weighted)[[number, number + 3]]])


def _lesion_kept(
    model: Completer, short: Scan, responses: dmri.Responses, white: Array, fod: Array
) -> float:
    """The network's change of the fODF in a planted lesion, over that of deconvolution."""
    table = short.gradients
    is_white = short.volume(np.isin(np.arange(len(fod)), white).astype(float))
    sides = np.where(np.array(short.mask.shape) > 2, 5, 1)
    centre = short.places[np.argmax(ndimage.uniform_filter(is_white, sides)[short.mask])]
    lesion = (np.abs(short.places - centre) <= sides // 2).all(axis=1)
    signals = short.signals.copy()
    signals[lesion] = (signals[lesion] + responses.gm[table.shell] / UNIT) / 2
    before, after = (
        dmri.fit_csd(s[lesion], table, responses).fod for s in (short.signals, signals)
    )
    change = predict(model, replace(short, signals=signals), responses)[lesion] - fod[lesion]
    # Degrees 0 and 2, in which deconvolution's own change is not noise.
    wanted = (after - before)[:, :6]
    return float((change[:, :6] * wanted).sum() / (wanted**2).sum())


def _one_subset(
    scan: Scan, volumes: Array, long: dmri.Responses, full: dmri.Tissues
) -> dict[str, Any]:
    short = scan.take(volumes)
    start = time.process_time()
    design = Design.of("fodf", short.gradients, network="completion", patch=True)
    options = FodfSettings().pick("epochs", "samples", "learning_rate")
    model = fit_completer(design, [short], **options)[0]
    outcome: dict[str, Any] = {"minutes": (time.process_time() - start) / 60}
    responses = dmri.estimate_responses(short.signals, short.gradients)
    outcome["judged"] = judged(model, short, training_volumes(short.gradients), responses)
    maps = {}
    for task in ("fodf", "noddi", "bundles"):
        model.design = replace(design, task=task)
        maps[task] = predict(model, short, responses)
    white = np.flatnonzero((full.fod[:, 0] > 0.1) & (full.fod[:, 0] > full.gm + full.csf))
    model.design = design
    outcome["lesion"] = _lesion_kept(model, short, responses, white, maps["fodf"])
    rest, rest_responses = rest_of(scan, volumes, long)
    csd = dmri.fit_csd(short.signals, short.gradients, responses)
    truth = dmri.fit_csd(rest.signals[white], rest.gradients, rest_responses).fod
    fods = maps["fodf"][white], csd.fod[white], short.smoothed(csd.fod, white, SMOOTHING)
    for name, fod in zip(("network", "csd", "smoothed"), fods):
        outcome[name] = fod_scores(fod, full.fod[white], truth)
    truth, fit = (
        classical_fit("noddi", part.signals, part.gradients, None) for part in (rest, short)
    )
    fits = maps["noddi"][white], fit[white], short.smoothed(fit, white, SMOOTHING)
    outcome["noddi"] = np.abs(np.array(fits) - truth[white]).mean(axis=1)
    outcome["bias"] = (np.array(fits) - truth[white])[:, :, 0].mean(axis=1)
    counts = np.array([maps["bundles"].argmax(axis=1), count_bundles(**vars(csd))])
    agree = counts == count_bundles(**vars(full))
    return outcome | {"bundles": [agree[:, white].mean(axis=1), agree.mean(axis=1)]}


def _rows(name: str, subsets: int, target: bool) -> Iterator[Row]:
    real = Real(DATA, name)
    scan = floor_free(real.scan)
    long = dmri.estimate_responses(scan.signals, scan.gradients)
    full = dmri.fit_csd(scan.signals, scan.gradients, long)
    runs = [_one_subset(scan, _subset(real, scan.gradients, n), long, full) for n in range(subsets)]

    def mean(key: str) -> Any:
        return np.mean([run[key] for run in runs], axis=0)

    def means(key: str) -> dict[str, float]:
        return {k: float(np.mean([run[key][k] for run in runs])) for k in runs[0][key]}

    def row(what: str, ours: str, theirs: str, goal: str, met: Any) -> Row:
        return Row(f"{name}, {what}", ours, theirs, goal * target, bool(met) if target else None)

    yield from fod_rows(
        f"{name}, fODFs", {k: means(k) for k in ("network", "csd", "smoothed")}, target
    )
    kept = mean("lesion")
    yield row("share of a planted lesion's change", f"{kept:.0%}", "", "75%", kept >= 0.75)
    errors = mean("noddi")
    bias = mean("bias")
    white, every = mean("bundles")
    ours, fit, smoothed = map(noddi_errors, errors)
    change = np.mean(errors[0] / errors[1]) - 1
    yield row(
        "NODDI: mean absolute errors",
        f"{ours} ({change:+.0%})",
        f"fit: {fit}; smoothed: {smoothed}",
        "-10%",
        change <= -0.1,
    )
    yield row(
        "NODDI: bias of NDI", f"{bias[0]:+.3f}", f"fit {bias[1]:+.3f}", "0.02", abs(bias[0]) <= 0.02
    )
    yield row(
        "bundle counts that agree with the full scan",
        f"white matter {white[0]:.1%}, whole mask {every[0]:.1%}",
        f"CSD: white matter {white[1]:.1%}, whole mask {every[1]:.1%}",
        "as CSD",
        white[0] >= white[1] and every[0] >= every[1],
    )
    scores = means("judged")
    yield Row(
        f"{name}, the report's error of fODFs on held-out directions, in % of b = 0",
        f"{scores['network']:.2f} ({', '.join(verdict(run['judged']) for run in runs)})",
        f"CSD {scores['classical']:.2f}; smoothed {scores['smoothed']:.2f}",
        "",
        None,
    )
    yield row(
        "training", f"{mean('minutes'):.1f} CPU-minutes", "", "10 minutes", mean("minutes") <= 10
    )


def short_scan(folder: Path) -> Iterator[Row]:
    """The completion network, with default settings, learns from 30 directions of mdt_b1k_b2k. The
    network and the steps after it were designed on this scan alone. The short scan gives its own
    responses, and all methods get the signals less the noise floor.

    There are two references: our classical fit of the full scan, and that of the volumes which the
    short scan leaves out. Only the second has noise that is independent of the short scan's, so
    peaks and NODDI are scored against it. Scores are in the full scan's white matter. A peak counts
    if it has a quarter of the highest one's height, and is right if it lies within 20° of the
    reference's. Precision is the share of peaks that are right, recall the share of the reference's
    peaks that are found, and F1 their harmonic mean. MSE is the mean squared error.

    The smoothed fit uses a Gaussian of 0.6 voxel. The lesion is a box of 5 voxels a side, in which
    grey matter's signal replaces half of the tissue's. The network was trained without it."""
    yield from _rows("mdt_b1k_b2k", 1, True)


def short_scan_unseen(folder: Path) -> Iterator[Row]:
    """As `short_scan`, on three other brains, scored after the design was fixed. The short scan of
    mdt_b6k has 2 baselines and 6, 12 and 12 directions at b = 1500, 3000 and 4500."""
    for name in ("mdt_b6k", "mrtrix_dwi_ms", "mrtrix_msmt"):
        yield from _rows(name, 1, True)
