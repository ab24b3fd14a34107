"""Which columns of a lab's table are features, and whose a stack's matrices are."""

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.io import savemat
from scipy.spatial import ConvexHull

from brainloom.areas.features.columns import Choice
from brainloom.areas.features.matrices import read_given
from brainloom.areas.features.stacks import read_stack
from brainloom.areas.features.tables import collect_table
from brainloom.errors import DataWarning, InputError
from brainloom.io.participants import read_participants
from brainloom.io.records import Record
from brainloom.pipeline.planning import make_plan
from tests.support import brainloom, table, write_sheet

NAMES = [f"{number:02d}" for number in range(1, 25)]


@pytest.fixture
def collect(tmp_path, rng):
    columns = {"lh.aparc.thickness": NAMES}
    columns |= {f"lh_{name}_thickness": rng.normal(2.5, 0.1, 24) for name in ("insula", "cuneus")}
    columns |= {"Left-Amygdala": rng.normal(1600, 100, 24), "lesions": rng.poisson(1, 24)}
    for name in ("lh_MeanThickness_thickness", "BrainSegVolNotVent", "eTIV", "age", "score"):
        columns[name] = rng.uniform(20, 60, 24)
    columns |= {"lhSurfaceHoles": rng.poisson(20, 24), "SurfaceHoles": rng.poisson(40, 24)}
    frame = pd.DataFrame(columns)

    def run(**choice):
        path = str(write_sheet(tmp_path / "t.tsv", frame))
        return collect_table("t", path, [(name, None) for name in NAMES], {}, Choice(**choice))

    return frame, run


def test_totals_and_the_contrasts_columns_are_covariates_and_no_features(collect):
    frame, run = collect
    stored = run(asked=["Score", "etiv"])
    assert stored.space.names == list(frame.columns[1:5])
    assert stored.covariates["eTIV"] == pytest.approx(frame.eTIV.tolist())
    assert list(stored.quality) == ["SurfaceHoles"] and "age" in stored.set_aside


def test_columns_are_chosen_by_pattern_and_a_total_by_its_name(collect):
    run = collect[1]
    assert run(patterns=["*_thickness"]).space.names == [
        "lh_insula_thickness",
        "lh_cuneus_thickness",
    ]
    assert run(patterns=["left-*", "eTIV"]).space.names == ["Left-Amygdala", "eTIV"]
    with pytest.raises(InputError, match="no column like 'rh_"):
        run(patterns=["rh_*"])


def test_a_zero_for_a_region_not_found_is_missing_but_a_count_of_zero_is_not(collect):
    frame, run = collect
    frame.loc[3, ["lh_insula_thickness", "Left-Amygdala", "lesions"]] = 0
    with pytest.warns(DataWarning, match="lh_insula_thickness of sub-04, Left-Amygdala of sub-04"):
        values = run().values
    assert np.isnan(values).sum() == 2 and np.isnan(values[3, [0, 2]]).all() and values[3, 3] == 0


@pytest.mark.parametrize("ids", ["cells", "characters", "numbers"])
def test_ids_beside_a_stack_say_whose_each_matrix_is(tmp_path, rng, ids):
    order = rng.permutation(24)
    stack = np.ones((3, 3, 1)) * (order + 1)
    names = [f"sub-{NAMES[row]}" for row in order]
    given = {"cells": np.array(names, object), "characters": np.array(names), "numbers": order + 1}
    savemat(tmp_path / "s.mat", {"fc": stack, "subjects": given[ids]})
    people = read_participants(write_sheet(tmp_path / "p.tsv", {"participant_id": [*NAMES, "99"]}))
    with pytest.warns(DataWarning, match="no matrix of theirs: sub-99"):
        matrices = read_stack(str(tmp_path / "s.mat"), people, people.labels)
    assert [(one.visit[0], one.values[0, 1]) for one in matrices] == [(n, int(n)) for n in NAMES]
    fewer = read_participants(write_sheet(tmp_path / "q.tsv", {"participant_id": NAMES[1:]}))
    with pytest.raises(InputError, match="names sub-0?1, who"):
        read_stack(str(tmp_path / "s.mat"), fewer, fewer.labels)


@pytest.mark.parametrize("size", [9_000, 10**6])
@pytest.mark.parametrize("name", ["m.npy", "m.mat"])
def test_a_false_header_is_refused_before_anything_is_read(tmp_path, name, size):
    with open(tmp_path / "m.npy", "wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (size, size)}
        np.lib.format.write_array_header_1_0(stream, header)
        stream.write(bytes(800))
    with h5py.File(tmp_path / "m.mat", "w") as file:
        file.create_dataset("m", (size, size), float, chunks=(100, 100))
    with pytest.raises(InputError, match="truncated|does not hold"):
        read_given(Record("1", "matrix", str(tmp_path / name)))


@pytest.mark.parametrize("name", ["participants.tsv", "participants.json", "samples.tsv"])
def test_a_link_to_nothing_is_an_error(tmp_path, name):
    write_sheet(tmp_path / "participants.tsv", {"participant_id": NAMES})
    (tmp_path / name).unlink(missing_ok=True)
    (tmp_path / name).symlink_to("absent")
    with pytest.raises(InputError, match="link to a file that is not there"):
        make_plan({"input": str(tmp_path)})


def test_one_table_with_everything_goes_from_init_to_the_cortex(data, tmp_path, rng):
    source = data / "groups" / "fcon1000_thickness"
    brainloom("init", source, cwd=tmp_path)
    draft = (tmp_path / "config.yaml").read_text()
    assert len(draft.splitlines()) < 25
    config = yaml.safe_load(draft.replace("# contrasts:", "contrasts:"))
    assert config["contrasts"] == {"slope": "age", "covariates": ["sex", "site"]}

    people = pd.read_csv(source / "fcon1000.csv")
    regions = [name[3:-10] for name in people.filter(regex="^lh_(?!Mean).*_thickness")]
    points = rng.standard_normal((600, 3))
    points *= 30 / np.linalg.norm(points, axis=1, keepdims=True)
    colours = np.c_[np.arange(len(regions)) + 1, np.zeros((len(regions), 3), int)]
    for side, shift in (("lh", -35), ("rh", 35)):
        mesh = points + np.array([shift, 0, 0]), ConvexHull(points).simplices
        nib.freesurfer.write_geometry(tmp_path / f"{side}.pial", *mesh)
        titles = [name.replace("&", "_and_") for name in regions]
        nib.freesurfer.write_annot(
            tmp_path / f"{side}.annot", np.arange(600) % len(regions), colours, titles
        )
    config["features"] |= {"places": ["lh.annot", "rh.annot"], "surfaces": ["lh.pial", "rh.pial"]}
    config["statistics"] = {"permutations": 199}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    brainloom("run", config["input"], "out", "--config", "config.yaml", cwd=tmp_path)

    tests = table(tmp_path / "out/group/statistics/group_contrast-age_measure-thickness_tests.tsv")
    design = np.c_[people.age, people.sex, pd.get_dummies(people.site)].astype(float)
    slopes = np.linalg.lstsq(design, people[tests.feature])[0][0]
    assert len(tests) == 148 and np.sum(tests.p_fwe <= 0.05) > 60
    np.testing.assert_allclose(tests.effect[tests.n == 1078], slopes[tests.n == 1078], rtol=1e-6)
    assert "cortex" in (tmp_path / "out/logs/report-sections/current/statistics.json").read_text()
