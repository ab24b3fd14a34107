import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from brainloom.dmri.scores import angular_correlation, dice
from brainloom.dmri.simulation import signal
from tests.dmri.scans import Real, phantom_scan, voxels, write_series
from tests.support import brainloom, planned, table, write_sheet


def config(folder, **sections):
    (folder / "config.yaml").write_text(json.dumps(sections))
    return "--config", folder / "config.yaml", "--cores", 1


def result(folder, subject, model, name):
    return voxels(
        folder / f"sub-{subject}/dwi/sub-{subject}_model-{model}_param-{name}_dwimap.nii.gz"
    )


def phantom(folder, name, shells, counts, rng):
    gradients = signal.protocol(shells, counts, 2)
    scan, anatomy, _ = phantom_scan(12, gradients, rng)
    stem = folder / f"sub-{name}/dwi/sub-{name}_desc-preproc_dwi"
    write_series(
        stem, 900 * scan.volume(scan.signals), gradients.bvals, gradients.directions, np.eye(4)
    )
    return {key: scan.volume(value) for key, value in signal.planted_maps(anatomy).items()}


def test_a_real_oblique_scan_gives_mrtrixs_fods_while_a_truncated_one_fails(data, tmp_path):
    real, out = Real(data, "mrtrix_msmt"), tmp_path / "out put"
    broken = tmp_path / "broken.nii.gz"
    broken.write_bytes((real.folder / "nifti/dwi.nii.gz").read_bytes()[:500_000])
    rows = [
        {"participant_id": "01", "kind": "dwi", "path": real.record.path},
        {"participant_id": "02", "kind": "dwi", "path": broken, **real.record.companions},
    ]
    sheet = write_sheet(tmp_path / "sheet.tsv", rows)
    assert "truncated" in brainloom("check", sheet, ok=False)
    assert "broken.nii.gz" in brainloom("run", sheet, out, "--cores", 1, ok=False)
    assert table(out / "status.tsv").status.tolist() == ["used", "failed"]
    white = real.reference("wm_eval_mask") > 0
    assert (
        angular_correlation(result(out, "01", "msmt", "fod"), real.reference("wm_fod"))[
            white
        ].mean()
        > 0.95
    )
    assert (
        np.abs(result(out, "01", "noddi", "odi") - real.reference("fit_ODI"))[white].mean() < 0.05
    )


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """Tissue from the user's labels on a long scan, and NODDI from simulation."""
    folder, rng = tmp_path_factory.mktemp("dmri"), np.random.default_rng(1)
    truth = {
        "a": phantom(folder / "in", "a", [1000, 2000], [24, 24], rng),
        "b": phantom(folder / "in", "b", [1000, 2000], [12, 12], rng),
    }
    nib.save(nib.Nifti1Image(truth["a"]["tissue"].astype(np.uint8), np.eye(4)), folder / "in/a.nii")
    options = config(
        folder,
        analyses=["microstructure", "tissue"],
        dmri={"directions": 24},
        microstructure={"estimate": "noddi", "source": "simulation", "epochs": 6, "samples": 4000},
        tissue={"labels": "in/{subject}.nii", "epochs": 8, "samples": 6000, "learning_rate": 0.01},
    )
    brainloom("run", folder / "in", folder / "out", *options)
    return folder, truth, options


def test_networks_recover_the_truth_of_a_short_scan_and_a_rerun_does_nothing(trained):
    folder, truth, options = trained
    out, unseen = folder / "out", truth["b"]
    assert dice(result(out, "b", "tissuenet", "tissue") == 3, unseen["tissue"] == 3) > 0.8
    inside = unseen["tissue"] > 0
    assert np.abs(result(out, "b", "noddinet", "fwf") - unseen["fwf"])[inside].mean() < 0.08
    origin = json.loads((out / "group/dwi/group_desc-tissue_model.json").read_text())["Origin"]
    assert origin["training"] == ["a"]
    assert "Dice of white matter" in (out / "report.html").read_text()
    assert not planned(brainloom("run", folder / "in", out, *options, "--", "--dry-run"))


def test_a_stored_model_serves_another_dataset_and_refuses_other_shells(trained, tmp_path, rng):
    folder = trained[0]
    shutil.copytree(folder / "in/sub-b", tmp_path / "in/sub-b")
    phantom(tmp_path / "in", "c", [1000, 3000], [12, 12], rng)
    model = {"noddi": str(folder / "out/group/dwi/group_desc-noddi_model.npz")}
    options = config(
        tmp_path, analyses=["microstructure"], microstructure={"estimate": "noddi", "model": model}
    )
    output = brainloom("run", tmp_path / "in", tmp_path / "out", *options, ok=False)
    assert "has the shells b = 1000, 3000, but the noddi model is for b = 1000, 2000" in output
    np.testing.assert_array_equal(
        *(result(f / "out", "b", "noddinet", "ndi") for f in (folder, tmp_path))
    )


@pytest.mark.slow
def test_corrections_bring_the_maps_nearer_the_truth(tmp_path, rng):
    gradients = signal.protocol([1000, 2000], [12, 12], 2)
    scan, anatomy, _ = phantom_scan(20, gradients, rng, snr=12)
    values = 900 * np.pad(scan.volume(scan.signals), [(3, 3)] * 3 + [(0, 0)])
    values[..., 8:14] = np.roll(values[..., 8:14], 1, axis=1)
    stem = tmp_path / "in/sub-a/dwi/sub-a_dwi"
    write_series(stem, values, gradients.bvals, gradients.directions, np.diag([2, 2, 2, 1.0]))
    truth, errors = scan.volume(signal.planted_maps(anatomy)["fwf"])[scan.mask], []
    for on in (False, True):
        corrections = dict.fromkeys(("denoise", "gibbs", "motion"), on)
        options = config(tmp_path, dmri=corrections, dmri_reference={"models": "noddi"})
        brainloom("run", tmp_path / "in", tmp_path / "out", *options)
        found = result(tmp_path / "out", "a", "noddi", "fwf")[3:-3, 3:-3, 3:-3][scan.mask]
        errors.append(np.abs(found - truth).mean())
    assert errors[1] < 0.8 * errors[0]
    assert voxels(tmp_path / "out/sub-a/dwi/sub-a_desc-preproc_dwi.nii.gz").shape == values.shape
