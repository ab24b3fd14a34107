import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn import signal
from nilearn.interfaces.fmriprep import load_confounds
from nilearn.maskers import NiftiLabelsMasker

from brainloom.areas.fmri.atlas import read_atlas
from brainloom.areas.fmri.cleaning import clean_run
from brainloom.areas.fmri.confounds import read_confounds
from brainloom.areas.fmri.loading import Regional
from brainloom.areas.fmri.parcellation import open_run, parcellate
from brainloom.areas.fmri.settings import FmriSettings
from brainloom.errors import DataWarning, InputError
from brainloom.fmri import cleaning, confounds
from brainloom.io.records import Record
from tests.support import smooth_series

pytestmark = pytest.mark.filterwarnings("ignore")


def means_of(paths, atlas, tr=2.0, labels=None, coverage=0.0, **fields):
    paths = paths if isinstance(paths, list) else [paths]
    records = [Record("01", "bold", str(path), **fields) for path in paths]
    atlas = read_atlas(atlas if isinstance(atlas, list) else [atlas], labels)
    return *parcellate(records, open_run(records, tr)[0], atlas, coverage), atlas.names


@pytest.mark.parametrize(
    "options",
    [
        {"detrend": False},
        {"detrend": True},
        {"detrend": True, "high_pass": 0.01},
        {"detrend": True, "high_pass": 0.01, "low_pass": 0.1},
        {"detrend": False, "low_pass": 0.08},
    ],
)
def test_haxby_equals_nilearn(data, options):
    folder = data / "fmri/haxby_bold"
    image = folder / "task001_run001/bold_25mm.nii.gz"
    atlas = folder / "masks_25mm/hoc.nii.gz"
    motion = np.loadtxt(folder / "task001_run001/bold_moest.txt")
    precise = nib.Nifti1Image(nib.load(image).get_fdata(), nib.load(image).affine)
    expected = NiftiLabelsMasker(atlas, standardize=None).fit_transform(precise)
    means = means_of(image, atlas, 2.5)[0]
    np.testing.assert_allclose(means, expected, atol=1e-5, rtol=0)
    expected = signal.clean(
        expected,
        confounds=motion,
        t_r=2.5,
        standardize=None,
        **options,
    )
    cleaned = cleaning.clean(means, 2.5, confounds=motion, **options)
    np.testing.assert_allclose(cleaned, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize("options", [{"detrend": True}, {"detrend": True, "high_pass": 0.01}])
def test_censored_frames_leave_no_trace(rng, options):
    series = smooth_series(rng)
    kept = ~np.isin(np.arange(120), [0, 10, 109, 119])
    spoilt = np.where(kept[:, None], series, 1e6)
    np.testing.assert_array_equal(
        cleaning.clean(series, 2, kept=kept, **options),
        cleaning.clean(spoilt, 2, kept=kept, **options),
    )


def test_fsaverage5_equals_nilearn(data):
    folder = data / "fmri/surface_rest_fsaverage5"
    (image,) = folder.glob("*.mgz")
    (table,) = folder.glob("*confounds.txt")
    means, coverage, names = means_of(image, folder / "aparc_fsa5.csv", 1.4)
    labels = np.loadtxt(folder / "aparc_fsa5.csv")[:10242]
    volume = nib.Nifti1Image(nib.load(image).get_fdata(), np.eye(4))
    atlas = nib.Nifti1Image(labels.astype(np.int16)[:, None, None], np.eye(4))
    expected = NiftiLabelsMasker(atlas, standardize=None).fit_transform(volume)
    left = np.array([int(name) <= 35 for name in names])
    alive = coverage[left] > 0
    np.testing.assert_allclose(means[:, left][:, alive], expected[:, alive], atol=1e-5, rtol=0)
    assert alive.sum() >= 34 and np.isnan(means[:, ~left]).all()
    options = {"detrend": True, "high_pass": 0.01, "confounds": np.loadtxt(table)}
    np.testing.assert_allclose(
        cleaning.clean(means, 1.4, **options)[:, left][:, alive],
        signal.clean(expected[:, alive], t_r=1.4, standardize=None, **options),
        atol=1e-5,
    )


@pytest.mark.parametrize("name", ["aal.nii.gz", "aal_mask_pad.nii.gz"])
def test_an_atlas_on_another_grid_equals_nilearn(data, tmp_path, rng, name):
    folder = data / "fmri/atlases_volume"
    affine = nib.affines.from_matvec(np.diag([-4.0, 4, 4]), [90.3, -126.2, -72.1])
    image = nib.Nifti1Image(rng.standard_normal((46, 55, 46, 4)), affine)
    image.to_filename(tmp_path / "bold.nii")
    means, _, names = means_of(tmp_path / "bold.nii", folder / name, labels=folder / "aal.nii.txt")
    expected = NiftiLabelsMasker(folder / name, standardize=None).fit_transform(image)
    np.testing.assert_allclose(means, expected, atol=1e-10)
    assert (len(names), names[0], names[-1]) == (116, "Precentral_L", "Vermis_10")


def test_coverage_counts_the_field_of_view_the_mask_and_dead_voxels(tmp_path, rng):
    labels = np.repeat([1, 2, 3, 4, 5], 4).reshape(20, 1, 1) * np.ones((1, 2, 1), dtype=np.int16)
    nib.save(nib.Nifti1Image(labels.astype(np.int16), np.eye(4)), tmp_path / "atlas.nii")
    values = rng.standard_normal((15, 2, 1, 30))
    values[0] = 0
    values[4, 0, 0, 17] = np.nan
    nib.save(nib.Nifti1Image(values, np.eye(4)), tmp_path / "bold.nii.gz")
    mask = np.ones((15, 2, 1), dtype=np.uint8)
    mask[8:11] = 0
    flipped = nib.affines.from_matvec(np.diag([-1.0, 1, 1]), [14, 0, 0])
    nib.save(nib.Nifti1Image(mask[::-1], flipped), tmp_path / "mask.nii")
    companions = {"mask": str(tmp_path / "mask.nii")}
    means, coverage, _ = means_of(
        tmp_path / "bold.nii.gz", tmp_path / "atlas.nii", coverage=0.5, companions=companions
    )
    np.testing.assert_allclose(coverage, [0.75, 0.875, 0.25, 0.75, 0])
    assert np.isnan(means).all(axis=0).tolist() == [False, False, True, False, True]
    np.testing.assert_allclose(means[:, 1], values[4:8].reshape(8, 30)[1:].mean(axis=0))


def test_hcp_dlabel_files_open_and_meet_other_layouts(data):
    gordon = data / "fmri/cifti/Gordon333.32k_fs_LR.dlabel.nii"
    desikan = data / "surfaces/fslr32k_group/cvs_avg35_inMNI152.aparc.32k_fs_LR.dlabel.nii"
    assert len(read_atlas([desikan]).names) == 68
    labels = np.asarray(nib.Nifti2Image.from_filename(gordon).dataobj).ravel()
    series = data / "fmri/cifti/test.dtseries.nii"
    values = nib.load(series).get_fdata()
    expected = np.column_stack([values[:, labels == key].mean(axis=1) for key in range(1, 334)])
    np.testing.assert_allclose(means_of(series, gordon)[0], expected, atol=1e-8)
    assert (means_of(data / "fmri/cifti/sub-MSC01_test.dtseries.nii", gordon)[1] > 0.5).sum() > 320


def test_gifti_hemispheres_with_label_gifti_and_annot(data, tmp_path, rng):
    folder = data / "surfaces/fslr32k_group"
    files = []
    annots = []
    expected = []
    for side in "LR":
        labels = nib.load(folder / f"Desikan.32k.{side}.label.gii").darrays[0].data.ravel()
        values = rng.standard_normal((3, 32492)).astype(np.float32)
        files.append(tmp_path / f"hemi-{side}_bold.func.gii")
        nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(v) for v in values]).to_filename(files[-1])
        expected += [values[:, labels == key].mean(axis=1) for key in np.unique(labels)[1:]]
        annots.append(tmp_path / f"{side.lower()}h.parts.annot")
        colours = np.column_stack([np.arange(1, 37), np.zeros((36, 3), int)])
        names = ["unknown", *(f"part{key}" for key in range(1, 36))]
        nib.freesurfer.write_annot(annots[-1], labels.astype(int), colours, names)
    for atlas in ([folder / f"Desikan.32k.{side}.label.gii" for side in "LR"], annots):
        means, _, names = means_of(files[::-1], atlas)
        np.testing.assert_allclose(means, np.transpose(expected), atol=1e-6)
        assert names[0].startswith("L") and names[-1].startswith("R")


def test_image_faults_name_file_and_cause(data, tmp_path):
    haxby = data / "fmri/haxby_bold"
    image = haxby / "task001_run001/bold_25mm.nii.gz"
    atlas = haxby / "masks_25mm/hoc.nii.gz"
    with pytest.raises(InputError, match="filtered_func_data.*TR"):
        means_of(data / "fmri/fsl_filtered_func/filtered_func_data.nii.gz", atlas, tr=None)
    with pytest.raises(InputError, match="mask.nii.gz.*another grid"):
        means_of(image, atlas, companions={"mask": str(haxby / "mask.nii.gz")})
    with pytest.raises(InputError, match="no region of the atlas"):
        means_of(image, data / "fmri/surface_rest_fsaverage5/aparc_fsa5.csv")
    nib.load(image).to_filename(tmp_path / "cut.nii")
    shutil.copyfile(image, tmp_path / "cut.nii.gz")
    for path in tmp_path.glob("cut.*"):
        path.write_bytes(path.read_bytes()[:50_000])
        with pytest.raises(InputError, match="cut.nii.*truncated"):
            means_of(path, atlas)


@pytest.mark.parametrize(
    "stem", ["test_desc-confounds_regressors", "test-v21_desc-confounds_timeseries"]
)
def test_36p_equals_nilearns_reader(data, tmp_path, stem):
    for ending in (".tsv", ".json"):
        source = data / "fmri/fmriprep_confounds" / (stem + ending)
        shutil.copyfile(source, tmp_path / f"sub-1_task-a_desc-confounds_timeseries{ending}")
    image = tmp_path / "sub-1_task-a_space-MNI_desc-preproc_bold.nii.gz"
    image.touch()
    full = dict.fromkeys(("motion", "wm_csf", "global_signal"), "full")
    expected, mask = load_confounds(str(image), strategy=tuple(full), demean=False, **full)
    table = read_confounds(source.with_suffix(".tsv"))
    basic = {k: v for k, v in table.columns.items() if "deriv" not in k and "power" not in k}
    # In one table the first row's motion is out of step with the stored derivatives.
    for columns, start in ((table.columns, 0), (basic, 2)):
        chosen = pd.DataFrame(confounds.select_confounds(columns, ["36P"])[0])
        np.testing.assert_allclose(
            chosen[expected.columns][start:], expected[start:], rtol=1e-4, atol=1e-7
        )
    assert confounds.leading_dummies(table.columns) == (0 if mask is None else mask[0])


@pytest.mark.parametrize(
    ("program", "name"), [("fsl", "a.par"), ("spm", "rp_a.txt"), ("afni", "a.1D")]
)
def test_plain_motion_files_give_fmripreps_displacement(data, tmp_path, program, name):
    source = data / "fmri/fmriprep_confounds/sub-50005_task-rest_bold_confounds.tsv"
    table = pd.read_csv(source, sep="\t")
    shift = table[["X", "Y", "Z"]].to_numpy()
    turn = table[["RotX", "RotY", "RotZ"]].to_numpy()
    layouts = {"fsl": [turn, shift], "spm": [shift, turn], "afni": [np.degrees(turn), shift]}
    np.savetxt(tmp_path / name, np.hstack(layouts[program]))
    plain = read_confounds(tmp_path / name, "afni" if program == "afni" else None)
    np.testing.assert_allclose(
        confounds.framewise_displacement(plain.columns),
        table.FramewiseDisplacement.fillna(0),
        atol=1e-5,
    )
    chosen, _ = confounds.select_confounds(
        read_confounds(source).columns, ["24P", "acompcor", "gsr"]
    )
    assert len(chosen) == 30


def cleaned(tmp_path, series, table=None, kind="bold", **options):
    companions = {}
    if table is not None:
        companions["confounds"] = str(tmp_path / "confounds.tsv")
        pd.DataFrame(table).to_csv(companions["confounds"], sep="\t", index=False)
    run = Regional(series, list("abcdef"), 2.0)
    return clean_run(Record("01", kind, "run.nii", {}, companions), run, FmriSettings(**options))


def test_dummies_censoring_and_the_quality_rules(tmp_path, rng):
    series = smooth_series(rng)
    moved = np.full(120, 0.1)
    moved[[20, 23, 70]] = 0.9
    table = {"framewise_displacement": moved, "non_steady_state_outlier00": np.eye(120)[1]}
    result = cleaned(tmp_path, series, table, confounds="none", fd_threshold=0.5, min_segment=5)
    assert (np.flatnonzero(np.isnan(result.values[:, 0])) + 2).tolist() == [20, 21, 22, 23, 70]
    assert "min_frames" in cleaned(tmp_path, series, table, fd_threshold=0.05).excluded
    narrow = cleaned(tmp_path, series, table, confounds="none", high_pass=0.01, low_pass=0.03)
    assert "min_freedom" in narrow.excluded and narrow.quality()["degrees_of_freedom"] == 9
    assert "max_mean_fd" in cleaned(tmp_path, series, table, max_mean_fd=0.11).excluded


def test_time_series_are_left_alone_and_a_constant_region_is_reported(tmp_path, rng):
    series = smooth_series(rng)
    series[:, 2] = 4
    with pytest.warns(DataWarning, match="n/a: c"):
        result = cleaned(tmp_path, series, kind="timeseries")
    series[:, 2] = np.nan
    np.testing.assert_array_equal(result.values, series)


@pytest.mark.parametrize(
    ("frames", "rows", "options", "message"),
    [
        (120, 119, {}, "confounds.tsv: has 119 rows.*120 frames"),
        (10, 10, {}, "run.nii: has too few frames"),
        (
            24,
            24,
            {"confounds": "24P", "min_freedom": 0},
            "run.nii: 24 frames are too few for 24 confounds",
        ),
        (120, 120, {"confounds": "trans_xx"}, "confounds.tsv: has no column.*'trans_x'"),
        (120, 120, {"low_pass": 0.3}, "run.nii: .*no frequency above 0.25"),
    ],
)
def test_cleaning_faults(tmp_path, rng, frames, rows, options, message):
    table = dict(zip(confounds.MOTION, rng.standard_normal((6, rows))))
    with pytest.raises(InputError, match=message):
        cleaned(tmp_path, smooth_series(rng, frames), table, **options)
