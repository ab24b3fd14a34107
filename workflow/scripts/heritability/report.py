from pathlib import Path

import numpy as np

from brainloom.areas.heritability.report import Mode, Recovery, heritability_section
from brainloom.areas.heritability.report_measures import add_measure
from brainloom.config.values import as_settings
from brainloom.errors import InputError
from brainloom.io.files import about, read_json, reading
from brainloom.io.measures import load_measure
from brainloom.io.momenta import mode_matrix, read_mode
from brainloom.io.places import placed
from brainloom.io.surfaces import joined
from brainloom.io.tables import read_matrix, read_table
from brainloom.pipeline.job import Job, run_job
from brainloom.shape.procrustes import align
from brainloom.stats.logeuclidean import logarithm

TABLES = ("heritability", "correlations", "modes", "loadings", "participants", "regression")
PARTS = {"genetic": "genetic", "shared": "shared environmental", "environmental": "environmental"}


def load_mode(job: Job, name: str, title: str, reach: int = 3) -> Mode:
    folder = job.input("pictures")
    templates = [] if name.endswith("size") else job.inputs("templates")
    paths = [mode_matrix(folder, name, deviation) for deviation in (-reach, 0, reach)]
    matrices = [read_matrix(path) for path in paths if path.exists()]
    surfaces = read_mode(folder, name, templates, reach)
    return Mode(title, surfaces, [one for one, _ in matrices], matrices[0][1] if matrices else [])


def compare(path: Path, mode: Mode) -> Recovery | None:
    if not mode.hemispheres or not mode.matrices:
        return None
    low, mean, high = (joined(surfaces) for surfaces in zip(*mode.hemispheres))
    with reading(path, "the truth of simulated families"):
        truth = read_json(path)
        shapes, matrices = np.array(truth["Shapes"]), np.array(truth["Covariances"])
    if shapes[0].shape != mean.shape or matrices[0].shape != mode.matrices[0].shape:
        raise InputError(
            "has other vertices or regions than the cohort. Unset heritability.truth.", path
        )
    return Recovery(
        [series[1] for series in mode.hemispheres],
        [(align(shapes[1], mean) - align(shapes[0], mean)) / 2, (high - low) / 2],
        [(logarithm(ends[-1]) - logarithm(ends[0])) / 2 for ends in (matrices, mode.matrices)],
        mode.regions,
    )


def main(job: Job) -> None:
    tables = {name: read_table(path) for name in TABLES for path in job.inputs(name)}
    covariances = {name: read_matrix(path) for name in PARTS for path in job.inputs(name)}
    numbered = zip(tables["modes"].text("component"), tables["modes"].text("mode"))
    titles = {f"{part}{n}": f"{PARTS[part].capitalize()} mode {n}" for part, n in numbered}
    if "regression" in tables:
        titles |= {f"{part}size": f"The {PARTS[part]} part of brain size" for part in covariances}
    modes = [load_mode(job, name, title) for name, title in titles.items()]
    truth = job.optional_input("truth")
    recovery = compare(truth, load_mode(job, "genetic1", "", 1)) if truth else None
    facts = about(job.input("heritability"))
    section = heritability_section(tables, covariances, facts, modes, recovery)
    for table, values in zip(job.inputs("by_feature"), job.inputs("values")):
        add_measure(
            section, table, placed(load_measure(values).space, as_settings(job.params["places"]))
        )
    section.save(job.output("section"))


run_job(main)
