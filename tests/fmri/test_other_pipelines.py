import json

import numpy as np
import pytest
from scipy.io import savemat

from brainloom.areas.fmri.cleaning import clean_run
from brainloom.areas.fmri.loading import load_series
from brainloom.areas.fmri.series import read_series
from brainloom.areas.fmri.settings import FmriSettings
from brainloom.areas.statistics import layout
from brainloom.errors import DataWarning, InputError
from brainloom.pipeline.check import check
from brainloom.pipeline.draft import draft
from brainloom.pipeline.planning import make_plan
from tests.fmri.test_discovery import plan_of
from tests.support import table, write_sheet


def save(path, values, names):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, values, delimiter="\t", header="\t".join(names), comments="")


def cleaned(record, **settings):
    settings = FmriSettings(**settings)
    return clean_run(record, load_series(record, settings), settings)


def test_xcpds_motion_gives_the_figure_and_check_invents_none(tmp_path, rng):
    for number in range(1, 9):
        stem = tmp_path / f"sub-{number}/func/sub-{number}_task-rest"
        name = f"{stem.name}_space-fsLR_seg-A_stat-mean_timeseries.tsv"
        save(stem.with_name(name), rng.normal(size=(50, 3)), "abc")
        motion = stem.with_name(f"{stem.name}_motion.tsv")
        save(motion, np.full(50, number / 10), ["framewise_displacement"])
    people = [{"participant_id": n, "group": "ab"[n % 2]} for n in range(1, 9)]
    write_sheet(tmp_path / "participants.tsv", people)
    contrast = {"column": "group", "covariates": ["mean_fd"]}
    values = {"input": str(tmp_path), "fmri": {"tr": 2}, "contrasts": contrast}
    runs = [cleaned(record, tr=2, max_mean_fd=0.75) for record in make_plan(values).inputs]
    assert [run.quality()["mean_fd"] for run in runs] == pytest.approx(np.arange(1, 9) / 10)
    assert [bool(run.excluded) for run in runs] == [False] * 7 + [True]
    assert runs[0].steps["Confounds"] == []
    lines, fine = check(values, [])
    assert fine and "  mean_fd entered as a number, from the measure's own files." in lines

    for path in tmp_path.glob("*/func/*_motion.tsv"):
        path.unlink()
    lines, fine = check(values, [])
    assert not fine and "comes without mean_fd" in "".join(lines)


def test_giga_connectomes_sidecar(tmp_path, rng):
    folder = tmp_path / "sub-1/func"
    name = "sub-1_task-rest_seg-MIST7_desc-denoiseScrubbing_timeseries.tsv"
    save(folder / name, rng.normal(size=(50, 3)), "012")
    fields = {
        "SamplingFrequency": 1.25,
        "NumberOfVolumesDiscardedByMotionScrubbing": 20,
        "MeanFramewiseDisplacement": 0.3,
    }
    (folder / name.replace("_seg-MIST7", "")).with_suffix(".json").write_text(json.dumps(fields))
    (record,) = make_plan({"input": str(tmp_path)}).inputs
    with pytest.warns(DataWarning, match="cut out"):
        run = cleaned(record)
    assert (run.recipe.tr, run.quality()["mean_fd"]) == (0.8, 0.3)


def test_conns_regions_without_its_covariates(tmp_path, rng):
    widths = {"Grey Matter": 1, "CSF": 16, "atlas.FP r": 1, "networks.PCC": 1, "Effect of rest": 1}
    cells = np.empty((1, 5), object)
    for column, width in enumerate(widths.values()):
        cells[0, column] = rng.normal(size=(40, width))
    savemat(tmp_path / "a.mat", {"data": cells, "names": np.array([list(widths)], object)})
    series = read_series(tmp_path / "a.mat")
    assert series.names == ["atlas.FP r", "networks.PCC"]
    np.testing.assert_array_equal(series.values, np.hstack(cells[0, 2:4]))


@pytest.mark.parametrize("ending", ["desc-preproc_bold.nii.gz", "desc-denoised_bold.nii.gz"])
def test_a_run_beside_one_of_another_direction_is_no_joined_one(tmp_path, ending):
    names = [f"sub-1/func/sub-1_task-rest{run}_space-MNI_{ending}" for run in ("", "_dir-PA")]
    assert len(plan_of(tmp_path, names).records("bold")) == 2
    third = names[1].replace("PA", "AP")
    assert len(plan_of(tmp_path, [third]).records("bold")) == (3 if "preproc" in ending else 2)


def test_a_tr_for_each_site(tmp_path, rng):
    for number in (1, 2):
        save(tmp_path / f"study/sub-{number}.tsv", rng.normal(size=(50, 3)), "abc")
    draft(str(tmp_path / "study"), tmp_path)
    assert table(tmp_path / "samples.tsv").tr.isna().all()
    (tmp_path / "participants.tsv").write_text(
        "participant_id\tsite\tTR\n1\tNYU\t2\n2\tPitt\t1.5\n"
    )

    def times(tr):
        plan = make_plan({"input": str(tmp_path / "samples.tsv"), "fmri": {"tr": tr}})
        return [record.tr for record in plan.inputs]

    assert times("TR") == times({"site": {"NYU": 2, "PITT": 1.5}}) == [2, 1.5]
    for tr, message in [
        (2, "says 1.5 .* fmri.tr=TR"),
        ({"site": {"NYU": 2}}, "no TR for Pitt"),
        ("TRs", "no column 'TRs'"),
        (-1, "fmri.tr"),
    ]:
        with pytest.raises(InputError, match=message):
            times(tr)


def test_skew_is_tested_only_when_asked(tmp_path):
    rows = [{"participant_id": n, "kind": "timeseries", "path": f"{n}.tsv"} for n in range(8)]
    write_sheet(tmp_path / "participants.tsv", [{"participant_id": n, "age": n} for n in range(8)])
    values = {"input": str(write_sheet(tmp_path / "s.tsv", rows)), "contrasts": {"slope": "age"}}
    unasked = {measure.name for measure in layout.tested(make_plan(values))}
    assert unasked == {"pcorr", "duration", "correlation", "partial", "lead"}
    asked = layout.tested(make_plan(values | {"statistics": {"measures": "skew"}}))
    assert [measure.name for measure in asked] == ["skew"]
