from pathlib import Path

import numpy as np
import pytest

from brainloom.areas.fmri.censoring import read_outliers
from brainloom.areas.fmri.cleaning import clean_run
from brainloom.areas.fmri.layout import layout
from brainloom.areas.fmri.loading import Regional
from brainloom.areas.fmri.settings import FmriSettings
from brainloom.errors import InputError
from brainloom.pipeline.planning import make_plan


def plan_of(folder, names, atlas="atlas.nii.gz", exclude=(), **fmri):
    for name in [*(f"tree/{name}" for name in names), *([atlas] if atlas else [])]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    fmri |= {"atlas": str(folder / atlas)} if atlas else {}
    return make_plan({"input": str(folder / "tree"), "fmri": fmri, "exclude": list(exclude)})


def listed(data, name):
    return (data / "fmri/layouts" / f"{name}.files.txt").read_text().split()


def names_of(record):
    return {role: Path(path).name for role, path in record.companions.items()}


def test_fmriprep_gives_each_run_once_with_its_own_files(data, tmp_path):
    names = listed(data, "ds000001-fmriprep")
    records = plan_of(tmp_path, names).records("bold")
    assert len(records) == sum(n.endswith("res-2_desc-preproc_bold.nii.gz") for n in names) == 12
    for record in records:
        stem = Path(record.path).name.removesuffix("_desc-preproc_bold.nii.gz")
        assert names_of(record) == {
            "mask": f"{stem}_desc-brain_mask.nii.gz",
            "confounds": f"{record.name()}_desc-confounds_timeseries.tsv",
        }
        assert [Path(path).name for path in record.sidecars] == [f"{stem}_desc-preproc_bold.json"]


def test_the_atlas_or_the_user_chooses_the_space(data, tmp_path):
    names = listed(data, "ds000001-fmriprep")
    runs = layout(plan_of(tmp_path, names, "lh.aparc.annot")).runs
    assert len(runs) == 12
    assert {
        tuple(r.entities["hemi"] + r.entities["space"] for r in run) for run in runs.values()
    } == {("Lfsaverage5", "Rfsaverage5")}
    chosen = plan_of(tmp_path, names, space="MNI152NLin6Asym").records("bold")
    assert len(chosen) == 12 and all("AROMA" in record.path for record in chosen)
    with pytest.raises(InputError, match="fmri.space.*Found: MNI152NLin2009cAsym"):
        plan_of(tmp_path, names, space="MNI")


def test_raw_bids_with_visits_tasks_and_inherited_sidecars(data, tmp_path):
    plan = plan_of(
        tmp_path / "a", listed(data, "ds114"), task="linebisection", exclude=["sub-01_ses-test"]
    )
    assert len(plan.records("bold")) == 19
    assert Path(plan.records("bold")[0].sidecars[0]).name == "task-linebisection_bold.json"
    assert set(layout(plan).groups) == {
        f"{s}_task-linebisection" for s in ("", "_ses-test", "_ses-retest")
    }
    assert "raw BIDS" in plan.notes[0]
    plan = plan_of(
        tmp_path / "b",
        listed(data, "7t_trt"),
        select={"acq": "fullbrain"},
        exclude=["sub-02_run-01"],
    )
    recordings = layout(plan).recordings
    assert (
        len(recordings["01", "_ses-1_task-rest"]),
        len(recordings["02", "_ses-1_task-rest"]),
    ) == (2, 1)


def test_old_fmriprep_names(tmp_path):
    stem = "sub-1/func/sub-1_task-rest_bold_"
    ends = ["space-MNI_preproc.nii.gz", "space-MNI_brainmask.nii.gz", "confounds.tsv"]
    ends += ["space-T1w_preproc.nii.gz", "space-MNI_variant-smoothAROMAnonaggr_preproc.nii.gz"]
    ends += ["space-fsaverage5.L.func.gii", "space-fsaverage5.R.func.gii"]
    (record,) = plan_of(tmp_path, [stem + end for end in ends]).records("bold")
    assert record.path.endswith(ends[0])
    assert record.companions["mask"].endswith(ends[1]) and record.companions["confounds"].endswith(
        ends[2]
    )
    assert len(plan_of(tmp_path, [], "a.label.gii").records("bold")) == 2


def test_two_standard_spaces_are_not_guessed_between(tmp_path):
    names = [f"sub-1/func/sub-1_task-a_space-{space}_desc-preproc_bold.nii.gz" for space in "AB"]
    with pytest.raises(InputError, match=r"\(A, B\).*fmri.space"):
        plan_of(tmp_path, names)


def test_xcpd_with_removed_frames(tmp_path, rng):
    names = [
        f"sub-1/func/sub-1_task-rest{run}_{end}"
        for run in ("", "_run-1", "_run-2")
        for end in (
            "outliers.tsv",
            "space-fsLR_den-91k_desc-denoised_bold.dtseries.nii",
            "space-fsLR_den-91k_desc-denoised_bold.json",
            "space-fsLR_seg-Gordon_stat-mean_timeseries.tsv",
            "space-fsLR_seg-Gordon_den-91k_stat-mean_timeseries.ptseries.nii",
            "space-fsLR_seg-Glasser_stat-mean_timeseries.tsv",
        )
    ]
    with pytest.raises(InputError, match="Glasser, Gordon.*fmri.select.seg"):
        plan_of(tmp_path, names, None)
    first, second = plan_of(tmp_path, names, None, select={"seg": "Gordon"}).records(
        "timeseries", "bold"
    )
    assert first.path.endswith("run-1_space-fsLR_seg-Gordon_stat-mean_timeseries.tsv")
    assert second.sidecars[0].endswith("run-2_space-fsLR_den-91k_desc-denoised_bold.json")
    Path(first.companions["outliers"]).write_text(
        "framewise_displacement\n" + "0\n" * 9 + "1\n" + "0\n" * 21
    )
    Path(first.sidecars[0]).write_text("{}")
    result = clean_run(first, Regional(rng.normal(size=(30, 2)), ["a", "b"], 2), FmriSettings())
    assert np.flatnonzero(np.isnan(result.values[:, 0])).tolist() == [9]


def test_hcp(tmp_path):
    names = [
        f"{subject}/MNINonLinear/Results/{run}/{name}"
        for subject, runs in (
            ("100307", ["rfMRI_REST1_LR", "rfMRI_REST1_RL"]),
            ("100408", ["rfMRI_REST2_LR"]),
        )
        for run in runs
        for name in (
            *(f"{run}{end}" for end in (".nii.gz", "_hp2000_clean.nii.gz", "_SBRef.nii.gz")),
            *(f"{run}_Atlas{end}.dtseries.nii" for end in ("", "_MSMAll", "_MSMAll_hp2000_clean")),
            "Movement_Regressors.txt",
        )
    ]
    records = plan_of(tmp_path, names, "a.dlabel.nii").records("bold")
    assert [record.name() for record in records] == [
        "sub-100307_task-rest_dir-LR_run-1",
        "sub-100307_task-rest_dir-RL_run-1",
        "sub-100408_task-rest_dir-LR_run-2",
    ]
    assert all(
        r.path.endswith("MSMAll_hp2000_clean.dtseries.nii") and r.companions for r in records
    )
    assert plan_of(tmp_path, []).records("bold")[0].path.endswith("LR_hp2000_clean.nii.gz")


@pytest.mark.parametrize("name", ["run.star", "bold.nii.gz", "raw.EDF", "series.1D"])
def test_a_data_file_is_not_taken_for_a_sheet(tmp_path, name):
    (tmp_path / name).write_text("a b\n1 2 3\n")
    with pytest.raises(InputError, match="is a data file.*List it in a sheet"):
        make_plan({"input": str(tmp_path / name)})


@pytest.mark.parametrize("clean", ["hp0_clean", "hp2000_clean_rclean_tclean"])
def test_the_cleaned_run_of_any_hcp_release_wins(tmp_path, clean):
    runs = {"a": ("rfMRI_REST1_AP", clean), "b": ("rfMRI_REST1a_AP", clean)}
    runs["c"] = ("tfMRI_WM_LR", "hp0_clean_rclean")
    names = [
        f"{who}/MNINonLinear/Results/{run}/{run}_Atlas{end}.dtseries.nii"
        for who, (run, best) in runs.items()
        for end in ("", "_MSMAll", f"_MSMAll_{best}")
    ]
    plan = plan_of(tmp_path, names, "a.dlabel.nii")
    assert [r.path for r in plan.records("bold")] == [f"{tmp_path}/tree/{n}" for n in names[2::3]]
    assert not plan.notes


def test_combined_echoes_win_and_a_single_one_is_questioned(tmp_path):
    parts = ("echo-1", "echo-2", "space-MNI152NLin6Asym")
    names = [f"sub-1/func/sub-1_task-a_{part}_desc-preproc_bold.nii.gz" for part in parts]
    plan = plan_of(tmp_path, names)
    assert [r.entities.get("echo") for r in plan.records("bold")] == [None] and not plan.notes
    assert "own space" in plan_of(tmp_path, [], select={"echo": 2}).notes[0]


def test_the_space_in_the_name_of_the_atlas(tmp_path):
    spaces = ("T1w", "MNI152NLin6Asym", "MNI152NLin2009cAsym", "MNIInfant")
    names = [f"sub-1/func/sub-1_task-a_space-{one}_desc-preproc_bold.nii.gz" for one in spaces]
    atlas = "tpl-MNI152NLin6Asym_dseg.nii.gz"
    plan = plan_of(tmp_path, names, atlas)
    assert [r.entities["space"] for r in plan.records("bold")] == [spaces[1]] and not plan.notes
    assert "regions are off" in plan_of(tmp_path, [], atlas, space=spaces[2]).notes[0]
    for space in spaces[::3]:
        with pytest.raises(InputError, match=f"space-{space}, but .* is in MNI152NLin6Asym"):
            plan_of(tmp_path, [], atlas, space=space)


def test_xcpd_censors_for_every_reason(tmp_path):
    (tmp_path / "o.tsv").write_text("framewise_displacement\tdenoising\n1\t1\n0\t1\n0\t0\n")
    assert read_outliers(tmp_path / "o.tsv").tolist() == [True, True, False]
