import json

import nibabel as nib
import numpy as np
import pytest
import yaml

from brainloom.io.surfaces import Surface, read_surface, write_surface
from tests.shape.surfaces import INDIVIDUALS, bent, blob, group_surface, individual, posed
from tests.support import brainloom, job_records, matrix, planned, table, write_sheet


def test_simulated_families_from_files_to_report(tmp_path):
    families = {"mz_pairs": 12, "dz_pairs": 4, "vertices": 162}
    options = {"shape_components": 3, "connectivity_components": 3, "bootstrap": 20, "modes": 1}
    config = {"simulation": {"families": families}, "heritability": options, "shape": {"modes": 1}}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(config))
    brainloom("simulate", tmp_path / "data", "--config", tmp_path / "c.yaml")
    needed = yaml.safe_load((tmp_path / "data/analysis_config.yaml").read_text())
    needed["heritability"] |= options
    (tmp_path / "data/c.yaml").write_text(yaml.safe_dump(needed))
    out = tmp_path / "out"
    words = ["run", tmp_path / "data", out, "--config", tmp_path / "data/c.yaml", "--cores", 1]
    brainloom(*words, "--analysis", "heritability")
    quality = table(out / "group/anat/group_quality.tsv")
    assert len(quality) == 32 and (quality.residual_mm < 0.01 * quality.initial_mm).all()
    modes = out / "group/heritability/modes"
    series = json.loads((modes / "familial1_hemi-L.vtk.series").read_text())["files"]
    assert [frame["time"] for frame in series] == list(range(-3, 4))
    for frame in series:
        points, _ = nib.load(modes / f"familial1_hemi-L_sd{frame['time']:+d}.surf.gii").agg_data()
        np.testing.assert_allclose(read_surface(modes / frame["name"]).points, points)
        covariance = matrix(modes / f"familial1_sd{frame['time']:+d}_relmat.tsv")
        assert np.linalg.eigvalsh(covariance)[0] > 0
    mean = matrix(out / "group/heritability/group_desc-logeuclidean_relmat.tsv")
    np.testing.assert_allclose(matrix(modes / "familial1_sd+0_relmat.tsv"), mean, atol=1e-9)
    report = (out / "report.html").read_text()
    assert "matches the planted one" in report and "Shared genes are not shown" in report
    assert not list(modes.glob("genetic1*"))
    assert not planned(brainloom(*words, "--analysis", "heritability", "--", "--dry-run"))


def test_with_a_fixed_template_subjects_stand_alone(tmp_path, rng):
    points, triangles = blob()
    rows = []
    offsets = {"L": (-15, 0, 0), "R": (15, 0, 0)}
    sides = {side: points * (np.sign(-at[0]), 1, 1) + at for side, at in offsets.items()}
    first, second = (bent(np.vstack([*sides.values()]), rng, 0.8) for _ in range(2))
    scans = {"a": first, "b": 1.2 * posed(first, rng), "c": second}
    for index, side in enumerate("LR"):
        write_surface(tmp_path / f"{side}.gii", Surface(sides[side], triangles))
        for name, both in scans.items():
            path = tmp_path / f"{name}{side}.gii"
            write_surface(path, Surface(np.split(both, 2)[index], triangles))
            rows.append({"participant_id": name, "kind": "surface", "path": path, "hemi": side})
    sheet = write_sheet(tmp_path / "s.tsv", sorted(rows, key=str))
    out = tmp_path / "out"
    settings = [f"shape.template=[{tmp_path}/L.gii, {tmp_path}/R.gii]", "shape.components=1"]
    words = ["run", sheet, out, "--analysis", "shape", "--cores", 1, "--set", *settings]
    good = (tmp_path / "cL.gii").read_bytes()
    write_surface(tmp_path / "cL.gii", Surface(*blob(100)))
    assert "cL.gii: The meshes differ" in brainloom(*words, ok=False)
    (tmp_path / "cL.gii").write_bytes(good)
    jobs = planned(brainloom(*words, "--", "--dry-run"))
    assert jobs["register_shape"] == 2 and not jobs["shape_template"]
    brainloom(*words)
    scores = table(out / "group/anat/group_scores.tsv")
    np.testing.assert_allclose(scores.shape_1[0], scores.shape_1[1], rtol=1e-3)
    np.testing.assert_allclose(scores.log_size[1] - scores.log_size[0], np.log(1.2), atol=1e-6)
    # Scores lie at -1, -1 and +2 times 0.577 SD, so the mode at +1 SD nears the odd subject.
    near = read_surface(out / "group/anat/modes/pc1_hemi-R_sd+1.surf.gii").points
    own = [
        read_surface(out / f"sub-{n}/anat/sub-{n}_hemi-R_desc-deformed_template.surf.gii")
        for n in "ac"
    ]
    expected = own[0].points + (1 + 3**0.5) / 3 * (own[1].points - own[0].points)
    assert np.abs(near - expected).max() < 0.05 * np.abs(own[1].points - own[0].points).max()


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "block"), [("surface", "shape"), ("timeseries", "connectivity")])
def test_heritability_of_one_block_alone_with_a_shared_environment(tmp_path, kind, block):
    sizes = [f"simulation.families.{one}" for one in ("mz_pairs=8", "dz_pairs=6", "vertices=162")]
    brainloom("simulate", tmp_path / "data", "--set", *sizes)
    sheet = table(tmp_path / "data/samples.tsv")
    write_sheet(tmp_path / "data/samples.tsv", sheet[sheet.kind == kind])
    options = ("shared_environment=true", f"{block}_components=2", "bootstrap=20")
    settings = [f"heritability.{option}" for option in options]
    brainloom(
        "run", tmp_path / "data", tmp_path / "out", "--analysis", "heritability", "--set", *settings
    )
    rows = table(tmp_path / "out/group/heritability/group_heritability.tsv")
    assert set(rows.block) - {"size"} == {"all", block}
    np.testing.assert_allclose(rows.heritability + rows.shared + rows.environmental, 1)
    # Families share nothing but genes here, and most of the variance is planted as genetic.
    assert rows.heritability[0] + rows.shared[0] > 0.4 and rows.upper[0] > 0.6
    assert list(tmp_path.glob("out/group/heritability/modes/genetic1*sd+3*"))


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [True, False], ids=["group_template", "own_mean"])
def test_real_hemispheres_at_full_resolution(tmp_path, data, fixed):
    rows = [
        {"participant_id": number, "kind": "surface", "path": individual(data, name, "L")}
        for number, name in enumerate(INDIVIDUALS)
    ]
    out = tmp_path / "out"
    words = ["run", write_sheet(tmp_path / "s.tsv", rows), out, "--analysis", "shape"]
    if fixed:
        write_surface(tmp_path / "group.surf.gii", Surface(*group_surface(data, "L"), "L"))
        words += ["--set", f"shape.template={tmp_path / 'group.surf.gii'}"]
    brainloom(*words)
    assert "passes through itself" not in (out / "report.html").read_text()
    quality = table(out / "group/anat/group_quality.tsv")
    assert (quality.residual_mm < 0.7).all() and quality.converged.all()
    (mode,) = out.glob("group/anat/modes/pc1*_sd+1.surf.gii")
    assert nib.load(mode).agg_data()[0].shape == (32492, 3)
    assert all(job["peak_mb"] < job["declared_mb"] for job in job_records(out))
