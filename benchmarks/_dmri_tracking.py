"""Tractography beside MRtrix's, and what a network adds to a short scan's connectome."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, Row
from brainloom import dmri
from brainloom.arrays import Array, seeded
from brainloom.dmri.connectome import count_connections
from brainloom.dmri.gradients import subsample
from brainloom.dmri.learned.design import Design
from brainloom.dmri.learned.inference import predict
from brainloom.dmri.learned.self_training import fit_completer
from brainloom.dmri.scan import Scan
from brainloom.dmri.simulation import signal
from tests.dmri.scans import PLANTED, Real, known_bundles
from tests.dmri.tracks import (
    angles_between,
    density,
    ends_of,
    mrtrix_connectome,
    mrtrix_tracks,
    our_tracks,
)

TABLE = signal.protocol([1000, 2000], [45, 45], 6)


def _deconvolved(scan: Scan) -> Array:
    responses = dmri.estimate_responses(scan.signals, scan.gradients)
    return dmri.fit_csd(scan.signals, scan.gradients, responses).fod


def _edges(scan: Scan, fod: Array, labels: Array, seeds: int, seed: int = 0) -> Array:
    ends = ends_of(our_tracks(scan, fod, seeds, seed))
    counts = count_connections(ends, labels, scan.affine, 4)[1]
    return counts[np.triu_indices(len(counts), 1)]


def tracking(folder: Path) -> Iterator[Row]:
    """brainloom and MRtrix follow the same fODFs from 8,000 seeds, with their default probabilistic
    trackers. The phantom has two bundles that cross, an arc and a thin bundle, with a region at
    each end. Our default angle and threshold were chosen on it. The grid of the real scan
    mrtrix_msmt is tilted by 20°, so a mix-up of voxel and scanner axes would show as that angle."""
    scan, labels = known_bundles(TABLE, seeded(0))
    fod = _deconvolved(scan)
    rows, columns = np.triu_indices(8, 1)
    ours = _edges(scan, fod, labels, 8000)
    mrtrix_tracks(folder, scan, fod, 8000)
    theirs = mrtrix_connectome(folder, scan, labels)[rows, columns]
    planted = np.array([(a + 1, b + 1) in PLANTED for a, b in zip(rows, columns)])
    yield Row(
        "Phantom: streamlines of the weakest planted connection, and of the strongest other",
        f"planted {ours[planted].min()}, other {ours[~planted].max()}",
        f"MRtrix: planted {theirs[planted].min():.0f}, other {theirs[~planted].max():.0f}",
        "planted ones lead",
        bool(ours[planted].min() > ours[~planted].max()),
    )
    r = np.corrcoef(ours, theirs)[0, 1]
    yield Row("Phantom: correlation with tck2connectome", f"{r:.3f}", "", "0.9", bool(r >= 0.9))
    scan = Real(DATA, "mrtrix_msmt").scan
    fod = _deconvolved(scan)
    start = time.process_time()
    lines = our_tracks(scan, fod, 8000)
    seconds = time.process_time() - start
    peer, peer_seconds = mrtrix_tracks(folder, scan, fod, 8000)
    r = np.corrcoef(density(lines, scan), density(peer, scan))[0, 1]
    angle = np.median(angles_between(lines, peer, scan))
    yield Row(
        "mrtrix_msmt: median angle to tckgen's streamlines in a voxel",
        f"{angle:.1f}°",
        "",
        "",
        None,
    )
    yield Row("mrtrix_msmt: correlation of track density with tckgen's", f"{r:.3f}", "", "", None)
    yield Row(
        "mrtrix_msmt: 8,000 seeds",
        f"{seconds:.1f} CPU-s",
        f"tckgen {peer_seconds:.1f} CPU-s",
        "",
        None,
    )


def short_connectome(folder: Path) -> Iterator[Row]:
    """Connectomes from 30 directions beside that of the full scan, from 20,000 seeds each. The
    distance is the share of streamlines that would have to move to another connection. The phantom
    has a signal-to-noise ratio of 12. The regions of mrtrix_msmt are 26 blocks of its outer two
    layers. The network learns from the short scan alone, with default settings."""
    real = Real(DATA, "mrtrix_msmt").scan
    places = np.moveaxis(np.indices(real.mask.shape), 0, -1)
    shape = np.array(real.mask.shape)
    outer = ((places < 2) | (places >= shape - 2)).any(axis=-1)
    blocks = (1 + (3 * places // shape) @ [1, 3, 9]) * outer
    for name, (scan, labels) in (
        ("Phantom", known_bundles(TABLE, seeded(1), 12)),
        ("mrtrix_msmt", (real, blocks)),
    ):
        short = scan.take(subsample(scan.gradients, 30))
        design = Design.of("fodf", short.gradients, network="completion", patch=True)
        responses = dmri.estimate_responses(short.signals, short.gradients)
        fods = [predict(fit_completer(design, [short])[0], short, responses), _deconvolved(short)]
        fods += [_deconvolved(scan)] * 2
        edges = np.array([_edges(scan, fod, labels, 20_000, n) for n, fod in enumerate(fods)])
        shares = edges / edges.sum(axis=1, keepdims=True)
        ours, csd, again = np.abs(shares[:3] - shares[3]).sum(axis=1) / 2
        yield Row(
            f"{name}: distance of the network's connectome from the full scan's",
            f"{ours:.1%}",
            f"CSD {csd:.1%}; the full scan with other seeds {again:.1%}",
            "",
            None,
        )
