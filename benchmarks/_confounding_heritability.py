"""Heritability where there are no genes, and shape where only the surfaces' quality differs."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._confounding import ALPHA, Cohort, confounding_rows
from benchmarks._validity import LIMIT, error_row, quietly, rate
from benchmarks.harness import DATA, Row
from brainloom.areas.heritability.cohort import assemble
from brainloom.areas.heritability.settings import HeritabilitySettings
from brainloom.config.values import as_settings
from brainloom.genetics import trait_heritability
from brainloom.shape.faults import roughness, unusual_scans
from brainloom.shape.meshes import outward, vertex_areas
from brainloom.shape.procrustes import align, mean_shape
from brainloom.stats.permutation import adjust_fdr
from tests.heritability.cohorts import twin_traits
from tests.shape.surfaces import bent, blob

TRAITS = 10
STUDIES = 400


def _by_default(folder: Path, people: pd.DataFrame, **options: str) -> Callable:
    """The fit that a run with this table and default settings makes. It returns p-values."""
    ids = [f"p{number:04d}" for number in range(len(people))]
    people.assign(participant_id=ids).to_csv(folder / "people.csv", index=False)
    settings = as_settings(HeritabilitySettings().pick() | options)
    cohort = assemble(settings, folder / "people.csv", {"measure": set(ids)})
    model = cohort.model_of([(name, None) for name in ids])
    return lambda traits: trait_heritability(traits, **model).p


def _row(nuisance: str, p: np.ndarray) -> Row:
    traits = p < ALPHA
    studies = [np.nanmin(adjust_fdr(study)) <= ALPHA for study in p.reshape(-1, TRAITS)]
    measured = f"traits {rate(traits)}; studies with a finding {rate(studies)}"
    met = bool(max(np.mean(traits), np.mean(studies)) <= LIMIT)
    return Row(f"Heritability without genes: {nuisance}", measured, "", f"at most {LIMIT:.1%}", met)


def twins_without_genes(folder: Path) -> Iterator[Row]:
    """131 identical and 77 fraternal pairs, half of those of opposite sex, with the defaults of a
    run. A study has 10 traits, and a finding is one at an FDR of 5%. Behind the skewed, sparse and
    0/1 traits lies a normal one with a home's share of 0.3."""
    rng = np.random.default_rng(30)
    identical = np.arange(208) < 131
    sex = rng.integers(0, 2, (208, 2))
    sex[identical, 1] = sex[identical, 0]
    people = {
        "family": np.arange(416) // 2 + 1,
        "zygosity": np.where(identical, "MZ", "DZ").repeat(2),
        "sex": sex.ravel() + 1,
        "age": rng.integers(22, 36, 208).repeat(2),
    }
    p_values = _by_default(folder, pd.DataFrame(people))

    def traits(genetic: float = 0.0, shared: float = 0.3) -> np.ndarray:
        return twin_traits(rng, identical, TRAITS * STUDIES, genetic, shared)

    latent = traits()
    nuisances = {
        "a home's share of 0.3": traits(),
        "a sex effect of 1 SD": traits(shared=0) + sex.reshape(-1, 1),
        "log-normal traits": np.exp(traits()),
        "a mild skew": np.exp(0.3 * traits()),
        "sparse counts": np.exp(1 + latent).round() * (latent > 0.84),
        "a 0/1 trait at 5%": traits() > 1.645,
    }
    for name, values in nuisances.items():
        yield _row(name, p_values(values))
    power = p_values(traits(0.5, 0)) < ALPHA
    yield Row("A heritability of 0.5 is found", rate(power), "", "65%", bool(power.mean() >= 0.65))


def pooled_cohorts(folder: Path) -> Iterator[Row]:
    """350 and 150 strangers of two cohorts that differ in ancestry (Fst 0.01, 2,000 SNPs) and by
    0.5 SD in each trait. Relatedness is from those SNPs, which are drawn ten times."""
    rng = np.random.default_rng(31)
    cohort = (np.arange(500) < 350).astype(int)
    ids = [f"p{number:04d}" for number in range(500)]
    p = []
    for _ in range(10):
        common = rng.uniform(0.1, 0.9, 2000)
        dosages = rng.binomial(2, rng.beta(99 * common, 99 * (1 - common), (2, 2000))[cohort])
        dosages = (dosages - dosages.mean(axis=0)) / dosages.std(axis=0)
        pd.DataFrame(dosages @ dosages.T / 2000, ids, ids).to_csv(folder / "snps.csv")
        people = pd.DataFrame({"age": rng.uniform(20, 60, 500)})
        p_values = _by_default(folder, people, relatedness=str(folder / "snps.csv"))
        p.append(p_values(rng.normal(size=(500, STUDIES)) + 0.5 * cohort[:, None]))
    yield _row("two pooled cohorts", np.concatenate(p))


def rough_surfaces(folder: Path) -> Iterator[Row]:
    """60 smoothly bent surfaces with noise of about 0.3 mm at each vertex, and in one half twice
    as much. The measures are taken from the surfaces themselves, which registration reproduces."""
    rng = np.random.default_rng(32)
    template, triangles = blob()
    shapes = [bent(template, rng, 0.3) for _ in range(60)]
    levels = 0.3 * rng.lognormal(0, 0.3, 60)

    def cohort(factor: float) -> Cohort:
        measures = []
        figures = []
        for shape, level in zip(shapes, levels):
            points = align(shape + rng.normal(0, factor * level, shape.shape), template)
            areas = vertex_areas(points, triangles) / vertex_areas(template, triangles)
            displacement = outward(template, triangles, points - template)
            measures.append({"displacement": displacement, "area": np.log(areas)})
            figures.append({"roughness": roughness(points - template, triangles)})
        return Cohort.of(measures, figures)

    with quietly():
        yield from confounding_rows("Twice the surface noise", cohort(1), cohort(2))


def faulty_scans(folder: Path) -> Iterator[Row]:
    """Random sets of real brains with 24 landmarks (Free et al. 2001), compared after Procrustes
    alignment. For power, one brain has two landmarks 40 mm apart swapped."""
    table = pd.read_csv(DATA / "surfaces/brain_landmarks/brains.csv")
    brains = table.iloc[:, 4:].to_numpy().reshape(-1, 24, 3)
    template = mean_shape(brains.copy()).points
    rng = np.random.default_rng(33)

    def flagged(shapes: np.ndarray) -> list[int]:
        vectors = np.array([(align(shape, template) - template).ravel() for shape in shapes])
        return unusual_scans(vectors @ vectors.T)

    for count in (10, 20, 50):
        sound = []
        faulty = []
        for _ in range(200):
            shapes = rng.permutation(brains)[:count]
            sound.append(bool(flagged(shapes)))
            first = rng.integers(24)
            other = np.abs(np.linalg.norm(shapes[0] - shapes[0, first], axis=1) - 40).argmin()
            shapes[0, [first, other]] = shapes[0, [other, first]]
            faulty.append(0 in flagged(shapes))
        yield error_row(f"A scan is called unusual, among {count}", sound, faulty)


BENCHMARKS = [twins_without_genes, pooled_cohorts, rough_surfaces, faulty_scans]
