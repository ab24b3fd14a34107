import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from brainloom.dmri.scores import angular_correlation, dice
from brainloom.dmri.simulation import signal, tissue
from tests.dmri.scans import Real, known_bundles, phantom_scan, voxels, write_series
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
    real = Real(data, "mrtrix_msmt")
    out = tmp_path / "out put"
    broken = tmp_path / "broken.nii.gz"
    broken.write_bytes((real.folder / "nifti/dwi.nii.gz").read_bytes()[:500_000])
    rows = [
        {"participant_id": "01", "kind": "dwi", "path": real.record.path},
        {"participant_id": "02", "kind": "dwi", "path": broken, **real.record.companions},
    ]
    sheet = write_sheet(tmp_path / "sheet.tsv", rows)
    assert "truncated" in brainloom("check", sheet, ok=False)
    # MRtrix and AMICO leave the noise floor in.
    options = config(tmp_path, dmri={"noise_floor": False})
    assert "broken.nii.gz" in brainloom("run", sheet, out, *options, ok=False)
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
    folder = tmp_path_factory.mktemp("dmri")
    rng = np.random.default_rng(1)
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
    out = folder / "out"
    unseen = truth["b"]
    assert dice(result(out, "b", "tissuenet", "tissue") == 3, unseen["tissue"] == 3) > 0.8
    inside = unseen["tissue"] > 0
    assert np.abs(result(out, "b", "noddinet", "fwf") - unseen["fwf"])[inside].mean() < 0.08
    origin = json.loads((out / "group/dwi/group_desc-tissue_model.json").read_text())["Origin"]
    assert origin["training"] == ["a"]
    assert table(out / "group/dwi/group_desc-microstructure_verdict.tsv").scans.tolist() == [2]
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
    truth = scan.volume(signal.planted_maps(anatomy)["fwf"])[scan.mask]
    errors = []
    for on in (False, True):
        corrections = dict.fromkeys(("denoise", "gibbs", "motion"), on)
        options = config(tmp_path, dmri=corrections, dmri_reference={"models": "noddi"})
        brainloom("run", tmp_path / "in", tmp_path / "out", *options)
        found = result(tmp_path / "out", "a", "noddi", "fwf")[3:-3, 3:-3, 3:-3][scan.mask]
        errors.append(np.abs(found - truth).mean())
    assert errors[1] < 0.8 * errors[0]
    assert voxels(tmp_path / "out/sub-a/dwi/sub-a_desc-preproc_dwi.nii.gz").shape == values.shape


def test_six_directions_and_a_blank_volume_give_tensor_measures(tmp_path, rng):
    gradients = signal.protocol([1000], [6], 2)
    scan = phantom_scan(12, gradients, rng, snr=100)[0]
    values = 900 * scan.volume(scan.signals)
    values[..., 0] = 0
    write_series(
        tmp_path / "in/sub-a/dwi/sub-a_desc-preproc_dwi",
        values,
        gradients.bvals,
        gradients.directions,
        np.eye(4),
    )
    labels = scan.volume(tissue.sectors(scan.mask)).astype(np.uint8)
    nib.save(nib.Nifti1Image(labels, np.eye(4)), tmp_path / "in/a.nii")
    options = config(
        tmp_path,
        analyses=["features"],
        dmri={"labels": "in/{subject}.nii"},
        features={"measures": ["md"]},
    )
    assert "blank in volume 0" in brainloom("run", tmp_path / "in", tmp_path / "out", *options)
    row = table(tmp_path / "out/group/features/group_measure-md_features.tsv").iloc[0]
    md = result(tmp_path / "out", "a", "tensor", "md")
    assert row["3"] == pytest.approx(md[labels == 3].mean(), rel=1e-5)
    assert row["brain_mask"] == pytest.approx(md[scan.mask].mean(), rel=1e-5)
    assert (
        0.4 < np.percentile(md[scan.mask], 25) < 1.2
        and 2.7 < np.percentile(md[scan.mask], 99) < 3.3
    )


@pytest.mark.slow
def test_maps_and_connectomes_reach_the_group_analyses(tmp_path, rng):
    """Twins with single-shell scans. Half of the pairs have a cut in the arc from region 5 to 6."""
    gradients = signal.protocol([1500], [24], 2)
    people = []
    for number in range(12):
        scan, labels = known_bundles(gradients, rng)
        values = scan.volume(scan.signals)
        name = f"{number:02d}"
        pair = number // 2
        if pair % 2:
            values[10:16, 18:, 7:] = values[20:, :8, :7][:, :, :1].mean(
                axis=(0, 1, 2)
            ) + rng.normal(0, 40, (6, 8, 7, 26))
        stem = tmp_path / f"in/sub-{name}/dwi/sub-{name}_desc-preproc_dwi"
        write_series(stem, values, gradients.bvals, gradients.directions, scan.affine)
        people.append(
            {
                "participant_id": f"sub-{name}",
                "group": "ab"[pair % 2],
                "family": pair,
                "zygosity": "MZ" if pair < 3 else "DZ",
            }
        )
    write_sheet(tmp_path / "in/participants.tsv", people)
    nib.save(nib.Nifti1Image(labels, scan.affine), tmp_path / "labels.nii")
    options = config(
        tmp_path,
        analyses=["statistics", "topology", "twins"],
        dmri={"labels": "labels.nii"},
        tractography={"seeds_per_voxel": 0.5},
        contrasts={"cut": {"column": "group", "levels": ["b", "a"]}},
        statistics={"measures": ["connectome", "fa"]},
        topology={"matrix": "connectome"},
        twins={"matrix": "connectome"},
    )
    brainloom("run", tmp_path / "in", tmp_path / "out", *options)
    folder = tmp_path / "out/group/statistics"
    edges, regions = (
        table(folder / f"group_contrast-cut_measure-{name}_tests.tsv")
        for name in ("connectome", "fa")
    )
    worst = edges.loc[edges.statistic.idxmin()]
    assert (worst.source, worst.target) == (5, 6) and worst.p_fwe < 0.05 and len(regions) == 9
    assert all(
        list((tmp_path / "out/group" / name).glob("*.tsv")) for name in ("topology", "twins")
    )


@pytest.mark.slow
def test_tasks_that_would_learn_the_same_weights_train_once(tmp_path, rng):
    phantom(tmp_path / "in", "a", [1000, 2000], [12, 18], rng)
    options = config(
        tmp_path, analyses=["microstructure"], microstructure={"epochs": 1, "samples": 512}
    )
    brainloom("run", tmp_path / "in", tmp_path / "out", *options)
    folder = tmp_path / "out/group/dwi"
    sources = json.loads((folder / "group_desc-smt_model.json").read_text())["Sources"]
    assert "group/dwi/group_desc-noddi_model.npz" in sources
    sidecar = tmp_path / "out/sub-a/dwi/sub-a_model-smtnet_param-intra_dwimap.json"
    assert json.loads(sidecar.read_text())["Network"] == "completion"
