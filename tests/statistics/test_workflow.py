import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from brainloom import genetics
from tests.support import brainloom, planned, table, write_sheet

AFFINE = np.diag([-3.0, 3, 3, 1])
REGIONS = [f"r{number}" for number in range(8)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """40 twins in three groups. Age acts on a blob of a map, some edges and a column of a table."""
    folder = tmp_path_factory.mktemp("study")
    rng = np.random.default_rng(0)
    people = pd.DataFrame(
        {
            "participant_id": [f"{number:02d}" for number in range(40)],
            "age": rng.uniform(20, 60, 40).round(1),
            "dx": np.resize(["a", "b", "c"], 40),
            "family": np.arange(40) // 2,
            "zygosity": np.repeat(["MZ", "DZ"], [28, 12]),
        }
    )
    age = stats.zscore(people.age)
    maps = rng.standard_normal((40, 6, 7, 5))
    edges = rng.standard_normal((40, 8, 8))
    maps[:, 1:4, 2:5, 1:3] += 1.5 * age[:, None, None, None]
    maps[:, 0] = 0
    maps[:3, 5, 6, 4] = np.nan
    edges[:, 0, 1:4] += 2 * age[:, None]
    edges[:, 6, 7] += 6 * rng.standard_normal(40)[np.r_[np.arange(28) // 2, 14:26]]
    rows = []
    for name, volume, matrix in zip(
        people.participant_id, maps.astype(np.float32), np.triu(edges, 1)
    ):
        nib.save(nib.Nifti1Image(volume, AFFINE), folder / f"{name}.nii.gz")
        pd.DataFrame(matrix, REGIONS, REGIONS).to_csv(folder / f"{name}.csv")
        rows.append(
            {"participant_id": name, "kind": "map", "path": f"{name}.nii.gz", "measure": "fa"}
        )
        rows.append({"participant_id": name, "kind": "matrix", "path": f"{name}.csv"})
    thickness = pd.DataFrame(
        {
            "lh.aparc.thickness": people.participant_id,
            "lh_insula": 3 - 0.2 * age + 0.1 * rng.standard_normal(40),
            "lh_cuneus": rng.standard_normal(40),
        }
    )
    thickness.loc[:4, "lh_cuneus"] = np.nan
    write_sheet(folder / "aparc.tsv", thickness)
    write_sheet(folder / "samples.tsv", rows)
    write_sheet(folder / "participants.tsv", people)
    config = {
        "analyses": ["statistics", "heritability", "twins"],
        "features": {"tables": {"thickness": "aparc.tsv"}},
        "contrasts": {"family": "family", "age": {"slope": "age", "covariates": "dx"}},
        "statistics": {"cluster_threshold": 3, "tfce": True, "permutations": 199},
        "heritability": {
            "bootstrap": 0,
            "measure_components": 2,
            "block_confounds": {"matrix": "age"},
        },
        "twins": {"permutations": 99},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    brainloom("run", ".", "out", "--config", "config.yaml", cwd=folder)
    return folder, people, maps, edges, thickness


def slope_t(people, values):
    design = np.c_[people.age, pd.get_dummies(people.dx)].astype(float)[np.isfinite(values)]
    slopes, (squares,), *_ = np.linalg.lstsq(design, values[np.isfinite(values)])
    return slopes[0], slopes[0] / np.sqrt(
        squares / (len(design) - 4) * np.linalg.inv(design.T @ design)[0, 0]
    )


def result(folder, measure, ending="tests.tsv"):
    return folder / f"out/group/statistics/group_contrast-age_measure-{measure}_{ending}"


def test_a_map_is_tested_and_written_on_its_own_grid(study):
    folder, people, maps, *_ = study
    t, p, n = (
        nib.load(result(folder, "fa", f"stat-{name}_statmap.nii.gz"))
        for name in ("statistic", "ptfce", "n")
    )
    np.testing.assert_array_equal(t.affine, AFFINE)
    for voxel in ((2, 3, 1), (5, 6, 4)):
        assert t.dataobj[voxel] == pytest.approx(slope_t(people, maps[(..., *voxel)])[1], abs=1e-4)
    found = p.get_fdata() <= 0.05
    planted = np.zeros(t.shape, bool)
    planted[1:4, 2:5, 1:3] = True
    assert found[planted].all() and found[~planted].sum() <= 2
    assert (n.dataobj[5, 6, 4], n.dataobj[0, 0, 0], p.dataobj[0, 0, 0]) == (37, 0, 1)
    cluster = table(result(folder, "fa", "clusters.tsv")).iloc[0]
    assert 18 <= cluster["size"] <= 20 and cluster.p_fwe < 0.05 and -9 <= cluster.x <= -3


def test_a_triangle_of_a_matrix_is_undirected_and_its_component_is_found(study):
    folder, people, _, edges, _ = study
    found = table(result(folder, "matrix"))
    assert len(found) == 28 and found.target[found.p_fwe <= 0.05].tolist() == ["r1", "r2", "r3"]
    assert (found.effect[0], found.statistic[0]) == pytest.approx(slope_t(people, edges[:, 0, 1]))
    cluster = table(result(folder, "matrix", "clusters.tsv")).iloc[0]
    assert cluster["size"] == 3 and cluster.regions.startswith("r0")


def test_a_freesurfer_table_is_tested_on_those_who_have_each_feature(study):
    folder, people, *_, thickness = study
    found = table(result(folder, "thickness"))
    assert found.n.tolist() == [40, 35] and found.p_fwe[0] == 0.005 and found.upper[0] < 0
    assert found.statistic[1] == pytest.approx(slope_t(people, thickness.lh_cuneus.to_numpy())[1])
    tidy = table(folder / "out/group/features/group_measure-thickness_features.tsv")
    np.testing.assert_allclose(tidy[["lh_insula", "lh_cuneus"]], thickness.iloc[:, 1:])


def test_heritability_and_twins_take_the_same_measures(study):
    folder, people, _, edges, _ = study
    found = table(folder / "out/group/heritability/group_measure-matrix_heritability.tsv")
    related = np.kron(np.diag(np.repeat([1, 0.5], [14, 6])), [[0, 1], [1, 0]]) + np.eye(40)
    values = edges[:, *np.triu_indices(8, 1)]
    design = np.c_[np.ones(40), people.age]
    design = np.c_[design, people.age**2]
    expected = genetics.trait_heritability(values, related, design, households=np.arange(40) // 2)
    np.testing.assert_allclose(found.heritability, expected.heritability, atol=1e-6)
    assert found.feature[found.p_fwe <= 0.05].tolist() == ["r6 ~ r7"]
    assert found.p_fwe.min() == pytest.approx(28 * found.p.min())
    assert nib.load(
        folder / "out/group/heritability/group_measure-fa_stat-heritability_statmap.nii.gz"
    ).shape == (6, 7, 5)
    pairs = table(folder / "out/group/heritability/group_correlations.tsv")
    assert ("fa_pc1", "thickness_lh_insula") in set(zip(pairs["first"], pairs["second"]))
    twins = table(folder / "out/group/twins/group_edges.tsv")
    assert twins.loc[twins.mz.idxmax(), ["source", "target"]].tolist() == ["r6", "r7"]


def test_the_report_tells_the_design_and_who_took_part(study):
    out = study[0] / "out"
    page = (out / "report.html").read_text()
    for text in ("found in 3 of 3 measures", "adjusted for dx", "came from 20 families"):
        assert text in page
    assert f"{study[1].age.mean():.3g} (SD" in page and set(table(out / "status.tsv").status) == {
        "used"
    }
    section = json.loads((out / "logs/report-sections/current/statistics.json").read_text())
    figures = sum(block["type"] == "figure" for block in section["blocks"])
    assert len(list(out.glob("report_figures/statistics_*.svg"))) == figures == 5


def test_another_threshold_redoes_only_the_tests(study):
    words = ("--config", "config.yaml", "--set", "statistics.cluster_threshold=4", "--", "-n")
    redone = set(planned(brainloom("run", ".", "out", *words, cwd=study[0])))
    assert "test_measure_and_clusters" in redone and not redone & {
        "store_given",
        "fit_heritability",
    }


def test_the_published_component_of_the_schizophrenia_example(data, tmp_path):
    source = data / "groups" / "nbs_schizophrenia"
    patient = np.loadtxt(source / "designMatrix.txt")[:, 0] == 1
    people = {"participant_id": range(27), "group": np.where(patient, "patient", "control")}
    config = {
        "features": {
            "stacks": {"rest": str(source / "matrices.mat")},
            "names": str(source / "nodeLabels.txt"),
            "places": str(source / "COG.txt"),
        },
        "contrasts": {"column": "group"},
        "statistics": {"cluster_threshold": 3.1},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    write_sheet(tmp_path / "people.tsv", people)
    said = brainloom(
        "run",
        "people.tsv",
        "out",
        "--config",
        "config.yaml",
        "--analysis",
        "statistics",
        cwd=tmp_path,
    )
    first = table(
        tmp_path / "out/group/statistics/group_contrast-group_measure-rest_clusters.tsv"
    ).iloc[0]
    assert first["size"] == 40 and first.effect > 0 and first.p_fwe == pytest.approx(0.07, abs=0.02)
    assert "the reverse of MNI" in said
