import json
import shutil

import numpy as np
import pytest
import yaml
from nilearn.maskers import NiftiLabelsMasker

from tests.fmri.reference import every_pair
from tests.support import (
    ROOT,
    brainloom,
    matrix,
    planned,
    smooth_series,
    snakemake,
    table,
    write_sheet,
)

ONLY = ("--analysis", "connectivity")
GROUP = {
    "fmri_quality",
    "test_leads",
    "group_connectivity",
    "report_fmri_quality",
    "report_connectivity",
}
NAMES = ["<b>", "=1+1", "$(x)", "é $a$"]


def save(path, values):
    np.savetxt(path, values, delimiter="\t", header="\t".join(NAMES), comments="", encoding="utf-8")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Two visits for one subject, and a constant region for the other."""
    folder = tmp_path_factory.mktemp("cohort") / 'l\'étude "2" $x'
    folder.mkdir()
    rng = np.random.default_rng(1)
    rows = [("007", "a"), ("007", "b"), ("sub-010", "a")]
    series = [smooth_series(rng, frames, 4) for frames in (90, 80, 70)]
    series[2][:, 3] = 1
    for index, values in enumerate(series):
        save(folder / f"{index}.tsv", values)
    rows = [
        {
            "participant_id": name,
            "session": visit,
            "kind": "timeseries",
            "path": f"{i}.tsv",
            "tr": 3,
        }
        for i, (name, visit) in enumerate(rows)
    ]
    sheet = write_sheet(folder / "sheet.tsv", rows)
    brainloom("run", sheet, folder / "out", *ONLY)
    return folder, rows, series


def test_matrices_group_means_and_report(cohort):
    folder, _, series = cohort
    strength, duration = every_pair([series[0] - series[0].mean(axis=0)], 5)
    stem = folder / "out/sub-007/func/sub-007_ses-a_stat"
    np.testing.assert_allclose(matrix(f"{stem}-pcorr_relmat.tsv"), strength, atol=1e-10)
    np.testing.assert_array_equal(matrix(f"{stem}-duration_relmat.tsv"), 3 * duration)
    assert list(matrix(f"{stem}-skew_relmat.tsv").index) == ["<b>", "'=1+1", "$(x)", "é $a$"]
    own = (np.corrcoef(series[0].T) + np.corrcoef(series[1].T)) / 2
    expected = own.copy()
    expected[:3, :3] = (own[:3, :3] + np.corrcoef(series[2][:, :3].T)) / 2
    group = folder / "out/group/func"
    np.testing.assert_allclose(
        matrix(group / "group_stat-correlation_relmat.tsv"), expected, atol=1e-10
    )
    assert matrix(group / "group_stat-count_relmat.tsv").iloc[0].tolist() == [2, 2, 2, 1]
    assert "n/a" in (folder / "out/sub-010/func/sub-010_ses-a_stat-pcorr_relmat.tsv").read_text()
    with open(f"{stem}-pcorr_relmat.json") as stream:
        assert json.load(stream)["Settings"]["max_duration"] == 15
    page = (folder / "out/report.html").read_text()
    assert "are n/a: é $a$" in page and "up to 15 s was chosen by AIC" in page
    assert "&lt;b&gt;" in page and "<b>" not in page and "://" not in page
    assert set(table(folder / "out/status.tsv").status) == {"used"}


def test_a_second_run_does_nothing_either_way(cohort):
    folder = cohort[0]
    assert "Nothing to be done" in brainloom("run", "sheet.tsv", "out", *ONLY, cwd=folder)
    config = folder / "out/effective_config.yaml"
    assert "Nothing to be done" in snakemake("--configfile", config, "--cores", "1")


def test_snakemakes_own_report_does_not_replace_ours(cohort, tmp_path):
    out = cohort[0] / "out"
    ours = (out / "report.html").read_bytes()
    options = ("--snakefile", ROOT / "Snakefile", "--configfile", out / "effective_config.yaml")
    snakemake(*options, "--report", cwd=tmp_path)
    assert "estimate_connectivity" in (tmp_path / "report.html").read_text()
    assert (out / "report.html").read_bytes() == ours


def test_a_changed_duration_redoes_connectivity_but_not_preprocessing(cohort):
    folder = cohort[0]
    change = ("--set", "connectivity.max_duration=9")
    jobs = planned(
        brainloom("run", folder / "sheet.tsv", folder / "out", *ONLY, *change, "--", "-n")
    )
    assert jobs["estimate_connectivity"] == 3
    following = {"group_connectivity", "report_connectivity", "report", "describe_dataset", "all"}
    assert set(jobs) == {"estimate_connectivity", "test_leads", *following}


def test_a_new_subject_redoes_no_other(cohort):
    folder, rows, series = cohort
    save(folder / "new.tsv", series[0][::-1])
    added = {**rows[0], "participant_id": "001", "path": "new.tsv"}
    sheet = write_sheet(folder / "more.tsv", [added, *rows])
    jobs = planned(brainloom("run", sheet, folder / "out", *ONLY, "--", "--dry-run"))
    assert (jobs["clean_series"], jobs["estimate_connectivity"]) == (1, 1)
    assert set(jobs) > GROUP


def test_bad_subjects_do_not_stop_the_others(tmp_path, rng):
    """With plain Snakemake, and without --keep-going."""
    for name in ("good", "cut"):
        save(tmp_path / f"{name}.tsv", smooth_series(rng, 60, 4))
    (tmp_path / "cut.tsv").write_bytes((tmp_path / "cut.tsv").read_bytes()[:-60])
    rows = [
        {"participant_id": n, "kind": "timeseries", "path": f"{n}.tsv"}
        for n in ("cut", "good", "lost")
    ]
    write_sheet(tmp_path / "sheet.tsv", rows)
    out = tmp_path / "out"
    config = tmp_path / "config.yaml"
    settings = {
        "input": "sheet.tsv",
        "output": str(out),
        "analyses": "connectivity",
        "fmri": {"tr": 2},
    }
    config.write_text(yaml.safe_dump(settings))
    said = snakemake("--configfile", config, "--cores", "1", ok=False)
    assert "cut.tsv: line 61" in said and "lost.tsv: does not exist" in said
    assert table(out / "status.tsv").status.tolist() == ["failed", "used", "failed"]
    assert (out / "sub-good/func/sub-good_stat-pcorr_relmat.tsv").exists()
    assert not list(out.glob("group/*/*")) and not list(out.glob("sub-cut/*/*"))
    assert "This run is incomplete" in (out / "report.html").read_text()


def test_a_wrong_number_of_regions_holds_back_the_group(tmp_path, rng):
    for index, regions in enumerate((5, 4, 5)):
        np.save(tmp_path / f"{index}.npy", smooth_series(rng, 60, regions))
    rows = [
        {"participant_id": i, "kind": "timeseries", "path": f"{i}.npy", "tr": 2} for i in range(3)
    ]
    said = brainloom(
        "run", write_sheet(tmp_path / "s.tsv", rows), tmp_path / "out", *ONLY, ok=False
    )
    assert "1.npy: has 4 regions where" in said and len(said.splitlines()) < 15
    assert table(tmp_path / "out/status.tsv").status.tolist() == ["used", "failed", "used"]
    assert not list(tmp_path.glob("out/group/*/*relmat*"))


def test_real_regions_by_time_files_stop_the_run(data, tmp_path):
    brainloom("init", data / "fmri/cni_adhd_rest", cwd=tmp_path)
    assert len(table(tmp_path / "samples.tsv")) == 60
    said = brainloom("run", "samples.tsv", "out", "--set", "fmri.tr=2.5", cwd=tmp_path, ok=False)
    assert "regions x time" in said and "fmri.orientation" in said
    settings = (
        "--config",
        "config.yaml",
        "--set",
        "fmri.tr=2.5",
        "fmri.orientation=regions_by_time",
    )
    assert "No problems" in brainloom("check", "samples.tsv", *settings, cwd=tmp_path)


@pytest.mark.filterwarnings("ignore")
def test_haxby_images_with_a_quality_rule(data, tmp_path):
    folder = data / "fmri/haxby_bold"
    shaken = np.loadtxt(folder / "task001_run002/bold_moest.txt")
    shaken[::2, 3] += 1
    np.savetxt(tmp_path / "2.txt", shaken)
    shutil.copyfile(folder / "task001_run001/bold_moest.txt", tmp_path / "1.txt")
    images = {run: folder / f"task001_run00{run}/bold_25mm.nii.gz" for run in (1, 2)}
    rows = [
        {"participant_id": n, "kind": "bold", "path": images[n], "confounds": f"{n}.txt"}
        for n in images
    ]
    atlas = folder / "masks_25mm/hoc.nii.gz"
    settings = [
        f"atlas={atlas}",
        "motion_format=fsl",
        "confounds=6P",
        "max_mean_fd=0.5",
        "low_pass=0.1",
    ]
    sheet = write_sheet(tmp_path / "sheet.tsv", rows)
    out = tmp_path / "out"
    brainloom("run", sheet, out, *ONLY, "--set", *(f"fmri.{one}" for one in settings))
    masker = NiftiLabelsMasker(
        atlas, detrend=True, high_pass=0.008, low_pass=0.1, t_r=2.5, dtype="float64"
    )
    expected = masker.fit_transform(images[1], confounds=np.loadtxt(tmp_path / "1.txt"))
    np.testing.assert_allclose(
        table(out / "sub-1/func/sub-1_desc-clean_timeseries.tsv"), expected, atol=1e-5
    )
    group = matrix(out / "group/func/group_stat-correlation_relmat.tsv")
    np.testing.assert_allclose(group, np.corrcoef(expected.T), atol=1e-6)
    assert table(out / "status.tsv").status.tolist() == ["used", "excluded"]
    page = (out / "report.html").read_text()
    assert "sub-2 is excluded: mean displacement" in page and "low-pass 0.1 Hz" in page


def test_an_image_without_a_tr_asks_for_one(data, tmp_path):
    image = data / "fmri/fsl_filtered_func/filtered_func_data.nii.gz"
    sheet = write_sheet(tmp_path / "s.tsv", [{"participant_id": 1, "kind": "bold", "path": image}])
    said = brainloom("run", sheet, tmp_path / "out", ok=False)
    assert "filtered_func_data.nii.gz" in said and "Give the TR" in said and "fmri.atlas" in said


def test_a_new_report_takes_the_old_ones_figures_for_its_own(cohort, tmp_path):
    folder = cohort[0]
    out = shutil.copytree(folder / "out", tmp_path / "copy")
    assert "set-aside" not in brainloom("run", folder / "sheet.tsv", out, *ONLY)
    assert list(out.glob("report_figures/*.svg")) and not (out / "set-aside").exists()


@pytest.mark.parametrize(("measure", "is_described"), [("pcorr", True), ("correlation", False)])
def test_a_tested_measure_brings_the_methods_of_its_estimator(tmp_path, rng, measure, is_described):
    rows = []
    for number in range(6):
        np.savetxt(tmp_path / f"{number}.txt", smooth_series(rng))
        rows.append({"participant_id": number, "kind": "timeseries", "path": f"{number}.txt"})
    sheet = write_sheet(tmp_path / "sheet.tsv", rows)
    settings = ["fmri.tr=2", "contrasts.mean=true", f"statistics.measures={measure}"]
    options = [word for setting in settings for word in ("--set", setting)]
    said = brainloom(
        "run", sheet, tmp_path / "out", "--analysis", "statistics", *options, "--", "-n"
    )
    assert ("report_connectivity" in planned(said)) == is_described
