"""The lab's own matrices and maps, as programs write them."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from brainloom.areas.features.collection import collect
from brainloom.config.features import FeatureSettings
from brainloom.errors import DataWarning, InputError
from brainloom.io.maps import write_map
from brainloom.io.places import with_places
from brainloom.io.records import Record
from brainloom.io.spaces import Space, load_space, save_space
from brainloom.io.surfaces import Surface, write_surface, write_vertex_maps
from brainloom.pipeline.check import check
from tests.support import write_sheet

TETRAHEDRON = (
    np.array([[0, 0, 0], [9, 0, 0], [0, 9, 0], [0, 0, 9.0]]),
    np.array([[0, 1, 2], [0, 1, 3]]),
)


def given(folder, kind, paths, entities=None, **settings):
    sides = entities or [{}]
    records = [
        Record(str(n // len(sides)), kind, str(path), sides[n % len(sides)])
        for n, path in enumerate(paths)
    ]
    return collect("m", records, None, FeatureSettings(**settings), folder / "values.npy")


def matrices(folder, values, names=None):
    for number, one in enumerate(values):
        own = names and names[number]
        pd.DataFrame(one, own, own).to_csv(
            folder / f"{number}.csv", header=bool(own), index=bool(own)
        )
    return [folder / f"{number}.csv" for number in range(len(values))]


def symmetric(rng, count=3, size=4):
    values = rng.standard_normal((count, size, size))
    return values + values.transpose(0, 2, 1)


def test_one_matrix_in_every_format_and_triangle(tmp_path, rng):
    (one,) = symmetric(rng, 1)
    np.save(tmp_path / "a.npy", one)
    savemat(tmp_path / "b.mat", {"C": one, "tr": 2.0})
    paths = [
        tmp_path / "a.npy",
        tmp_path / "b.mat",
        *matrices(tmp_path, [np.triu(one), np.tril(one)]),
    ]
    found = given(tmp_path, "matrix", paths)
    assert not found.space.directed
    np.testing.assert_allclose(found.values, [one[np.triu_indices(4, 1)]] * 4)


def test_a_directed_matrix_keeps_its_row_as_the_source(tmp_path, rng):
    values = rng.standard_normal((1, 3, 3))
    found = given(tmp_path, "matrix", matrices(tmp_path, values, [list("abc")]))
    assert found.values[0, found.space.columns()["feature"] == "c > a"] == pytest.approx(
        values[0, 2, 0]
    )


@pytest.mark.parametrize(
    ("last", "names", "message"),
    [
        (np.ones((5, 5)), "abcde", "has 5 regions, where .* has 4"),
        (np.ones((4, 4)), "abdc", "another order"),
        (np.ones((4, 4)), "abcx", r"same regions .*\(d, x\)"),
        (np.arange(16).reshape(4, 4), "abcd", "is not symmetric"),
    ],
)
def test_the_odd_matrix_is_named(tmp_path, rng, last, names, message):
    paths = matrices(tmp_path, [last, *symmetric(rng)], [list(names), *[list("abcd")] * 3])
    with pytest.raises(InputError, match=f"0.csv: .*{message}"):
        given(tmp_path, "matrix", paths)


def test_an_unnamed_matrix_in_another_order_is_noticed(tmp_path, rng):
    values = symmetric(rng, 1, 20) + 0.5 * symmetric(rng, 8, 20)
    order = rng.permutation(20)
    values[3] = values[3][np.ix_(order, order)]
    with pytest.warns(DataWarning, match=r"another order: \S*/3.csv\.$"):
        given(tmp_path, "matrix", matrices(tmp_path, values))


@pytest.mark.parametrize("last", [True, False])
@pytest.mark.parametrize("count", [3, 4])
def test_a_stack_either_way_round(tmp_path, rng, last, count):
    values = symmetric(rng, count)
    savemat(tmp_path / "all.mat", {"M": np.moveaxis(values, 0, 2) if last else values})
    table = write_sheet(tmp_path / "people.tsv", {"participant_id": list("dcba")[-count:]})
    source = {
        "path": str(tmp_path / "all.mat"),
        "participants": table,
        "visits": [["a", None]],
        "rules": {},
    }
    with pytest.warns(DataWarning, match="in the order of"):
        found = collect("m", [], source, FeatureSettings(), tmp_path / "values.npy")
    np.testing.assert_allclose(found.values, [values[-1][np.triu_indices(4, 1)]])


def volumes(folder, values, affines):
    for number, (one, affine) in enumerate(zip(values, affines)):
        nib.save(nib.Nifti1Image(np.float32(one), affine), folder / f"{number}.nii")
    return [folder / f"{number}.nii" for number in range(len(values))]


@pytest.mark.parametrize(
    ("shape", "affine", "message"),
    [
        ((3, 4, 6), np.eye(4), "3 x 4 x 6 voxels, not 3 x 4 x 5"),
        ((3, 4, 5), np.diag([-1, 1, 1, 1]), "mm away, or in another order"),
        ((3, 4, 5, 2), np.eye(4), "2 volumes"),
    ],
)
def test_the_odd_map_is_named(tmp_path, rng, shape, affine, message):
    paths = volumes(
        tmp_path, [*rng.random((3, 3, 4, 5)), np.ones(shape)], [*[np.eye(4)] * 3, affine]
    )
    with pytest.raises(InputError, match=f"3.nii: .*{message}"):
        given(tmp_path, "map", paths)


def test_zeros_of_a_few_maps_are_questioned_and_can_be_missing(tmp_path, rng):
    values = rng.random((5, 3, 4, 5))
    values[0, 0] = 0
    paths = volumes(tmp_path, values, [np.eye(4)] * 5)
    with pytest.warns(DataWarning, match="zero_is_missing"):
        given(tmp_path, "map", paths)
    assert np.isnan(given(tmp_path, "map", paths, zero_is_missing=True).values).sum() == 20


@pytest.mark.parametrize("ending", ["func.gii", "mgz"])
def test_hemispheres_are_joined_and_written_apart(tmp_path, rng, ending):
    values = np.float32(rng.random((2, 2, 4)))
    paths = []
    for number, side in np.ndindex(2, 2):
        paths.append(tmp_path / f"{number}{side}.{ending}")
        if ending == "mgz":
            nib.save(nib.MGHImage(values[number, side, :, None, None], np.eye(4)), paths[-1])
        else:
            write_vertex_maps(paths[-1], {"x": values[number, side]}, "LR"[side])
    for side in "LR":
        write_surface(tmp_path / f"{side}.surf.gii", Surface(*TETRAHEDRON, side))
    meshes = [str(tmp_path / f"{side}.surf.gii") for side in "RL"]
    found = given(tmp_path, "map", paths, [{"hemi": "L"}, {"hemi": "R"}], surfaces=meshes)
    np.testing.assert_array_equal(found.values, values.reshape(2, 8))
    pairs = {tuple(sorted(pair)) for pair in found.space.pairs().tolist()}
    assert len(pairs) == 10 and (4, 7) in pairs and (2, 3) not in pairs
    write_map(tmp_path / f"out.{ending}", found.space, found.values[1], "x", "R")
    image = nib.load(tmp_path / f"out.{ending}")
    np.testing.assert_array_equal(
        np.ravel(image.get_fdata() if ending == "mgz" else image.agg_data()), values[1, 1]
    )


def test_cifti_comes_back_as_it_went_in(tmp_path, rng):
    axis = nib.cifti2.BrainModelAxis
    models = axis.from_surface(np.array([0, 2, 3]), 4, "CortexLeft") + axis.from_mask(
        rng.random((3, 4, 2)) < 0.5, "ThalamusLeft", np.eye(4)
    )
    values = np.float32(rng.random((1, len(models))))
    nib.Cifti2Image(values, (nib.cifti2.ScalarAxis(["x"]), models)).to_filename(
        tmp_path / "a.dscalar.nii"
    )
    found = given(tmp_path, "map", [tmp_path / "a.dscalar.nii"])
    save_space(tmp_path / "space.npz", found.space)
    write_map(tmp_path / "b.dscalar.nii", load_space(tmp_path / "space.npz"), found.values[0], "x")
    again = nib.load(tmp_path / "b.dscalar.nii")
    assert again.header.get_axis(1) == models and found.space.pairs() is None
    np.testing.assert_array_equal(again.get_fdata(), values)


def test_regions_are_placed_by_name(tmp_path):
    rows = {"name": ["b", "a"], "x": [1, 2], "y": [3, 4], "z": [5, 6]}
    settings = FeatureSettings(places=str(write_sheet(tmp_path / "places.tsv", rows)))
    np.testing.assert_array_equal(
        with_places(Space("vector", ["a", "b"]), settings).positions, [[2, 4, 6], [1, 3, 5]]
    )
    assert with_places(Space("vector", ["c", "d"]), settings).positions is None


def test_freesurfers_columns_are_placed_on_their_own_hemisphere(tmp_path):
    colours = np.array([[1, 2, 3, 0], [4, 5, 6, 0]])
    for side in "lr":
        nib.freesurfer.write_annot(
            tmp_path / f"{side}h.annot", np.array([0, 0, 1, 1]), colours, ["cuneus", "precuneus"]
        )
        write_surface(tmp_path / f"{side}.surf.gii", Surface(*TETRAHEDRON, side.upper()))
    settings = FeatureSettings(
        places=[str(tmp_path / f"{side}h.annot") for side in "lr"],
        surfaces=[str(tmp_path / f"{side}.surf.gii") for side in "lr"],
    )
    space = with_places(
        Space("vector", ["rh_cuneus_thickness", "lh_precuneus_thickness", "eTIV"]), settings
    )
    assert space.regions.tolist() == [-1, -1, 1, 1, 0, 0, -1, -1]


def test_check_opens_a_table_that_only_the_settings_name(tmp_path, rng):
    people = pd.DataFrame({"participant_id": range(20), "age": rng.uniform(20, 60, 20)})
    people.to_csv(tmp_path / "people.csv", index=False)
    thickness = np.r_[-999, rng.normal(2.5, 0.1, 19)]
    people[["participant_id"]].assign(insula=thickness).to_csv(tmp_path / "t.csv", index=False)
    values = {"input": f"{tmp_path}/people.csv", "contrasts": {"slope": "age"}}
    values["features"] = {"tables": {"thickness": f"{tmp_path}/t.csv"}}
    lines, ready = check(values, [])
    assert not ready and "missing_values" in lines[-1]
    assert check(values | {"missing_values": [-999]}, [])[1]
