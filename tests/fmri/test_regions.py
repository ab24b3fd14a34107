import nibabel as nib
import numpy as np
import pytest
import yaml
from nilearn import signal
from nilearn.maskers import NiftiMapsMasker, NiftiSpheresMasker

from brainloom.areas.fmri.atlas import read_atlas
from brainloom.areas.fmri.loading import Regional, chosen_regions
from brainloom.areas.fmri.parcellation import open_run, parcellate
from brainloom.areas.fmri.regions import read_regions
from brainloom.areas.fmri.settings import FmriSettings
from brainloom.errors import DataWarning, InputError
from brainloom.io.cohort import region_faults
from brainloom.io.records import Record
from tests.fmri.test_wavelet_workflow import save_surface
from tests.support import brainloom, table, write_sheet

pytestmark = pytest.mark.filterwarnings("ignore")
AFFINE = nib.affines.from_matvec(np.diag([-3.0, 3, 4]), [15, -14, -16])


def save(path, values, affine=AFFINE):
    nib.save(nib.Nifti1Image(values, affine), path)
    return str(path)


def signals(bold, atlas, radius=5, coverage=0.0, **companions):
    records = [Record("1", "bold", bold, {}, companions)]
    regions = read_regions([atlas], None, radius)
    return *parcellate(records, open_run(records, 2)[0], regions, coverage), regions.names


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("finer", [False, True])
def test_maps_equal_nilearn(tmp_path, rng, masked, finer):
    bold = save(tmp_path / "bold.nii", 100 + rng.normal(size=(10, 10, 8, 12)))
    grid = nib.affines.from_matvec(2.0 * np.eye(3), [-17, -18, -19]) if finer else AFFINE
    shape = (19, 19, 19, 4) if finer else (10, 10, 8, 4)
    # With a mask, nilearn drops the voxels where no map is above 0.
    maps = save(tmp_path / "maps.nii", rng.random(shape) ** 4 - (0 if masked else 0.05), grid)
    mask = save(tmp_path / "mask.nii", np.uint8(rng.random((10, 10, 8)) < 0.8)) if masked else None
    expected = NiftiMapsMasker(maps, mask, standardize=None).fit_transform(bold)
    ours = signals(bold, maps, **({"mask": mask} if masked else {}))[0]
    np.testing.assert_allclose(ours, expected, rtol=1e-5)


@pytest.mark.parametrize("radius", [0, 5, 8.2])
def test_spheres_equal_nilearn(tmp_path, rng, radius):
    bold = save(tmp_path / "bold.nii", rng.normal(size=(10, 10, 8, 12)))
    centres = [(0, 1, 0), (2.2, 4.6, -3.1), (14, -13, 11)]
    rows = "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in zip("abc", centres))
    (tmp_path / "spheres.csv").write_text(f"Name,X,Y,Z\n{rows}")
    masker = NiftiSpheresMasker(centres, radius=radius, allow_overlap=True, standardize=None)
    ours, coverage, names = signals(bold, tmp_path / "spheres.csv", radius)
    np.testing.assert_allclose(ours, masker.fit_transform(bold), atol=1e-6)
    assert names == [*"abc"] and coverage[0] == 1 and (coverage[2] < 1) == (radius > 0)


def test_an_uncovered_map_is_missing_and_a_nan_voxel_is_left_out(tmp_path, rng):
    maps = np.zeros((9, 2, 2, 3))
    maps[:4, ..., 0] = maps[2:6, ..., 1] = maps[6:, ..., 2] = 1
    planted = rng.normal(size=(20, 3)) * [1, 1, 0]
    values = maps @ planted.T
    values[0, 0, 0, 7] = np.nan
    ours = signals(save(tmp_path / "b.nii", values), save(tmp_path / "m.nii", maps), 5, 0.5)[0]
    np.testing.assert_allclose(ours, planted * [1, 1, np.nan], atol=1e-9)


@pytest.mark.parametrize(
    ("codes", "message"),
    [((1, 2, 3, 4), None), ((1, 2), "names no region"), ((0, 1, 2, 3, 4), "counts from 0")],
)
def test_a_stray_code_is_left_out(tmp_path, codes, message):
    atlas = save(
        tmp_path / "a.nii", np.int16([1, 2, 3, 4, 5 if 0 in codes else 3455]).reshape(1, 5, 1)
    )
    (tmp_path / "t.tsv").write_text("index\tname\n" + "".join(f"{n}\tr{n}\n" for n in codes))
    if message:
        with pytest.raises(InputError, match=message):
            read_atlas([atlas], tmp_path / "t.tsv")
        return
    with pytest.warns(DataWarning, match="left out: 3455"):
        assert read_atlas([atlas], tmp_path / "t.tsv").regions["volume"].ravel()[-1] == -1


def test_regions_are_chosen_by_pattern():
    run = Regional(np.eye(4), ["Insula_L", "Insula_R", "Vermis_1", "Cuneus_L"], 2)
    record = Record("1", "bold", "a.nii")
    chosen = chosen_regions(record, run, FmriSettings(regions=["*_L", "V*"], drop_regions="Ins*"))
    assert chosen.names == ["Vermis_1", "Cuneus_L"] and chosen.values[2, 0] == 1
    with pytest.raises(InputError, match="Did you mean 'Insula_L'"):
        chosen_regions(record, run, FmriSettings(drop_regions="Insual_L"))


def test_only_names_can_say_that_a_region_is_absent():
    def faulty(*lists):
        return [fault.path for fault in region_faults([(str(n), x) for n, x in enumerate(lists)])]

    means = [f"Mean_{code}" for code in range(1, 11)]
    numbers = [str(number) for number in range(1, 11)]
    assert faulty(means[:-1], means[1:], means[:4] + means[5:]) == []
    assert faulty(numbers, numbers, numbers[:4] + numbers[5:]) == []
    assert faulty(numbers, numbers, numbers[:-1]) == ["2"]
    assert faulty(means, means, means[:5]) == ["2"]
    assert faulty([*"abcde"], [*"abcde"], [*"abcdx"], [*"abcdef"]) == ["2", "3"]


def test_seed_maps_equal_nilearns_and_reach_the_voxelwise_test(tmp_path, rng):
    rows = []
    people = []
    for number in range(10):
        values = rng.normal(size=(10, 10, 8, 60))
        shared = rng.normal(size=60)
        values[4:7, 4:7, 3:6] += shared
        values[0, 0, :2] += 2 * shared * (number % 2)
        path = save(tmp_path / f"{number}.nii", 100 + values)
        rows.append({"participant_id": number, "kind": "bold", "path": path, "tr": 2})
        people.append({"participant_id": number, "group": "ab"[number % 2]})
    write_sheet(tmp_path / "participants.tsv", people)
    config = {"seeds": {"spheres": {"mid": [0, 1, 0]}}, "contrasts": {"column": "group"}}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(config))
    write_sheet(tmp_path / "sheet.tsv", rows)
    brainloom("run", "sheet.tsv", "out", "--config", "c.yaml", "--cores", "1", cwd=tmp_path)

    options = {"detrend": True, "high_pass": 0.008, "t_r": 2, "standardize": "zscore_sample"}
    seed = NiftiSpheresMasker([(0, 1, 0)], radius=5, **options).fit_transform(path)
    voxels = signal.clean(values.reshape(-1, 60).T, **options)
    ours = nib.load(tmp_path / "out/sub-9/func/sub-9_desc-seedmid_statmap.nii.gz").get_fdata()
    np.testing.assert_allclose(np.tanh(ours).ravel(), seed[:, 0] @ voxels / 59, atol=1e-4)
    (tests,) = tmp_path.glob("out/group/statistics/*measure-seedmid_tests.tsv")
    assert set(table(tests).query("p_fwe <= 0.05").feature) == {"voxel 0 0 0", "voxel 0 0 1"}


def test_check_refuses_a_seed_outside_the_brain(tmp_path, rng):
    values = 100 + rng.normal(size=(10, 10, 8, 60))
    values[2:9] = 0
    row = {"participant_id": 1, "kind": "bold", "path": save(tmp_path / "1.nii", values), "tr": 2}
    sheet = write_sheet(tmp_path / "sheet.tsv", [row])
    said = brainloom("check", sheet, "--set", "seeds.spheres.mid=[0, 1, 0]", ok=False)
    assert "has no signal in the seed 'mid'" in said


def test_a_seed_in_one_hemisphere_maps_both(tmp_path, rng):
    series = {side: rng.normal(size=(80, 30)) for side in "LR"}
    series["R"][:, 7] += 9 * series["L"][:, :3].mean(axis=1)
    rows = [
        {"participant_id": 1, "kind": "bold", "hemi": side, "tr": 2}
        | {"path": save_surface(tmp_path / f"bold.{side}.func.gii", values)}
        for side, values in series.items()
    ]
    mask = save_surface(tmp_path / "mask.L.shape.gii", [np.arange(30) < 3])
    sheet = write_sheet(tmp_path / "sheet.tsv", rows)
    brainloom("run", sheet, tmp_path / "out", "--cores", "1", "--set", f"seeds.masks.a={mask}")
    left, right = (
        nib.load(
            tmp_path / f"out/sub-1/func/sub-1_hemi-{side}_desc-seeda_statmap.func.gii"
        ).agg_data()
        for side in "LR"
    )
    assert set(np.argsort(left)[-3:]) == {0, 1, 2} and right.argmax() == 7
