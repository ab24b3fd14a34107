"""Registration, the kernel sum, and whole cohorts of shapes. The paper is Lila and Aston (2022)."""

import json
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, ROOT, Row, measured, measured_brainloom, measured_python, timed
from brainloom.areas.shape.native import CommonMesh, read_sphere
from brainloom.io.surfaces import Surface, read_surface, write_surface
from brainloom.shape.components import gram_matrix, principal_components
from brainloom.shape.kernel import WIDTHS, Kernel, dense_field
from brainloom.shape.procrustes import align, mean_shape
from brainloom.shape.registration import register, rms
from brainloom.threads import map_threads
from tests.shape import surfaces
from tests.support import job_records, table, write_sheet

_REGISTER = """
import json, nibabel as nib
from benchmarks.harness import DATA
from brainloom.shape.procrustes import align
from brainloom.shape.registration import register, rms
from tests.shape.surfaces import group_surface, individual
points, triangles = group_surface(DATA, {side!r})
target = align(nib.load(individual(DATA, {name!r}, {side!r})).agg_data()[0], points)
r = register(points, target, triangles=triangles)
print(json.dumps([rms(target - points), r.residual, r.jacobian.min(), r.folded_triangles, r.drift]))
"""


def registration(folder: Path) -> Iterator[Row]:
    """The HCP S1200 midthickness (32,492 vertices) shot onto each individual hemisphere after
    Procrustes alignment, with the default settings. Whole processes, after compilation. The
    paper's time is its own report for two hemispheres on a P100, not measured here."""
    points = surfaces.blob(2500)[0]
    Kernel(surfaces.group_surface(DATA, "L")[0]).velocity(np.zeros((32492, 3)))
    Kernel(points).inverse(1.0)
    for name in surfaces.INDIVIDUALS:
        for side in "LR":
            seconds, peak, output = measured_python(_REGISTER.format(name=name, side=side))
            before, after, jacobian, folded, drift = json.loads(output)
            yield Row(
                f"Registration to {name.format(side)}",
                f"RMS {before:.2f} to {after:.2f} mm in {seconds:.0f} s and {peak:.0f} MB; least "
                f"Jacobian {jacobian:.2f}; {folded} folded triangles; drift {drift:.2%}",
                "paper: 40 GPU-minutes per subject",
                "0.7 mm, 5 minutes, 2 GB, Jacobian above 0, Hamiltonian drift 1%",
                after <= 0.7 and seconds <= 300 and peak <= 2000 and jacobian > 0 and drift <= 0.01,
            )


def own_template(folder: Path) -> Iterator[Row]:
    """`brainloom run` with default settings on both hemispheres of the two real individuals, so
    that the template is their own mean. Times are each job's CPU seconds on one thread."""
    rows = [
        {"participant_id": number, "kind": "surface", "hemi": side}
        | {"path": surfaces.individual(DATA, name, side)}
        for number, name in enumerate(surfaces.INDIVIDUALS)
        for side in "LR"
    ]
    yield from _registered(write_sheet(folder / "samples.tsv", rows), folder / "out", "Own mean")


def native(folder: Path) -> Iterator[Row]:
    """Each real left hemisphere is remeshed with 140,000 vertices at random places in its
    triangles, and saved with its sphere as FreeSurfer would. It is resampled back to the 32k
    sphere and compared with the original. Then the folder is run with default settings, which
    resample to fsaverage6. Times are as in `own_template`."""
    sphere = read_sphere(surfaces.fslr_sphere(DATA), "L")
    rng = np.random.default_rng(0)
    mesh = CommonMesh({"L": surfaces.fslr_sphere(DATA)}, 0)
    for number, name in enumerate(surfaces.INDIVIDUALS):
        true = read_surface(surfaces.individual(DATA, name, "L"))
        subject = folder / f"fs/s{number}"
        made = surfaces.remeshed(true.points, sphere.points, true.triangles, 140_000, rng)
        surfaces.write_freesurfer(subject, *made)
        remeshed = read_surface(subject / "surf/lh.white")
        start = time.process_time()
        error = rms(
            mesh.carried(remeshed, f"{subject}/surf/lh.sphere.reg", "L").points - true.points
        )
        measured = f"{error:.2f} mm RMS in {time.process_time() - start:.1f} s"
        yield Row(f"Remeshed {name.format('L')}", measured, "", "0.3 mm", error <= 0.3)
    yield from _registered(folder / "fs", folder / "out", "From FreeSurfer")


def _registered(source: Path, out: Path, what: str) -> Iterator[Row]:
    options = ("--analysis", "shape", "--cores", 1, "--set", "shape.modes=0")
    measured_brainloom("run", source, out, *options)
    jobs = {job["name"]: job for job in job_records(out) if job["rule"] == "register_shape"}
    for row in table(out / "group/anat/group_quality.tsv").itertuples():
        seconds = jobs[row.mesh]["cpu_seconds"]
        yield Row(
            f"{what}: {row.mesh}",
            f"RMS {row.initial_mm:.2f} to {row.residual_mm:.2f} mm in {seconds:.0f} s; least "
            f"Jacobian {row.min_jacobian:.2f}; {'' if row.converged else 'not '}converged",
            "",
            "2 minutes, converged",
            bool(seconds <= 120 and row.converged),
        )


def kernel_sum(folder: Path) -> Iterator[Row]:
    """The velocity and its gradient at all vertices of the S1200 surface, for random momenta and
    the six default widths. The peer sums all pairs with numpy in single precision, in cache-sized
    blocks on the same threads. The error is the velocity's relative RMS, over all vertices."""
    points = surfaces.group_surface(DATA, "L")[0]
    momenta = np.random.default_rng(0).standard_normal(points.shape)
    kernel = Kernel(points)
    seconds, (fast, _) = timed(lambda: kernel.field(points, momenta, momenta), 10)
    single = [np.asfortranarray(array, np.float32) for array in (points, momenta, momenta)]

    def rows(start: int) -> np.ndarray:
        return dense_field(*single, WIDTHS, slice(start, start + 4))[0]

    peer, parts = timed(lambda: map_threads(rows, range(0, len(points), 4)))
    error = rms(fast - np.vstack(parts)) / rms(np.vstack(parts))
    yield Row(
        "Kernel sum at 32,492 vertices",
        f"{1000 * seconds:.0f} ms ({peer / seconds:.0f} times); error {error:.1e}",
        f"dense {peer:.1f} s",
        "50 times, 1e-3",
        peer / seconds >= 50 and error <= 1e-3,
    )


def landmarks(folder: Path) -> Iterator[Row]:
    """`brainloom run` on 58 people's 24 brain landmarks (Free et al. 2001), with age and sex as
    confounds. Its scores are then compared with those of the same people in reverse order, each
    rotated and moved at random, through the Python functions."""
    people, shapes = surfaces.landmarks(DATA)
    people.insert(0, "participant_id", [f"{number:02d}" for number in range(len(people))])
    people.to_csv(folder / "participants.tsv", sep="\t", index=False)
    rows = []
    for name, points in zip(people.participant_id, shapes):
        write_surface(folder / f"{name}.surf.gii", Surface(points))
        rows.append({"participant_id": name, "kind": "surface", "path": f"{name}.surf.gii"})
    sheet = write_sheet(folder / "samples.tsv", rows)
    options = "shape.confounds=[age, sex]"
    measured_brainloom("run", sheet, folder / "out", "--analysis", "shape", "--set", options)
    quality = table(folder / "out/group/anat/group_quality.tsv")
    good = int((quality.converged & (quality.min_jacobian > 0)).sum())
    yield Row(
        "Brain landmarks as a cohort",
        f"{good} of {len(quality)} converged without folds; median RMS "
        f"{quality.initial_mm.median():.2f} to {quality.residual_mm.median():.3f}",
        "",
        "all 58",
        good == 58,
    )
    rng = np.random.default_rng(0)
    moved = [surfaces.posed(points, rng) for points in shapes[::-1]]
    template = mean_shape(moved).points
    momenta = [register(template, align(points, template)).momenta for points in moved]
    gram = gram_matrix(momenta.__getitem__, len(moved), Kernel(template).velocity)
    design = np.column_stack([np.ones(58), people.age, people.age**2, people.sex == "f"])[::-1]
    scores = principal_components(gram, design, 10, "shape").scores[::-1]
    expected = table(folder / "out/group/anat/group_scores.tsv").filter(like="shape_").to_numpy()
    change = float((np.abs(scores - expected) / expected.std(axis=0)).max())
    what = "Largest change of 10 scores with pose and order"
    yield Row(what, f"{change:.1e} SD", "", "none, to 0.001 SD", change < 1e-3)


def demo(folder: Path) -> Iterator[Row]:
    """The demo's 32 simulated twins, from surfaces and time series to the report. The cosine is
    between the planted and the recovered change for one SD of the first genetic mode."""
    config = ROOT / "config/demo/shape.yaml"
    words = ["-m", "snakemake", "--configfile", config, "--config", f"output={folder}", "-c", 1]
    measured([sys.executable, *words])
    text = (folder / "report.html").read_text()
    cosines = re.findall(r"cosine of (\S+) in shape and (\S+) in connectivity", text)[0]
    yield Row(
        "Recovery of the demo's planted genetic mode",
        f"cosine {cosines[0]} in shape, {cosines[1]} in connectivity",
        "",
        "0.8",
        min(map(float, cosines)) >= 0.8,
    )


BENCHMARKS = (registration, own_template, native, kernel_sum, landmarks, demo)
