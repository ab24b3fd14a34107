"""Validity of what the report says in words, without a p-value."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import _capsids as outside
from benchmarks._validity import error_row, quietly, real_edges
from benchmarks.harness import DATA, Row
from brainloom import dmri
from brainloom.areas.cryoem.examination import examine
from brainloom.areas.cryoem.samples import open_sample
from brainloom.areas.cryoem.settings import CryoemSettings
from brainloom.areas.features.motion import (
    MOTION_SHOWS,
    correlate_with_motion,
    share_following_motion,
)
from brainloom.arrays import Array
from brainloom.dmri.held_out import judge, training_volumes, verdict
from brainloom.dmri.scan import Scan
from brainloom.dmri.simulation import signal
from tests.dmri.scans import phantom_scan


def motion(folder: Path) -> Iterator[Row]:
    """The edges of 58 regions in 15 or 60 children (CNI-TLC 2019), beside a log-normal motion
    that is drawn at random. For power, each edge rises by half its SD for each SD of motion."""
    rng = np.random.default_rng(0)
    edges = np.arctanh(real_edges(58))

    def share(count: int, effect: float) -> float:
        moved = rng.lognormal(-2, 0.6, count)
        drawn = rng.permutation(edges)[:count]
        drawn += effect * np.outer(moved / moved.std(), edges.std(axis=0))
        return share_following_motion(correlate_with_motion(moved, drawn)[1])

    for count in (15, 60):
        null, planted = (np.array([share(count, size) for _ in range(400)]) for size in (0, 0.5))
        what = f"Edges that follow motion, {count} people"
        met = bool(null.mean() <= 0.075)
        yield Row(what, f"{null.mean():.1%} on average", "", "at most 7.5%", met)
        what = f'"Motion shows in the connectivity", {count} people'
        yield error_row(what, null > MOTION_SHOWS, planted > MOTION_SHOWS)


def diffusion_verdict(folder: Path) -> Iterator[Row]:
    """Phantoms with 30 directions and a signal-to-noise ratio of 20. In the network's place stands
    the classical fODF of the same tissue with other noise, which is as good as its rival. For
    power, that noise is 0.7 times as strong."""
    rng = np.random.default_rng(0)
    table = signal.protocol([1000, 2000], [15, 15], 3)
    shown = training_volumes(table)

    def said(noise: float) -> str:
        scan, _, clean = phantom_scan(14, table, rng, 20)
        responses = dmri.estimate_responses(scan.signals, table)
        other = replace(scan, signals=signal.rician(clean, noise / 20, rng)).take(shown)

        def network(short: Scan, voxels: Array) -> Array:
            return dmri.fit_csd(other.signals[voxels], other.gradients, responses).fod

        return verdict(judge("fodf", network, scan, shown, responses))

    with quietly():
        null = [said(1) for _ in range(200)]
        planted = [said(0.7) for _ in range(30)]
    yield error_row(
        '"Better" or "worse"', np.not_equal(null, "no different"), np.equal(planted, "better")
    )


def symmetry_warning(folder: Path) -> Iterator[Row]:
    """400 images of 32 x 32 of a C5 ring of PDB 2BUK, from relion_project, with new noise in each
    draw. The null names C5, and for power it names D5."""
    model = DATA / "cryoem/capsid_models/2buk.pdb"
    pixel = 9.0
    volume = outside.ring_map(model, outside.axial_group("C5"), np.array([55, 8, 10]), 32, pixel)
    clean = outside.project(folder, volume, pixel, 400)

    def warned(symmetry: str, snr: float, seed: int) -> bool:
        outside.finish(folder, clean, pixel, snr, seed)
        settings = CryoemSettings(symmetry=symmetry, radius=110, radial_terms=6)
        with quietly():
            examination = examine(open_sample(folder / "given.star", settings), settings, "it")
        return any("contradict the symmetry" in doubt for doubt in examination.doubts)

    for snr in (0.1, 0.02):
        null, planted = (
            [warned(name, snr, n) for n in range(draws)] for name, draws in (("C5", 40), ("D5", 10))
        )
        yield error_row(f'"The images contradict the symmetry", SNR {snr}', null, planted)


BENCHMARKS = [motion, diffusion_verdict, symmetry_warning]
