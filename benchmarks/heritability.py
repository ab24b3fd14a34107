"""REML beside GEMMA and OpenMx, and pedigrees. The paper is Lila and Aston (2022)."""

import re
import subprocess
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.harness import DATA, Row, cpu_clock, measured_python, one_thread, timed
from brainloom.areas.heritability.pedigree import read_pedigree
from brainloom.genetics import pedigree_relatedness, trait_heritability, variance_components
from tests.heritability import cohorts
from tests.heritability.cohorts import draw, random_correlation, twin_study

GEMMA_SECONDS = 100


def _simulated(count: int, width: int, seed: int = 0) -> tuple:
    rng = np.random.default_rng(seed)
    related, family = twin_study(count)
    truth = [random_correlation(rng, width) for _ in range(2)]
    return draw(rng, related, family, *truth), related, np.array(truth)


def _gemma(folder: Path, traits: np.ndarray, related: np.ndarray) -> tuple[float, float | None]:
    """The seconds until GEMMA prints its REML log-likelihood, and that; None if time ran out."""
    np.savetxt(folder / "traits", traits)
    np.savetxt(folder / "related", related, "%g")
    dosages = np.random.default_rng(0).integers(0, 3, len(traits))
    (folder / "snp").write_text(f"snp, A, T, {', '.join(map(str, dosages))}\n")
    words = ["gemma", "-g", "snp", "-p", "traits", "-k", "related", "-lmm", "1", "-n"]
    words = ["timeout", str(GEMMA_SECONDS), *words, *map(str, range(1, traits.shape[1] + 1))]
    start = time.perf_counter()
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            if line.startswith("REMLE likelihood"):
                process.terminate()
                return time.perf_counter() - start, float(line.split("=")[1])
    if process.returncode != 124:
        raise RuntimeError(f"GEMMA ended with status {process.returncode} and no estimate")
    return time.perf_counter() - start, None


def reml_speed(folder: Path) -> Iterator[Row]:
    """Twins and siblings, with both covariances drawn as in the paper's appendix. Each time is the
    best of three and includes splitting a dense relatedness matrix into families; the second row
    makes all subjects slightly related, so that it cannot be split. GEMMA 0.98.5 is timed from its
    start, reading its text files, until it prints its REML fit, for at most 100 s."""

    def fitted(traits: np.ndarray, related: np.ndarray) -> tuple:
        return timed(lambda: variance_components(traits, related), 3)

    traits, related, _ = _simulated(1000, 10)
    peer, likelihood = _gemma(folder, traits, related.toarray())
    bound = "over " if likelihood is None else ""
    for name, offset in (("in families", 0), ("all related", 1e-6)):
        seconds, fit = fitted(traits, related.toarray() + offset)
        yield Row(
            f"REML, 1,000 subjects {name} x 10 traits",
            f"{seconds:.3f} s ({bound}{peer / seconds:.0f} times); log L {fit.log_likelihood:.1f}",
            f"GEMMA {bound}{peer:.1f} s" + (f"; log L {likelihood}" if likelihood else ""),
            "20 times",
            peer / seconds >= 20 and fit.converged,
        )
    for width, target, paper in ((21, 1, "Lila and Aston report 8 hours"), (100, 15, "")):
        traits, related, _ = _simulated(1000, width)
        seconds, fit = fitted(traits, related.toarray())
        what = f"REML, 1,000 subjects x {width} traits"
        yield Row(
            what, f"{seconds:.2f} s", paper, f"{target} s", seconds <= target and fit.converged
        )
    seconds, peak, _ = measured_python(
        "import numpy as np; from brainloom import genetics\n"
        "from tests.heritability.cohorts import *\n"
        "rng, (truth, family) = np.random.default_rng(0), twin_study(20000)\n"
        "traits = draw(rng, truth, family, *(random_correlation(rng, 21) for _ in 'ge'))\n"
        "twins = [f'{f}' if same > 1 else '' for f, same in zip(family, (truth == 1).sum(1))]\n"
        "parents = ([f'{role}{f}' for f in family] for role in 'fm')\n"
        "related = genetics.pedigree_relatedness(range(1, 20001), *parents, twins)\n"
        "assert genetics.variance_components(traits, related).converged"
    )
    what = "Pedigree and REML, 20,000 subjects x 21 traits, whole process"
    yield Row(
        what, f"{seconds:.1f} s, {peak:.0f} MB", "", "under a dense matrix's 3,200 MB", peak < 3200
    )


_MANY = """
import time, numpy as np
from brainloom import genetics
from tests.heritability.cohorts import twin_study

rng, related = np.random.default_rng(0), twin_study(1000)[0].toarray() + {offset}
traits, design = rng.standard_normal((1000, 60000)), np.c_[np.ones(1000), rng.random((1000, 3))]
start = time.process_time()
assert np.isfinite(genetics.trait_heritability(traits, related, design).p).all()
print(time.process_time() - start)
"""


def _gemma_alone(folder: Path, trait: np.ndarray, related: np.ndarray) -> tuple[float, float]:
    """CPU seconds for one trait, given the stored eigenvectors, and the genetic share."""
    np.savetxt(folder / "trait", trait)
    words = ["gemma", "-g", "snp", "-p", "trait"]
    if not (folder / "snp").exists():
        np.savetxt(folder / "related", related, "%.12g")
        dosages = np.random.default_rng(0).integers(0, 3, len(trait))
        (folder / "snp").write_text(f"snp, A, T, {', '.join(map(str, dosages))}\n")
        eigen = [*words, "-k", "related", "-eigen"]
        subprocess.run(eigen, cwd=folder, check=True, capture_output=True)
    words += ["-d", "output/result.eigenD.txt", "-u", "output/result.eigenU.txt", "-lmm", "1"]
    start = cpu_clock()
    subprocess.run(words, cwd=folder, check=True, capture_output=True)
    seconds = cpu_clock() - start
    log = (folder / "output/result.log.txt").read_text()
    genetic, rest = (float(re.findall(rf"## {v} estimate.*= (.*)", log)[0]) for v in ("vg", "ve"))
    return seconds, genetic / (genetic + rest)


def single_traits(folder: Path) -> Iterator[Row]:
    """Each trait's own fit, in twins and siblings. GEMMA 0.98.5 fits 8 traits with heritabilities
    from 0.1 to 0.8, one process each, from eigenvectors that it has stored before; its time is
    scaled up to 60,000. Ours includes three covariates. Times are CPU seconds on one core, and the
    memory is the whole process's peak, with 480 MB of input."""
    related, family = twin_study(1000)
    shares = np.linspace(0.1, 0.8, 8)
    traits = draw(np.random.default_rng(0), related, family, np.diag(shares), np.diag(1 - shares))
    with one_thread():
        fits = [_gemma_alone(folder, trait, related.toarray()) for trait in traits.T]
    times, peers = np.transpose(fits)
    gap = float(np.abs(trait_heritability(traits, related).heritability - peers).max())
    yield Row("Heritability of 8 single traits", f"within {gap:.0e}", "GEMMA", "1e-4", gap <= 1e-4)
    peer = 60_000 * float(times.mean())
    for name, offset in (("in families", 0), ("all related", 1e-6)):
        with one_thread():
            _, peak, output = measured_python(_MANY.format(offset=offset))
        seconds = float(output)
        yield Row(
            f"60,000 traits x 1,000 subjects {name}",
            f"{seconds:.1f} s ({peer / seconds:,.0f} times), {peak:.0f} MB",
            f"GEMMA loop {peer:,.0f} s, scaled up from 8 traits",
            "30 s, 2 GB, 300 times",
            seconds <= 30 and peak <= 2000 and peer / seconds >= 300,
        )


_WITH_HOME = """
import time, numpy as np
from brainloom import genetics
from tests.heritability.cohorts import twin_study

rng, (related, family) = np.random.default_rng(0), twin_study(1000)
traits, design = rng.standard_normal((1000, 60000)), np.c_[np.ones(1000), rng.random((1000, 3))]
start = time.process_time()
assert np.isfinite(genetics.trait_heritability(traits, related, design, households=family).p).all()
print(time.process_time() - start)
"""


def shared_home(folder: Path) -> Iterator[Row]:
    """Genes and a shared home for each trait of twins and siblings, with both intervals and tests
    and three covariates. CPU seconds on one thread, and the whole process's peak with 480 MB of
    input."""
    with one_thread():
        _, peak, output = measured_python(_WITH_HOME)
    seconds = float(output)
    what = "60,000 traits x 1,000 subjects with a shared home"
    measured = f"{seconds:.1f} s, {peak:.0f} MB"
    yield Row(what, measured, "", "60 s, 2 GB", seconds <= 60 and peak <= 2000)


def traits_as_they_come(folder: Path) -> Iterator[Row]:
    """With a shared home, by default. OpenMx's example is the BMI of young Australian women. The
    heights are those of all Australian women, and each of 20 in turn is given in centimetres.
    Diagnoses are of 500 identical and 500 fraternal pairs, 1,000 for each prevalence. They have
    no home's share. Its estimate cannot be negative, so fitting one can only take from genes."""
    twins = cohorts.australian_twins(DATA)
    related, family = cohorts.twin_pairs(twins.zygosity[::2].str.startswith("MZ"))
    fit = trait_heritability(twins.bmi, related, households=family)
    published = 0.6173023 / (0.6173023 + 0.1730462)
    yield Row(
        "Shares of BMI",
        f"genetic {fit.heritability[0]:.4f}, shared {np.ravel(fit.shared)[0]:.4f}",
        f"OpenMx: genetic {published:.4f}, shared 0",
        "within 0.005",
        bool(abs(fit.heritability[0] - published) < 0.005),
    )

    pairs = pd.read_csv(DATA / "twins/australian_twins/twinData.csv")
    pairs = pairs[pairs.zygosity.str.endswith("FF")]
    related, family = cohorts.twin_pairs(pairs.zygosity == "MZFF")
    heights = np.tile(pairs[["ht1", "ht2"]].to_numpy().reshape(-1, 1), 21)
    heights[10 + 150 * np.arange(20), np.arange(1, 21)] *= 100
    shares = trait_heritability(heights, related, households=family).heritability
    shift = float(np.abs(shares[1:] - shares[0]).max())
    yield Row("One height in centimetres", f"moves it by {shift:.4f}", "", "0.02", shift < 0.02)

    identical = np.arange(1000) < 500
    related, family = cohorts.twin_pairs(identical)
    rng = np.random.default_rng(0)
    for prevalence in (0.05, 0.1, 0.3):
        diagnoses = cohorts.twin_traits(rng, identical, 1000, 0.6) > ndtri(1 - prevalence)
        fit = trait_heritability(diagnoses, related, households=family)
        mean = float(fit.heritability.mean())
        covered = np.mean((fit.lower <= 0.6) & (fit.upper >= 0.6))
        what = f"A liability heritability of 0.6, prevalence {prevalence:.0%}"
        alone = trait_heritability(diagnoses, related).heritability.mean()
        measured = f"mean {mean:.3f}, without a home {alone:.3f}; coverage {covered:.0%}"
        yield Row(what, measured, "", "within 0.1", abs(mean - 0.6) <= 0.1)


def references(folder: Path) -> Iterator[Row]:
    """Real data against published output: GEMMA's example mice (CD8 and MCH), OpenMx's ACE example
    (BMI of young Australian women; it uses maximum likelihood), and the Holstein pedigree."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mice = variance_components(*cohorts.mice(DATA))
        twins = cohorts.australian_twins(DATA)
        twins.to_csv(folder / "twins.csv", index=False)
        related = _relatedness(folder / "twins.csv")
        ace = variance_components(twins.bmi, related, households=list(twins.family))
    gemma = [1.39398, -0.226714, -0.226714, 2.08168, 0.348882, 0.0490525, 0.0490525, 0.414433]
    gap = float(np.abs(np.ravel([mice.genetic, mice.environmental]) - gemma).max())
    yield Row("Both covariances of 1,197 mice", f"within {gap:.0e}", "GEMMA", "1e-4", gap <= 1e-4)
    shares = np.ravel([ace.genetic, ace.shared, ace.environmental])
    yield Row(
        "Variances of BMI in Australian twins",
        "genetic {:.4f}, shared {:.4f}, environmental {:.4f}".format(*shares),
        "OpenMx: genetic 0.6173, shared 0, environmental 0.1730",
        "within 0.02",
        bool(np.abs(shares - [0.6173023, 0, 0.1730462]).max() <= 0.02),
    )
    inbreeding = _relatedness(DATA / "twins/holstein_milk/pedCows.csv").diagonal() - 1
    text = f"{(inbreeding > 0).sum()} inbred, most {inbreeding.max()}, mean {inbreeding.mean():.8f}"
    expected = "612 inbred, most 0.2578125, mean 0.00182071"
    yield Row(
        "Inbreeding of 6,547 Holsteins", text, f"tabular: {expected}", "equal", text == expected
    )


def _relatedness(path: Path) -> object:
    rows = read_pedigree(path)
    return pedigree_relatedness(rows.ids, rows.fathers, rows.mothers, rows.identical)


def appendix(folder: Path) -> Iterator[Row]:
    """Lila and Aston's simulation (2022): 100 data sets each of 1 to 5 times 1,001 subjects, with
    uniformly random correlation matrices. HCP's pedigree is restricted, so twins and siblings in
    similar families stand in for it. The error is the median Frobenius norm."""
    for width in (3, 4):
        errors = []
        for copies in range(1, 6):
            for seed in range(100):
                traits, related, truth = _simulated(1001 * copies, width, 1000 * copies + seed)
                fit = variance_components(traits, related)
                gaps = np.linalg.norm([fit.genetic, fit.environmental] - truth, axis=(1, 2))
                errors.append((copies, *gaps))
        medians = pd.DataFrame(errors).groupby(0).median().to_numpy().T
        genetic, other = (" to ".join(f"{value:.3f}" for value in row[[0, -1]]) for row in medians)
        yield Row(
            f"Error from 1,001 to 5,005 subjects, {width} traits",
            f"genetic {genetic}; environmental {other}",
            "",
            "falls at each step",
            bool((np.diff(medians) < 0).all()),
        )


def coverage(folder: Path) -> Iterator[Row]:
    """How often the 95% interval holds the true heritability, in twins and siblings with random
    correlation matrices. Each interval comes from 39 resamples of families."""
    settings = [(200, 1, truth, 150) for truth in (0.05, 0.2, 0.8)]
    settings += [(200, 3, 0.15, 150), (1001, 3, 0.5, 150), (1001, 21, 0.5, 60)]
    for count, width, truth, trials in settings:
        related, family = twin_study(count)
        overall = []
        single = []
        for seed in range(trials):
            rng = np.random.default_rng([seed, width, round(10 * truth)])
            parts = [share * random_correlation(rng, width) for share in (truth, 1 - truth)]
            traits = draw(rng, related, family, *parts)
            fit = variance_components(traits, related, bootstrap=39, seed=seed)
            overall.append(fit.heritability_interval)
            single += [fit.share_intervals(trait)[:, 0] for trait in range(width)]
        shares = [
            np.mean([low <= truth <= high for low, high in intervals])
            for intervals in (overall, single)
        ]
        yield Row(
            f"Coverage, {count:,} subjects x {width}, heritability {truth}, {trials} data sets",
            f"{shares[0]:.0%}" + (f" overall, {shares[1]:.0%} per trait" if width > 1 else ""),
            "",
            "90%",
            bool(min(shares) >= 0.9),
        )


def shared_coverage(folder: Path) -> Iterator[Row]:
    """As `coverage`, with a shared environment in the model: one trait of 1,001 subjects, and 150
    data sets for each pair of true shares."""
    related, family = twin_study(1001)
    for genetic, shared in ((0.75, 0.0), (0.4, 0.3), (0.05, 0.3)):
        truth = np.array([genetic, shared])
        held = []
        for seed in range(150):
            rng = np.random.default_rng([seed, round(100 * genetic)])
            parts = np.reshape([genetic, 1 - genetic - shared, shared], (3, 1, 1))
            traits = draw(rng, related, family, *parts)
            fit = variance_components(traits, related, households=family, bootstrap=39, seed=seed)
            lower, upper = fit.share_intervals()[:, :2]
            held.append((lower <= truth) & (truth <= upper))
        shares = np.mean(held, axis=0)
        yield Row(
            f"Coverage, heritability {genetic} and shared environment {shared}",
            f"heritability {shares[0]:.0%}, shared environment {shares[1]:.0%}",
            "",
            "90%",
            bool(min(shares) >= 0.9),
        )


BENCHMARKS = (
    single_traits,
    shared_home,
    traits_as_they_come,
    reml_speed,
    references,
    appendix,
    coverage,
    shared_coverage,
)
