import warnings
from pathlib import Path

import numpy as np
import pytest

from brainloom.cli import _arguments, _config
from brainloom.errors import DataWarning, InputError
from brainloom.io.sheet import read_sheet
from brainloom.pipeline.draft import draft
from brainloom.pipeline.planning import make_plan
from brainloom.pipeline.registry import kinds
from brainloom.report.attention import grouped
from brainloom.report.figures import panels, show_matrix
from brainloom.report.section import Section

SERIES = "sub-01/func/sub-01_task-a_timeseries.tsv"


def touched(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return str(folder)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("sub-02/meg/sub-02_task-a_meg.raw4", "format .raw4"),
        ("sub-02/ieeg/sub-02_task-a_ieeg.edf", "ieeg recordings"),
        ("sub-02/dwi/sub-02_dwi.nrrd", "format .nrrd"),
        ("sub-02/func/sub-02_rest_bold.nii.gz", "not as in BIDS"),
        ("sub-02/anat/sub-02_hemi-L_pial.ply", "not .ply"),
        ("sub-02/cryoem/sub-02_particles.par", "not .par"),
        ("sub-02/rest.csv", "holds no file"),
    ],
)
def test_no_participant_vanishes(tmp_path, name, reason):
    values = {"input": touched(tmp_path, [SERIES, name])}
    plan = make_plan(values)
    (note,) = plan.notes
    assert reason in note and "sub-02" in note and reason in plan.inputs[1].excluded
    assert not make_plan(values | {"exclude": "sub-02"}).notes


def test_the_samples_table_of_bids_is_no_sheet(tmp_path):
    (tmp_path / "samples.tsv").write_text("sample_id\tparticipant_id\nsample-1\tsub-01\n")
    assert len(make_plan({"input": touched(tmp_path, [SERIES])}).inputs) == 1


def test_one_file_for_two_people(tmp_path):
    (tmp_path / "s.csv").write_text("participant_id,kind,path\n1,bold,a.nii\n2,bold,./a.nii\n")
    with pytest.raises(InputError, match="lines 2 and 3"):
        read_sheet(tmp_path / "s.csv", kinds())


def test_one_image_with_a_mask_for_each_is_read_with_a_warning(tmp_path):
    rows = "1,bold,a.nii,left.nii\n2,bold,a.nii,right.nii\n"
    (tmp_path / "s.csv").write_text(f"participant_id,kind,path,mask\n{rows}")
    with pytest.warns(DataWarning, match="counts twice.*2 and 3"):
        assert len(read_sheet(tmp_path / "s.csv", kinds())) == 2


@pytest.mark.parametrize("masks", [("a", ""), ("", "a"), ("a", "a"), ("a", "b", "b")])
def test_one_image_is_refused_unless_each_has_a_mask_of_their_own(tmp_path, masks):
    rows = [f"{n},bold,a.nii,{mask and mask + '_mask.nii'}\n" for n, mask in enumerate(masks, 1)]
    (tmp_path / "s.csv").write_text("participant_id,kind,path,mask\n" + "".join(rows))
    with pytest.raises(InputError, match="the same file"):
        read_sheet(tmp_path / "s.csv", kinds())


def test_settings_without_a_use_are_named(tmp_path):
    values = {"input": touched(tmp_path, [SERIES]), "contrasts": {"column": "group"}}
    values["connectivity"] = {"max_duration": 8}
    assert not make_plan(values | {"analyses": "topology"}).notes
    more = {"analyses": "connectivity", "fmri": {"mat_variable": "x"}, "categorical": "site"}
    notes = " ".join(make_plan(values | more | {"twins": {"permutations": 99}}).notes)
    named = ("contrasts.column", "fmri.mat_variable", "twins.permutations", "'site'")
    assert all(name in notes for name in named) and "max_duration" not in notes


@pytest.mark.parametrize(
    "expected",
    [
        {"Pitt_0050003_rois_cc200.1D": "0050003", "UM_1_0050272_rois_cc200.1D": "0050272"},
        {"S011/S011R04.edf": "S011_run-04", "S011/S011R08.edf": "S011_run-08"},
        {"Bern_01.csv": "Bern01", "Oslo_01.csv": "Oslo01", "README.txt": None},
        {"p1_pre.csv": "p1_ses-pre", "p1_post.csv": "p1_ses-post", "p1_pre_motion.txt": None},
        {"ann/run1.npy": "ann_run-1", "ann/run2.npy": "ann_run-2", "bo/run1.npy": "bo_run-1"},
        {"R01.csv": "R01", "R02.csv": "R02", "ab_7.edf": "7"},
        {"c01_1.csv": "c01_run-1", "c01_2.csv": "c01_run-2", "c02_1.csv": "c02"},
        {"ann.csv": "ann", "bo.csv": "bo"},
        {"particles.star": "particles", "stack1.mrcs": None, "stack2.mrcs": None},
        {"100307/c,rfDC": "100307", "100408/c,rfDC": "100408"},
    ],
)
def test_init_drafts_or_names_every_file(tmp_path, expected):
    said = " ".join(draft(touched(tmp_path / "data", expected), tmp_path))
    records = read_sheet(tmp_path / "samples.tsv", kinds())
    found = {str(Path(r.path).relative_to(tmp_path / "data")): r.name()[4:] for r in records}
    assert found == {file: name for file, name in expected.items() if name}
    assert all(file in said for file, name in expected.items() if not name)


def test_init_drafts_a_sheet_for_a_single_recording(tmp_path):
    touched(tmp_path / "data", ["p7 [new].edf", "p8.edf"])
    assert "samples.tsv --config" in draft(str(tmp_path / "data/p7 [new].edf"), tmp_path)[-1]
    assert [one.participant for one in read_sheet(tmp_path / "samples.tsv", kinds())] == ["p7"]


def test_the_command_line_of_a_bids_app(tmp_path):
    words = [str(tmp_path), "out", "participant", "--participant_label", "01", "02"]
    words += ["--set", "contrasts.column=group"]
    values = _config(_arguments(words))[0]
    assert values["participant_label"] == ["01", "02"] and values["analysis_level"] == "participant"
    group = _config(_arguments(["run", *words[:2], "group", *words[3:]]))[0]
    assert group["analysis_level"] == "group" and "contrasts" in group


def test_one_kind_of_warning_is_one_line_and_the_gravest_comes_first():
    head = "Constant, incomplete or uncovered regions are n/a"
    warnings = {f"{head}: Area {n}, Pons.": [f"sub-{n}"] for n in range(1, 4)}
    warnings |= {f"Left out, with no value of {name}: sub-9.": ["test"] for name in ("iq", "age")}
    warnings |= {f"The TR of {n}.5 s is used, not 2 s.": [f"sub-{n}"] for n in (1, 2)}
    assert grouped(warnings) == [
        "The TR of 1.5 s is used, not 2 s. Likewise in 1 more case. (sub-1, sub-2)",
        "Left out, with no value of iq: sub-9. (test)",
        "Left out, with no value of age: sub-9. (test)",
        f"{head}: Area 1, Pons, Area 2, Area 3. (sub-1, sub-2, sub-3)",
    ]


def test_names_that_the_font_lacks_get_numbers_and_a_key():
    figure, (axes,) = panels()
    show_matrix(axes, np.eye(3), ["额叶", "Île", "顶叶"], "患者 (12)", "r")
    section = Section("Names")
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each missing glyph
        section.figure(figure, "A matrix.")
    assert [label.get_text() for label in axes.get_xticklabels()] == ["[1]", "Île", "[2]"]
    assert section.blocks[0]["caption"].endswith("[1] 额叶, [2] 顶叶, [3] 患者.")
