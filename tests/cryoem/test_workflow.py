import mrcfile
import numpy as np
import pytest
import starfile
import yaml

from benchmarks import _capsids as outside
from brainloom.areas.cryoem.atomic_models import read_atomic_model
from tests.support import brainloom, job_records, planned, table, write_sheet


def test_from_an_atomic_model_to_values_on_it(data, program, tmp_path):
    """Simulates an off-centre capsid, and analyses it beside a sample whose stack is missing."""
    program("relion_reconstruct")
    pdb = data / "cryoem/capsid_models/2buk.pdb"
    cohort = tmp_path / "a cohort"
    out = tmp_path / "out"
    made = {"source": str(pdb), "images": 300, "box": 40, "pixel_size": 7, "variability": 0.3}
    fitted = {"symmetry": "i", "radius": 110, "radial_terms": 10, "covariance_degree": 6}
    fitted |= {"atomic_model": str(pdb), "points": {"inner": [0, 0, 54]}}
    (tmp_path / "made.yaml").write_text(yaml.safe_dump({"simulation": {"particles": made}}))
    (config := tmp_path / "fit.yaml").write_text(yaml.safe_dump({"cryoem": fitted}))
    brainloom("simulate", cohort, "--config", tmp_path / "made.yaml", "--cores", 1)
    (cohort / "samples.tsv").unlink()
    star = cohort / "sub-virus01/cryoem/sub-virus01_particles.star"
    (cohort / "sub-lost").mkdir()
    (cohort / "sub-lost/sub-lost_particles.star").write_text(star.read_text())
    run = ("run", cohort, out, "--config", config, "--cores", 1)
    assert "names stacks that do not exist" in brainloom(*run, ok=False)

    stem = f"{out}/sub-virus01/cryoem/sub-virus01_"
    for name, least in (("mean", 0.9), ("std", 0.9)):
        truth = mrcfile.read(cohort / f"truth/sub-virus01_desc-{name}_map.mrc")
        with mrcfile.open(f"{stem}desc-{name}_map.mrc") as file:
            assert file.voxel_size.x == 7 and file.header.origin.x == 0
            assert np.corrcoef(file.data.ravel(), truth.ravel())[0, 1] > least
            assert np.vdot(file.data, truth) / np.vdot(truth, truth) == pytest.approx(1, abs=0.3)
    assert table(f"{stem}desc-halves_fsc.tsv")["fsc"][:12].min() > 0.9
    assert table(f"{stem}desc-variation_tests.tsv")["p_fwe"].min() == 0.001
    marked = mrcfile.read(f"{stem}desc-significant_map.mrc") > 0
    assert np.median(outside.voxel_radii(40, 7)[marked]) == pytest.approx(0.55 * 99, abs=10)
    assert table(f"{stem}desc-all_likelihood.tsv")["log_likelihood"].is_monotonic_increasing
    profile = table(f"{stem}desc-radial_profile.tsv")
    assert profile["radius"][profile["std"].idxmax()] == pytest.approx(0.55 * 99, abs=6)
    correlation = mrcfile.read(f"{stem}point-inner_desc-correlation_map.mrc")
    assert correlation[28, 20, 20] > 0.95 > 0.3 > abs(correlation[12, 20, 20])
    assert table(f"{stem}desc-correlated_regions.tsv")["volume"][0] > 7**3

    scores = table(f"{stem}desc-modes_scores.tsv")
    frames = [mrcfile.read(f"{stem}mode-2_frame-{n}_desc-series_map.mrc") for n in (3, 5)]
    np.testing.assert_array_equal(frames[0], mrcfile.read(f"{stem}desc-mean_map.mrc"))
    change = mrcfile.read(f"{stem}mode-2_desc-change_map.mrc")
    np.testing.assert_allclose(frames[1] - frames[0], 2 * change, atol=1e-6)
    words = ["--i", "sub-virus01_mode-2_desc-scores_particles.star", "--o", tmp_path / "high.star"]
    words += ["--select", "rlnParticleSelectZScore", "--minval", 1, "--maxval", 99]
    outside.relion(out / "sub-virus01/cryoem", "star_handler", *words)
    chosen = starfile.read(tmp_path / "high.star")["particles"].rlnImageName
    assert [int(name[:6]) for name in chosen] == list(scores.image[scores.mode_2 > 1]) != []

    atoms = read_atomic_model(f"{stem}desc-std_atoms.cif")
    values = table(f"{stem}desc-values_atoms.tsv")
    voxels = np.rint(atoms.positions / 7).astype(int)[:, ::-1]
    written = [site.atom.b_iso for site in atoms.structure[0].all()]
    assert np.corrcoef(written, mrcfile.read(f"{stem}desc-std_map.mrc")[*voxels.T])[0, 1] > 0.95
    assert np.corrcoef(written, values["std"])[0, 1] > 0.9999
    mean = mrcfile.read(f"{stem}desc-mean_map.mrc")
    assert mean[*voxels.T].mean() > 2 * mean[outside.voxel_radii(40, 7) < 100].mean()

    run += ("--set", "exclude=sub-lost")
    brainloom(*run)
    assert not [text for job in job_records(out) for text in job["warnings"]]
    assert "Cryo-EM" in (out / "report.html").read_text()
    assert not planned(brainloom(*run, "--", "--dry-run"))
    stack = star.with_name("sub-virus01_images.mrcs")
    stack.write_bytes(stack.read_bytes() + b"\0")
    assert planned(brainloom(*run, "--", "--dry-run"))["reconstruct_half"] == 2

    made = {"source": f"{stem}desc-all_model.npz", "images": 40, "box": 40, "pixel_size": 7}
    (tmp_path / "made.yaml").write_text(yaml.safe_dump({"simulation": {"particles": made}}))
    brainloom("simulate", tmp_path / "again", "--config", tmp_path / "made.yaml", "--cores", 1)
    folder = tmp_path / "again/sub-virus01/cryoem"
    assert mrcfile.read(folder / "sub-virus01_images.mrcs").var() == pytest.approx(1.5, abs=0.05)
    words = ["--i", star.name, "--o", tmp_path / "relion.mrc", "--sym", "I2", "--ctf"]
    outside.relion(folder, "reconstruct", *words)
    assert outside.fsc(mrcfile.read(tmp_path / "relion.mrc"), mean)[1:12].min() > 0.9


def test_check_reports_every_fault_at_once(data, tmp_path):
    files = [
        "aspire_sample/sample.mrcs",
        "cryodrgn_star/relion5.star",
        "cryodrgn_star/relion31.star",
    ]
    rows = [
        {"participant_id": number, "kind": "particles", "path": data / "cryoem" / file}
        for number, file in enumerate(files)
    ]
    check = ("check", write_sheet(tmp_path / "samples.tsv", rows), "--set", "cryoem.radius=400")
    output = brainloom(*check, "--set", "cryoem.symmetry=O", ok=False)
    assert all(fault in output for fault in ("no pixel size", "do not exist", "outside its box"))
    assert "'I4'" in brainloom(*check, "--set", "cryoem.symmetry=D13", ok=False)
