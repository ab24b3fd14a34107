"""Measures in the folders of XCP-D, QSIRecon and FreeSurfer, each with a planted difference."""

import json

import nibabel as nib
import numpy as np
import pytest
from scipy.io import savemat

from brainloom.errors import InputError
from brainloom.io.freesurfer import read_stats
from brainloom.io.measures import load_measure
from brainloom.pipeline.planning import make_plan
from tests.support import brainloom, table, write_sheet

NAMES = [f"sub-{number:02d}" for number in range(16)]
REGIONS = ["insula", "cuneus", "precuneus", "fusiform"]


def place(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def planted(rng, number, size=4):
    """The first value is 1 higher in the odd participants."""
    values = rng.normal(2.5, 0.1, size)
    values[0] += number % 2
    return values


def volume(path, values):
    nib.save(nib.Nifti1Image(values.reshape(2, 2, 2).astype("f4"), np.eye(4)), place(path))


def run(folder, source, *more):
    groups = {"participant_id": NAMES, "group": np.resize(["b", "a"], 16)}
    people = write_sheet(folder / "people.tsv", groups)
    settings = (f"participants={people}", "contrasts.column=group", "statistics.permutations=199")
    brainloom("run", source, folder / "out", "--analysis", "statistics", "--set", *settings, *more)
    findings = table(folder / "out/group/statistics/group_findings.tsv").set_index("measure")
    assert findings.found.all()
    return findings


def test_xcpd(tmp_path, rng):
    for number, name in enumerate(NAMES):
        for run_number in (1, 2):
            stem = tmp_path / f"xcpd/{name}/func/{name}_task-rest_run-{run_number}_space-MNI"
            for atlas in ("Gordon", "Tian"):
                row = dict(zip(REGIONS, planted(rng, number * (atlas == "Tian"))))
                write_sheet(
                    place(stem.with_name(f"{stem.name}_seg-{atlas}_stat-alff_bold.tsv")), [row]
                )
            volume(stem.with_name(f"{stem.name}_stat-reho_boldmap.nii.gz"), planted(rng, number, 8))
            quality = {"mean_fd": run_number + rng.random(), "num_retained_volumes": 200}
            write_sheet(stem.with_name(f"{stem.name}_desc-linc_qc.tsv"), [quality])
        morph = tmp_path / f"xcpd/{name}/anat/{name}_seg-Tian_stat-mean_desc-thickness_morph.tsv"
        write_sheet(place(morph), [dict(zip(REGIONS, planted(rng, number)))])
    findings = run(tmp_path, tmp_path / "xcpd", "features.atlas=Tian")
    assert findings.figures.to_dict() == dict.fromkeys(["alff", "rehomap", "thickness"], "mean_fd")
    alff = load_measure(tmp_path / "out/group/features/group_task-rest_measure-alff_values.npy")
    assert np.floor(alff.quality["mean_fd"]).tolist() == [1, 2] * 16
    assert (table(tmp_path / "out/status.tsv").status == "excluded").sum() == 32
    with pytest.raises(InputError, match="no input has 'Tain'"):
        make_plan({"input": str(tmp_path / "xcpd"), "features": {"atlas": "Tain"}})


def test_qsirecon(tmp_path, rng):
    for number, name in enumerate(NAMES):
        folder = tmp_path / f"qsirecon/derivatives/qsirecon-DSIStudio/{name}/dwi"
        counts, lengths = np.zeros((2, 4, 4))
        counts[np.triu_indices(4, 1)] = planted(rng, number, 6)
        held = {
            "atlas_AAL_region_labels": REGIONS,
            "atlas_AAL_radius2_count_connectivity": counts + counts.T,
            "atlas_AAL_radius2_meanlength_connectivity": lengths,
        }
        savemat(place(folder / f"{name}_space-ACPC_connectivity.mat"), held)
        for space in ("ACPC", "MNI152NLin2009cAsym"):
            path = folder / f"{name}_space-{space}_model-tensor_param-fa_dwimap.nii.gz"
            volume(path, planted(rng, number, 8))
        bundles = ["CST", "AF", "ILF", "UF"][: 3 if number == 5 else 4]
        means = planted(rng, number, len(bundles))
        write_sheet(
            folder / f"{name}_space-ACPC_bundles-DSIStudio_scalarstats.tsv",
            {"bundle": bundles, "variable_name": "fa", "mean": 0, "masked_mean": means},
        )
        quality = {"file_name": name, "mean_fd": rng.random(), "raw_neighbor_corr": rng.random()}
        qsiprep = tmp_path / f"qsiprep/{name}/dwi/{name}_space-ACPC_desc-image_qc.tsv"
        write_sheet(place(qsiprep), [quality])
    findings = run(tmp_path, tmp_path / "qsirecon")
    assert set(findings.index) == {"connectome", "tensorfa", "bundlemeans"}
    assert set(findings.figures) == {"mean_fd, neighbour_correlation"}
    results = tmp_path / "out/group/statistics"
    edges = table(results / "group_contrast-group_measure-connectome_tests.tsv")
    assert edges.feature[edges.p_fwe <= 0.05].tolist() == ["insula ~ cuneus"]
    bundles = table(results / "group_contrast-group_measure-bundlemeans_tests.tsv")
    assert bundles.set_index("feature").n.to_dict()["UF fa"] == 15


def stats_file(path, header, columns, rows):
    lines = [*header, f"# NRows {len(rows)}", f"# ColHeaders {columns}", *rows]
    place(path).write_text("\n".join(lines) + "\n")


def test_freesurfer(tmp_path, rng):
    for number, name in enumerate(NAMES):
        stats = tmp_path / "subjects" / name / "stats"
        for side in ("lh", "rh"):
            values = zip(
                REGIONS,
                900 * planted(rng, number),
                2e3 * planted(rng, number),
                planted(rng, number),
            )
            rows = ["{} 1000 {:.0f} {:.0f} {:.3f}".format(*row) for row in values]
            stats_file(
                stats / f"{side}.aparc.stats",
                [],
                "StructName NumVert SurfArea GrayVol ThickAvg",
                rows,
            )
        header = [
            f"# Measure SurfaceHoles, SurfaceHoles, Holes, {rng.poisson(40)}, unitless",
            "# Measure EstimatedTotalIntraCranialVol, eTIV, Estimated Total Intracranial Volume, "
            f"{rng.normal(1.5e6, 1e5):f}, mm^3",
        ]
        volumes = zip(("Left-Amygdala", "Right-Amygdala"), 600 * planted(rng, number, 2))
        rows = [f"1 18 {volume:.1f} {structure}" for structure, volume in volumes]
        stats_file(stats / "aseg.stats", header, "Index SegId Volume_mm3 StructName", rows)
    findings = run(tmp_path, tmp_path / "subjects", "contrasts.covariates=eTIV")
    assert set(findings.index) == {"thickness", "surfacearea", "cortexvolume", "subcortex"}
    assert set(findings.figures) == {"surface_holes"}
    tests = tmp_path / "out/group/statistics/group_contrast-group_measure-thickness_tests.tsv"
    assert table(tests).set_index("feature").effect["rh_insula_thickness"] == pytest.approx(
        1, abs=0.15
    )
    assert json.loads(tests.with_suffix(".json").read_text())["DegreesOfFreedom"] == 13

    path = stats / "lh.aparc.stats"
    path.write_text(path.read_text().rsplit("\n", 2)[0])
    with pytest.raises(InputError, match="truncated"):
        read_stats(path)
