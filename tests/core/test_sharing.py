"""What a lab passes on: the report, the group's results, and the copy for sharing."""

import gzip
import re
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import yaml

from brainloom.config.loading import validate
from brainloom.io.privacy import PathHider
from brainloom.pipeline import registry
from brainloom.pipeline.draft import draft
from brainloom.pipeline.draft_config import FIRST_SETTINGS, short_config
from tests.support import brainloom, smooth_series, table, write_sheet

NAMES = [f"Zq{number}x" for number in range(70, 82)]


def contents(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """Series, volumes in MNI space and CIFTI maps, in the home of a user whose name has a space."""
    home = tmp_path_factory.mktemp("home") / "Erika Muster"
    rng = np.random.default_rng(0)
    home.mkdir()
    cortex = nib.cifti2.BrainModelAxis.from_surface(np.arange(5, 45), 50, "CortexLeft")
    rows = []
    for name in NAMES:
        np.savetxt(home / f"{name}.txt", smooth_series(rng))
        image = nib.Nifti1Image(rng.random((3, 4, 5), np.float32), np.eye(4))
        image.set_sform(np.eye(4), "mni")
        image.header["descrip"] = "Mustermann 1961"
        image.header["db_name"] = "Mustermann"
        nib.save(image, home / f"{name}.nii")
        values = np.r_[np.zeros(10), rng.random(30)][None]
        if name not in NAMES[:4]:
            values[0, -1] = np.nan
        dense = nib.Cifti2Image(values, (nib.cifti2.ScalarAxis(["Mustermann"]), cortex))
        dense.to_filename(home / f"{name}.dscalar.nii")
        rows.append({"participant_id": name, "kind": "timeseries", "path": f"{name}.txt", "tr": 2})
        for measure, ending in (("vbm", "nii"), ("depth", "dscalar.nii")):
            rows.append(
                {
                    "participant_id": name,
                    "kind": "map",
                    "path": f"{name}.{ending}",
                    "measure": measure,
                }
            )
    write_sheet(home / "samples.tsv", rows)
    ages = np.r_[np.nan, 20.125, rng.uniform(30, 50, 10)]
    people = {"participant_id": NAMES, "group": np.resize(["a", "b"], 12), "age": ages}
    write_sheet(home / "participants.tsv", people)
    write_sheet(home / "t.tsv", {"participant_id": NAMES, "f": rng.random(12), "note": "x"})
    config = {
        "analyses": ["topology", "statistics"],
        "features": {"tables": {"scores": "t.tsv"}},
        "contrasts": {"column": "group", "covariates": "age"},
        "statistics": {"permutations": 99, "measures": ["correlation", "vbm", "depth", "scores"]},
        "topology": {"permutations": 99},
    }
    (home / "config.yaml").write_text(yaml.safe_dump(config))
    brainloom("run", home, home / "out", "--config", home / "config.yaml")
    return home / "out"


def test_the_report_and_the_group_hold_no_path_and_no_result_a_header(output):
    assert "t.tsv hold no numbers" in (output / "report.html").read_text()
    for path in (path for path in output.rglob("*") if path.is_file()):
        assert b"Mustermann" not in contents(path), path
        if path.relative_to(output).parts[0] in ("group", "report.html", "report_figures"):
            assert b"Erika" not in contents(path) and b"Muster" not in contents(path), path


def test_the_copy_for_sharing_holds_the_results_and_nobody(output, tmp_path):
    brainloom("share", output, tmp_path / "copy")
    files = [path for path in (tmp_path / "copy").rglob("*") if path.is_file()]
    for path in files:
        for secret in (*NAMES, "Erika", "20.125", "each participant as a point"):
            assert secret.encode() not in contents(path), (path, secret)
    assert not [path for path in files if "participants" in path.name or path.suffix == ".npy"]
    name = "group/statistics/group_contrast-group_measure-vbm_tests.tsv"
    assert contents(tmp_path / "copy" / name) == contents(output / name)
    page = (tmp_path / "copy/report.html").read_text()
    assert "Contrast group, a minus b" in page and page.count("<figure>") >= 3
    pictures = set(re.findall(r"base64,([^\"]+)", page))
    assert pictures and pictures <= set(
        re.findall(r"base64,([^\"]+)", (output / "report.html").read_text())
    )
    assert "exists already" in brainloom("share", output, tmp_path / "copy", ok=False)


def test_a_place_that_few_people_have_is_shared_in_no_table_and_no_map(output, tmp_path):
    brainloom("share", output, tmp_path / "copy")
    name = "group/statistics/group_contrast-group_measure-depth_tests.tsv"
    private = table(output / name)
    assert (private.n < 5).sum() == 1
    shared = table(tmp_path / "copy" / name)
    pd.testing.assert_frame_equal(shared, private[private.n >= 5], check_dtype=False)
    maps = [path.name for path in (tmp_path / "copy").rglob("*_statmap.*")]
    assert maps and all("measure-vbm" in name for name in maps)


def test_maps_open_beside_their_inputs(output):
    stem = output / "group/statistics/group_contrast-group_measure"
    t, p = (
        nib.load(f"{stem}-vbm_stat-{stat}_statmap.nii.gz").header for stat in ("statistic", "pfwe")
    )
    assert (t["sform_code"], t["qform_code"]) == (4, 4)
    assert t.get_intent()[:2] == ("t test", (8,)) and p.get_intent()[0] == "p value"
    dense = nib.load(f"{stem}-depth_stat-p_statmap.dscalar.nii")
    assert dense.header.get_axis(1) == nib.load(
        output.parent / "Zq70x.dscalar.nii"
    ).header.get_axis(1)
    expected = table(f"{stem}-depth_tests.tsv").p.fillna(1)
    np.testing.assert_allclose(dense.dataobj[0, 10:], expected, rtol=1e-6)
    assert (dense.dataobj[0, :10] == 1).all()


def test_the_bids_validator_passes(output):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run([validator, output], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_only_paths_are_hidden():
    text = "1/s, n/a, and/or https://doi.org/10.1/x, group/features/*.tsv: /home/a b/c/d.tsv /x/y/z"
    hidden = "1/s, n/a, and/or https://doi.org/10.1/x, group/features/*.tsv: d.tsv z"
    assert PathHider(["/home/a b/c"]).text(text) == hidden


def test_init_finds_the_table_of_people_and_its_trs(tmp_path):
    (tmp_path / "study").mkdir()
    for number in range(4):
        np.savetxt(tmp_path / f"study/NYU_00{50001 + number}_rois.1D", np.eye(9, 3))
    people = {"SUB_ID": range(50001, 50005), "DX": [1, 2, 1, 2], "TR": [2, 2, 1.5, np.nan]}
    write_sheet(tmp_path / "study/cohort.tsv", people)
    write_sheet(tmp_path / "study/others.tsv", {"SUB_ID": range(9), "DX": 1})
    assert "Fill in its column tr" in " ".join(draft(str(tmp_path / "study"), tmp_path))
    config = (tmp_path / "config.yaml").read_text()
    assert yaml.safe_load(config)["participants"].endswith("cohort.tsv")
    assert len(config.splitlines()) < 25 and "meeg" not in config and '"column": "DX"' in config
    np.testing.assert_array_equal(table(tmp_path / "samples.tsv").tr, people["TR"])


@pytest.mark.parametrize("kind", FIRST_SETTINGS)
def test_each_line_of_a_drafted_config_can_be_switched_on(kind):
    model = registry.settings_model()
    text = short_config(model, {}, [kind], None)
    values = yaml.safe_load(text.replace("\n# ", "\n").replace("  # ", "  "))
    settings = validate(model, values, files_to_come=True)
    for name in FIRST_SETTINGS[kind]:
        section, key = name.split(".")
        assert key in settings.group(section).model_fields_set
