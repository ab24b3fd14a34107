from pathlib import Path

import numpy as np

from brainloom.areas.heritability.report import heritability_section, passes, records
from brainloom.areas.heritability.report_links import Mode, Recovery
from brainloom.areas.heritability.report_measures import add_measure
from brainloom.config.values import as_settings
from brainloom.errors import InputError
from brainloom.io.files import read_json, read_sidecar, reading
from brainloom.io.measures import load_measure
from brainloom.io.momenta import mode_matrix, read_mode
from brainloom.io.places import with_places
from brainloom.io.surfaces import join_hemispheres
from brainloom.io.systems import read_systems
from brainloom.io.tables import Table, read_matrix, read_table
from brainloom.pipeline.job import Job, run_job
from brainloom.shape.procrustes import align
from brainloom.stats.logeuclidean import logarithm

TABLES = (
    "heritability",
    "correlations",
    "modes",
    "loadings",
    "participants",
    "regression",
    "links",
)
PARTS = ("genetic", "shared", "environmental")


def load_mode(job: Job, name: str, title: str, reach: int = 3) -> Mode:
    folder = job.input("pictures")
    templates = [] if name.endswith("size") else job.inputs("templates")
    paths = [mode_matrix(folder, name, deviation) for deviation in (-reach, 0, reach)]
    matrices = [read_matrix(path) for path in paths if path.exists()]
    surfaces = read_mode(folder, name, templates, reach)
    return Mode(
        title, surfaces, [matrix for matrix, _ in matrices], matrices[0][1] if matrices else []
    )


def compare(path: Path, mode: Mode) -> Recovery | None:
    """Set a recovered mode beside the planted one, whose truth `path` holds."""
    if not mode.hemispheres or not mode.matrices:
        return None
    low, mean, high = (join_hemispheres(surfaces) for surfaces in zip(*mode.hemispheres))
    with reading(path, "the truth of simulated families"):
        truth = read_json(path)
        shapes = np.array(truth["Shapes"])
        matrices = np.array(truth["Covariances"])
    if shapes[0].shape != mean.shape or matrices[0].shape != mode.matrices[0].shape:
        raise InputError(
            "has other vertices or regions than the cohort. Unset heritability.truth.", path
        )
    # Each mode is half the way from its low end to its high end.
    planted_shape = (align(shapes[1], mean) - align(shapes[0], mean)) / 2
    recovered_shape = (high - low) / 2
    planted_network = (logarithm(matrices[-1]) - logarithm(matrices[0])) / 2
    recovered_network = (logarithm(mode.matrices[-1]) - logarithm(mode.matrices[0])) / 2
    return Recovery(
        mode.title,
        [series[1] for series in mode.hemispheres],
        [planted_shape, recovered_shape],
        [planted_network, recovered_network],
        mode.regions,
    )


def mode_titles(modes: Table, familial: bool) -> dict[str, str]:
    """The pictures of the modes that pass their tests, by the names of their files."""
    words = {"shared": "shared environmental", "genetic": "familial" if familial else "genetic"}
    titles = {}
    for mode in filter(passes, records(modes)):
        part = mode["component"]
        name = f"{part}{mode['mode']:.0f}"
        if mode["blocks"] == "shape ~ connectivity":
            titles[name] = f"{part.capitalize()} mode {mode['mode']:.0f}"
        elif mode["measure"] == "share of variance":
            titles[name] = f"{words.get(part, part).capitalize()} mode {mode['mode']:.0f}"
        elif mode["blocks"] == "size ~ connectivity" and part in PARTS:
            titles[f"{part}size"] = f"The {part} part of brain size"
    return titles


def main(job: Job) -> None:
    tables = {name: read_table(job.input(name)) for name in TABLES if job.inputs(name)}
    facts = read_sidecar(job.input("heritability"))
    fitted = [part for part in PARTS if part != "shared" or facts["JointSharedEnvironment"]]
    covariances = {part: read_matrix(job.input(part)) for part in fitted}
    titles = mode_titles(tables["modes"], facts["Familial"])
    modes = [load_mode(job, name, title) for name, title in titles.items()]
    truth = job.optional_input("truth")
    kind = next((kind for kind in ("genetic", "familial") if f"{kind}1" in titles), None)
    recovery = compare(truth, load_mode(job, f"{kind}1", kind, 1)) if truth and kind else None
    known = job.optional_input("networks")
    networks = read_systems(known) if known else {}
    section = heritability_section(tables, covariances, facts, modes, recovery, networks)
    for table, values in zip(job.inputs("by_feature"), job.inputs("values")):
        add_measure(
            section,
            table,
            with_places(load_measure(values).space, as_settings(job.params["places"])),
        )
    section.save(job.output("section"))


run_job(main)
