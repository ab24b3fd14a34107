import json

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import norm

from brainloom import fmri
from brainloom.areas.fmri.bold import open_bold
from brainloom.areas.fmri.maps import write_maps
from brainloom.areas.fmri.wavelet import layout as area
from brainloom.areas.fmri.wavelet.area import AREA
from brainloom.areas.fmri.wavelet.voxels import coefficients, load_run
from brainloom.config.values import as_settings
from brainloom.errors import InputError
from brainloom.fmri.wavelet import Pairs
from brainloom.pipeline.planning import make_plan
from tests.fmri.signals import planted
from tests.support import brainloom, methods_of, table, write_sheet

AFFINE = np.diag([2.0, 2, 2, 1])


def save_volume(path, values):
    nib.save(nib.Nifti1Image(np.float32(values), AFFINE), path)
    return str(path)


def save_surface(path, rows):
    arrays = [nib.gifti.GiftiDataArray(row) for row in np.float32(rows)]
    nib.save(nib.GiftiImage(darrays=arrays), path)
    return str(path)


def as_image(y, x):
    """The first set fills the lower slice of 4 x 5 voxels, and the second the upper."""
    return np.hstack([y, x]).T.reshape((4, 5, 2, -1), order="F")


def settings_for(folder, rows, **sets):
    sheet = write_sheet(folder / "sheet.tsv", [{"kind": "bold", "tr": 1, **row} for row in rows])
    fmri_section = {"detrend": False, "high_pass": None, "confounds": "none"}
    return {"input": str(sheet), "analyses": ["wavelet"], "fmri": fmri_section, "wavelet": sets}


@pytest.fixture
def halves(tmp_path):
    labels = save_volume(tmp_path / "labels.nii", np.ones((4, 5, 2)) * [1, 2])
    return {"first": {"mask": labels, "labels": 1}, "second": {"mask": labels, "labels": 2}}


def test_two_visits_in_a_volume(tmp_path, rng, halves):
    y, x, *_ = planted(rng, 16, 0.8, 20, 288)
    y[:, 0] *= np.where(np.arange(288) < 60, 100, 1)
    flipped = y * np.where(np.arange(20) == 6, -1, 1)
    rows = [
        {
            "participant_id": "01",
            "session": visit,
            "path": save_volume(tmp_path / f"{visit}.nii", image),
        }
        for visit, image in (("pre", as_image(y, x)), ("post", as_image(flipped, x)[..., :270]))
    ]
    config = settings_for(tmp_path, rows, **halves, visits=["pre", "post"], save_matrices=True)
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    brainloom("run", "sheet.tsv", "out", "--config", "config.yaml", cwd=tmp_path)
    stem = tmp_path / "out/sub-01/func/sub-01"
    expected = fmri.wavelet_cross_correlation(y[:, 1:], x, 1)
    with h5py.File(f"{stem}_ses-pre_desc-wavelet_matrices.h5") as file:
        assert len(file) == 8
        for name in file:
            np.testing.assert_allclose(file[name], getattr(expected, name), atol=1e-4)
    pairs = table(f"{stem}_ses-pre_desc-wavelet_pairs.tsv")
    wide = fmri.wavelet_cross_correlation(y[:, 1:], x, 1, simultaneous=True).lower
    np.testing.assert_allclose(
        pairs.simultaneous_lower, wide[pairs["first"], pairs.second], atol=1e-4
    )
    assert len(pairs) == np.count_nonzero(expected.thresholded)
    counts = nib.load(f"{stem}_ses-post_desc-wavelet_statmap.nii.gz").get_fdata()
    assert counts[2, 1, 0].tolist() == [0, 20] and counts[3, 4, 1].tolist() == [18, 1]
    changed = nib.load(f"{stem}_desc-change_statmap.nii.gz").get_fdata()
    assert changed[2, 1, 0, 1] == changed[:, :, 0].sum() == 20
    assert (table(f"{stem}_desc-change_pairs.tsv").change < -1).all()
    with open(f"{stem}_ses-post_desc-wavelet_pairs.json") as stream:
        assert json.load(stream)["FramesUsed"] == [256]
    assert "1-256 of 270" in (tmp_path / "out/report.html").read_text()


def test_the_methods_give_the_cleaning_and_the_settings_take_effect(tmp_path, rng, halves):
    image = as_image(*planted(rng, 16, 0.8, 20, 256)[:2])
    rows = [{"participant_id": "01", "path": save_volume(tmp_path / "bold.nii", image)}]
    config = settings_for(tmp_path, rows, **halves, band=[0.03, 0.1], max_pairs=7, alpha=0.01)
    config["fmri"] = {}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    brainloom("run", "sheet.tsv", "out", "--config", "config.yaml", cwd=tmp_path)
    methods = methods_of(tmp_path / "out")
    assert "a linear trend was removed" in methods and "high-pass 0.008 Hz" in methods
    sidecar = json.loads((tmp_path / "out/sub-01/func/sub-01_desc-wavelet_pairs.json").read_text())
    assert sidecar["Scales"] == [[3, 4]] and sidecar["ListedPairs"] == 7
    assert sidecar["Threshold"] == pytest.approx(norm.isf(0.01 / 2 / 400), rel=1e-4)


def test_regional_series_over_three_visits(tmp_path, rng):
    rows = []
    names = [f"{side}{n}" for side in "LR" for n in range(4)]
    for visit, shared in (("c", 0), ("a", 0.7), ("b", 0.95)):
        series = np.hstack(planted(rng, 16, shared, 4, 512)[:2])
        series[100] = np.nan
        path = tmp_path / f"{visit}.tsv"
        pd.DataFrame(series, columns=names).to_csv(path, sep="\t", index=False, na_rep="n/a")
        rows.append({"participant_id": "01", "session": visit, "path": path, "kind": "timeseries"})
    sets = {"first": {"labels": "L*"}, "second": {"labels": "R*"}, "visits": ["c", "a", "b"]}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings_for(tmp_path, rows, **sets)))
    brainloom("run", "sheet.tsv", "out", "--config", "config.yaml", cwd=tmp_path)
    course = table(tmp_path / "out/group/func/group_desc-wavelet_course.tsv")
    assert course.session.tolist() == ["c", "a", "b"] and course.positive.tolist() == [0, 16, 16]
    assert course.mean_correlation.is_monotonic_increasing
    changes = table(tmp_path / "out/sub-01/func/sub-01_desc-change_pairs.tsv")
    assert len(changes) == 16 and (changes.p_fwe < 0.05).all()
    assert changes.band_correlation_after.mean() == pytest.approx(course.mean_correlation[2])


def test_two_hemispheres_on_the_surface(tmp_path, rng):
    y, x, *_ = planted(rng, 16, 0.8, 30)
    rows = []
    sets = {}
    for side, name, series in (("R", "first", y), ("L", "second", x)):
        path = save_surface(tmp_path / f"bold.{side}.func.gii", series)
        rows.append({"participant_id": "01", "hemi": side, "path": path})
        mask = np.arange(30) >= (10 if side == "R" else 25)
        sets[name] = {"mask": save_surface(tmp_path / f"mask.{side}.shape.gii", [mask])}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings_for(tmp_path, rows, **sets)))
    brainloom("run", "sheet.tsv", "out", "--config", "config.yaml", cwd=tmp_path)
    stem = tmp_path / "out/sub-01/func/sub-01_hemi"
    left, right = (
        nib.load(f"{stem}-{s}_desc-wavelet_statmap.func.gii").darrays[0].data for s in "LR"
    )
    assert left.tolist() == [0] * 25 + [20] * 5 and right.tolist() == [0] * 10 + [5] * 20


def test_maps_of_cifti_keep_its_brain_models(data, tmp_path):
    bold = open_bold(data / "fmri/cifti/test.dtseries.nii")
    values = np.arange(2 * bold.columns).reshape(2, -1)
    write_maps(tmp_path / "map.dscalar.nii", bold, values, ["a", "b"])
    written = nib.load(tmp_path / "map.dscalar.nii")
    assert written.header.get_axis(1) == nib.load(bold.path).header.get_axis(1)
    np.testing.assert_array_equal(written.get_fdata(), values)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (np.zeros((4, 5, 2)), "is empty: it labels no region"),
        (np.ones((4, 5, 2)), "share 20 locations"),
        (np.arange(40).reshape(4, 5, 2) == 1, "wavelet.second is empty here"),
        ("3", "no region '3'"),
        ("2", "low-passed"),
    ],
)
def test_faulty_sets_and_images(tmp_path, rng, halves, second, message):
    y, x = rng.standard_normal((2, 256, 20))
    x = np.fft.irfft(np.fft.rfft(x, axis=0)[:26], 256, axis=0) * (np.arange(20) > 0)
    if isinstance(second, str):
        halves["second"]["labels"] = second
    else:
        halves["second"] = {"mask": save_volume(tmp_path / "second.nii", second)}
    rows = [{"participant_id": "01", "path": save_volume(tmp_path / "bold.nii", as_image(y, x))}]
    plan = make_plan(settings_for(tmp_path, rows, **halves))
    with pytest.raises(InputError, match=message):
        load_run(plan.inputs, as_settings(area.job_settings(plan)))
    assert message in str(next(AREA.inspect(plan)))


def test_runs_of_two_visits_are_matched(tmp_path, halves):
    runs = ["a pre 1", "a pre 2", "a post 2", "b pre 1", "b post 3", "c pre 1"]
    rows = [dict(zip(("participant_id", "session", "run"), run.split()), path=run) for run in runs]
    found = area.layout(make_plan(settings_for(tmp_path, rows, **halves, visits=["pre", "post"])))
    assert found.changes == {
        ("a", "_run-2"): [("a", "_ses-pre_run-2"), ("a", "_ses-post_run-2")],
        ("b", ""): [("b", "_ses-pre_run-1"), ("b", "_ses-post_run-3")],
    }
    assert found.unpaired == ["sub-a_ses-pre_run-1", "sub-c_ses-pre_run-1"]


@pytest.mark.filterwarnings("ignore")
def test_real_images_agree_with_pearson_in_the_band(tmp_path, data):
    path = data / "fmri/abide_rest_slices/sub-0051479_slice_bold.nii.gz"
    image = nib.load(path)
    labels = np.zeros((1, 109, 91), np.int16)
    labels[0, 30:38, 50:58] = 1
    labels[0, 70:78, 50:58] = 2
    nib.save(nib.Nifti1Image(labels, image.affine), tmp_path / "labels.nii")
    mask = str(tmp_path / "labels.nii")
    rows = [{"participant_id": "1", "path": path, "tr": 2}]
    sets = {"first": {"mask": mask, "labels": 1}, "second": {"mask": mask, "labels": 2}}
    plan = make_plan(settings_for(tmp_path, rows, **sets))
    run = load_run(plan.inputs, as_settings(area.job_settings(plan)))
    found = Pairs.every(
        *coefficients(run, run.usable, as_settings(area.job_settings(plan))).sets
    ).covariance
    voxels = image.get_fdata()[tuple(run.places.position[run.usable].astype(int).T)][:, :144]
    hertz = np.fft.rfftfreq(144, 2)
    band = np.fft.irfft(np.fft.rfft(voxels) * ((hertz >= 1 / 64) & (hertz < 1 / 8)))
    expected = band[: len(found)] @ band[len(found) :].T / 144
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.9


@pytest.mark.slow
def test_statistics_finds_the_group_whose_sets_share_a_signal(tmp_path, rng):
    rows = []
    names = [f"{side}{n}" for side in "LR" for n in range(4)]
    people = [{"participant_id": f"p{n}", "group": "ab"[n % 2]} for n in range(12)]
    for person in people:
        series = np.hstack(planted(rng, 16, 0.55 * (person["group"] == "a"), 4, 512)[:2])
        path = tmp_path / f"{person['participant_id']}.tsv"
        pd.DataFrame(series, columns=names).to_csv(path, sep="\t", index=False)
        rows.append({"participant_id": path.stem, "path": path, "kind": "timeseries"})
    write_sheet(tmp_path / "participants.tsv", people)
    settings = settings_for(tmp_path, rows, first={"labels": "L*"}, second={"labels": "R*"})
    settings |= {"analyses": ["statistics"], "statistics": {"measures": ["wavelet"]}}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(settings | {"contrasts": {"column": "group"}}))
    brainloom("run", "sheet.tsv", "out", "--config", "c.yaml", cwd=tmp_path)
    (path,) = tmp_path.glob("out/group/statistics/*measure-wavelet_tests.tsv")
    found = table(path).query("p_fwe <= 0.05")
    assert len(found) == 8 and (found.effect > 0).all() and found.feature.str.contains("pos").all()
