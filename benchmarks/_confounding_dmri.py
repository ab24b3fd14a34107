"""Confounding in diffusion measures, among people made from one real scan."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks._confounding import Cohort, confounding_rows
from benchmarks.harness import DATA, Row
from brainloom import dmri
from brainloom.areas.dmri.regions import region_means
from brainloom.arrays import seeded
from brainloom.dmri.dropouts import find_dropouts, mend_dropouts
from brainloom.dmri.noise import noise_level
from brainloom.dmri.scan import Scan
from brainloom.dmri.signals import baseline
from tests.dmri.scans import Real, noddi_as_run, with_noise

PEOPLE = 32
Nuisance = Callable[[Scan, np.random.Generator], Scan]


def _person(scan: Scan, regions: np.ndarray, rng: np.random.Generator) -> Scan:
    """Each region's diffusion is faster or slower by about 3%, and its anisotropy differs too."""
    table = scan.gradients
    faster, sharper = rng.normal(0, 0.03, (2, regions.max() + 1))[:, regions, None]
    signals = scan.signals * np.exp(-faster * table.bvals / 1500)
    for shell in range(1, len(table.shells) + 1):
        values = signals[:, table.shell == shell]
        signals[:, table.shell == shell] += sharper * (values - values.mean(axis=1, keepdims=True))
    return replace(scan, signals=signals.astype(np.float32))


def _measured(scan: Scan, regions: np.ndarray) -> tuple[dict, dict]:
    """The measures and the quality figures, by the steps of a run."""
    dropouts = find_dropouts(scan)
    mend_dropouts(scan, dropouts)
    noise = noise_level(scan.signals, scan.gradients)
    tensor = dmri.fit_tensor(scan.signals, scan.gradients, noise=noise)
    noddi = noddi_as_run(scan)
    evenly = np.ones(len(regions))
    maps = {
        "fa": (tensor.fa, evenly),
        "md": (tensor.md, evenly),
        "ndi": (noddi.ndi, 1 - noddi.fwf),
        "odi": (noddi.odi, 1 - noddi.fwf),
    }
    measures = {
        name: np.array(list(region_means(values, weights, regions).values()))
        for name, (values, weights) in maps.items()
    }
    snr = np.median(baseline(scan.signals, scan.gradients)) / noise
    return measures, {"snr": snr, "outlying_slices": 100 * dropouts.mean()}


def _cohort(scan: Scan, nuisance: Nuisance | None = None) -> Cohort:
    regions = 1 + (scan.places > np.median(scan.places, axis=0)) @ [1, 2, 4]
    people = []
    for number in range(PEOPLE):
        rng = seeded(0, "person", number)
        person = _person(scan, regions, rng)
        if nuisance:
            person = nuisance(person, seeded(0, "nuisance", number))
        people.append(_measured(with_noise(person, rng.uniform(1.05, 1.3), rng), regions))
    return Cohort.of(*zip(*people))


def _noisier(scan: Scan, rng: np.random.Generator) -> Scan:
    return with_noise(scan, 1.5, rng)


def _restless(scan: Scan, rng: np.random.Generator) -> Scan:
    shape = (scan.mask.shape[2], len(scan.gradients))
    lost = (rng.random(shape) < rng.uniform(0.01, 0.05)) & scan.gradients.weighted
    factors = np.where(lost, rng.uniform(0.1, 0.95, shape), 1).astype(np.float32)
    return replace(scan, signals=scan.signals * factors[scan.places[:, 2]])


def diffusion(folder: Path) -> Iterator[Row]:
    """32 people made from mrtrix_msmt, whose eight regions differ between people by about 3%, and
    who have 1.05 to 1.3 times its noise. One half has half as much noise again; or loses 5 to 90%
    of the signal in 1 to 5% of slices; or has the scan's own fluid in place of a tenth of all
    voxels. Atrophy truly changes FA and MD, so only NODDI's measures are tested under it."""
    scan = Real(DATA, "mrtrix_msmt").scan
    fluid = np.flatnonzero(dmri.fit_noddi(scan.signals, scan.gradients).fwf > 0.9)

    def shrunken(person: Scan, rng: np.random.Generator) -> Scan:
        rows = np.arange(len(person.signals))
        lost = rng.random(len(rows)) < 0.1
        rows[lost] = rng.choice(fluid, lost.sum())
        return replace(person, signals=person.signals[rows])

    def of_noddi(cohort: Cohort) -> Cohort:
        return Cohort({name: cohort.measures[name] for name in ("ndi", "odi")}, cohort.figures)

    clean = _cohort(scan)
    yield from confounding_rows("Diffusion, noise", clean, _cohort(scan, _noisier))
    yield from confounding_rows("Diffusion, motion", clean, _cohort(scan, _restless))
    atrophied = of_noddi(_cohort(scan, shrunken))
    yield from confounding_rows("Diffusion, atrophy", of_noddi(clean), atrophied)


BENCHMARKS = [diffusion]
