"""Surfaces with their own meshes: finding them, resampling them, and a template for them."""

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brainloom.areas.shape.native import CommonMesh, fsaverage_sphere, read_sphere
from brainloom.errors import InputError
from brainloom.io.surfaces import Surface, read_surface, write_surface
from brainloom.pipeline.planning import make_plan
from brainloom.shape.procrustes import mean_shape, size_of
from brainloom.shape.registration import rms
from brainloom.shape.resampling import resample
from brainloom.shape.template import sound_template, stretch
from tests.shape import surfaces
from tests.shape.test_surface_files import touch
from tests.support import brainloom, job_records, table


def native(count, rng):
    """The directions and triangles of a mesh that shares no vertex with another."""
    triangles = surfaces.blob(count)[1]
    z = np.linspace(-1, 1, count + 2)[1:-1]
    turn = np.arange(count) * np.pi * (3 - 5**0.5)
    unit = np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
    return Rotation.random(rng=rng).apply(unit), triangles


def cortex(unit, bump):
    """The surface as a function of the place on the sphere."""
    swelling = 1 + 0.2 * unit[:, 0] * unit[:, 1] + bump * np.exp(6 * (unit[:, 2] - 1))
    return unit * swelling[:, None] * (20, 35, 28)


def test_the_common_mesh_is_fsaverage():
    from nilearn.datasets import load_fsaverage

    theirs = load_fsaverage("fsaverage5")["sphere"].parts["left"]
    ours = fsaverage_sphere(10242)
    np.testing.assert_allclose(100 * ours.points, theirs.coordinates, atol=1e-3)
    assert np.array_equal(ours.triangles, theirs.faces)


def test_resampling_meets_each_ray_on_its_triangle(rng):
    unit, triangles = native(200, rng)
    target = rng.standard_normal((500, 3))
    for winding in (triangles, triangles[:, ::-1]):
        found = resample(unit, 100 * unit, winding, np.vstack([target, unit]))
        assert (
            np.abs(np.cross(found[:500], target)).max()
            < 1e-12
            < np.vecdot(found[:500], target).min()
        )
        np.testing.assert_allclose(found[500:], unit, atol=1e-12)
    with pytest.raises(InputError, match="uncovered"):
        resample(unit, unit, triangles[unit[triangles[:, 0], 2] > 0], target)


def test_a_remeshed_real_cortex_comes_back(data, rng):
    true = read_surface(surfaces.individual(data, surfaces.INDIVIDUALS[0], "L"))
    sphere = read_sphere(surfaces.fslr_sphere(data), "L").points
    made = surfaces.remeshed(true.points, sphere, true.triangles, 100_000, rng)
    assert rms(resample(*made, sphere) - true.points) < 0.3


def test_a_sphere_that_does_not_belong_is_refused(tmp_path, rng):
    unit, triangles = native(200, rng)
    path = str(tmp_path / "sphere.surf.gii")
    surface = Surface(cortex(unit, 0), triangles)
    mesh = CommonMesh({}, 642)
    for sphere, message in (
        (Surface(*native(201, rng)), "another mesh"),
        (Surface(np.roll(unit, 9, axis=0), (triangles + 9) % 200), "another mesh"),
        (surface, "not a sphere"),
        (Surface(unit, triangles, "R"), "other hemisphere"),
    ):
        write_surface(path, sphere)
        with pytest.raises(InputError, match=f"sphere.surf.gii: .*{message}"):
            mesh.carried(surface, path, "L")
    write_surface(path, Surface(100 * unit + 30, triangles))
    assert (
        rms(mesh.carried(surface, path, "L").points - cortex(fsaverage_sphere(642).points, 0)) < 0.6
    )
    with pytest.raises(InputError, match="Give its sphere in shape.mesh"):
        CommonMesh({}, 32492).carried(surface, path, "L")


def chosen(root, **shape):
    plan = make_plan({"input": str(root), "analyses": ["shape"], "shape": shape})
    found = {
        one.name(): [path.rpartition("/")[2] for path in (one.path, *one.companions.values())]
        for one in plan.records("surface")
    }
    return found, " ".join(plan.notes)


def test_freesurfer_folders_are_found(tmp_path):
    people = ("fsaverage", "bert", "sub-01_ses-2", "halted")
    touch(tmp_path, *(f"{one}/surf/lh.{end}" for one in people for end in ("white", "pial.T1")))
    touch(tmp_path, *(f"{one}/surf/lh.sphere.reg" for one in people[:3]), "bert/surf/lh.graymid")
    found, notes = chosen(tmp_path)
    assert found == dict.fromkeys(["sub-01_ses-2", "sub-bert"], ["lh.white", "lh.sphere.reg"])
    assert "sphere.reg" in notes and "halted" in notes and "holds no file" not in notes
    assert chosen(tmp_path / "bert", select={"surface": "pial"})[0]["sub-bert"][0] == "lh.pial.T1"


def test_all_of_fmriprep_s_surfaces_get_the_same_kind_of_sphere(tmp_path):
    kinds = ("desc-preproc", "space-fsaverage_desc-reg", "space-fsLR_desc-msmsulc")
    stems = [f"sub-{name}/anat/sub-{name}_hemi-L_" for name in "abc"]
    touch(
        tmp_path, *(f"{stem}midthickness.surf.gii" for stem in stems), "L.sphere.32k_fs_LR.surf.gii"
    )
    touch(tmp_path, *(f"{stem}{kind}_sphere.surf.gii" for stem in stems[:2] for kind in kinds))
    found, notes = chosen(tmp_path)
    assert (
        [*found] == ["sub-a", "sub-b"] and kinds[1] in found["sub-b"][1] and "sub-c lack" in notes
    )
    touch(tmp_path, "sourcedata/freesurfer/sub-c/surf/lh.sphere.reg")
    found, notes = chosen(tmp_path)
    assert found["sub-c"][1] == "lh.sphere.reg" and not notes
    mesh = f"{tmp_path}/L.sphere.32k_fs_LR.surf.gii"
    assert kinds[2] in chosen(tmp_path, mesh=mesh)[0]["sub-a"][1]
    assert "not with fsLR" in chosen(tmp_path, mesh=mesh, select={"sphere": "fsaverage"})[1]
    with pytest.raises(InputError, match="no surface has the sphere fsLR"):
        chosen(tmp_path, select={"sphere": "fsLR"})


def test_a_mesh_that_nothing_is_resampled_to_is_noticed(tmp_path):
    touch(tmp_path, "sub-a/anat/sub-a_hemi-L_space-fsLR_den-32k_midthickness.surf.gii")
    assert "are not used" in chosen(tmp_path, vertices=642)[1] and not chosen(tmp_path)[1]


def test_from_a_freesurfer_folder_to_measures(tmp_path, rng):
    bumps = [0.0, 0.1, 0.3]
    out = tmp_path / "out"
    for number, bump in enumerate(bumps):
        unit, triangles = native(600 + 10 * number, rng)
        surfaces.write_freesurfer(
            tmp_path / f"fs/s{number}", cortex(unit, bump), 100 * unit, triangles
        )
    unit, triangles = native(150, rng)
    write_surface(mesh := tmp_path / "mesh.surf.gii", Surface(unit, triangles))
    options = ["shape.modes=0", f"shape.mesh={mesh}", "features.measures=[displacement]"]
    brainloom("run", tmp_path / "fs", out, "--analysis", "shape", "features", "--set", *options)
    assert not [text for job in job_records(out) for text in job["warnings"]]
    found = nib.load(out / "sub-s2/anat/sub-s2_hemi-L_desc-resampled_surface.surf.gii").agg_data()
    assert rms(found[0] - cortex(unit, 0.3)) < 0.25
    assert np.corrcoef(table(out / "group/anat/group_scores.tsv").shape_1, bumps)[0, 1] > 0.99
    values = np.load(out / "group/features/group_measure-displacement_values.npy")
    assert unit[(values[2] - values[0]).argmax(), 2] > 0.9


def test_a_mean_that_touches_itself_is_smoothed_and_a_sound_one_kept(data):
    group, triangles = surfaces.group_surface(data, "L")
    shapes = [read_surface(surfaces.individual(data, n, "L")).points for n in surfaces.INDIVIDUALS]
    mean = mean_shape(shapes)
    sizes = mean.sizes / size_of(mean.points)
    points, steps = sound_template(mean.points, triangles, shapes, sizes)
    assert stretch(points, shapes, sizes) <= 10 < 30 < stretch(mean.points, shapes, sizes)
    assert 0 < steps < 200 and rms(points - mean.points) < 3.5
    assert size_of(points) == pytest.approx(size_of(mean.points))
    kept, steps = sound_template(group, triangles, shapes, mean.sizes / size_of(group))
    assert steps == 0 and np.array_equal(kept, group)


def test_an_unfinished_subject_is_named_and_can_be_excluded(tmp_path):
    for name in ("PAT-01", "PAT-02", "PAT-03"):
        (tmp_path / name / "surf").mkdir(parents=True)
    for name in ("PAT-01", "PAT-02"):
        for file in ("lh.white", "lh.sphere.reg"):
            (tmp_path / name / "surf" / file).touch()
    values = {"input": str(tmp_path), "analyses": ["shape"]}
    assert any("made no surface yet" in note for note in make_plan(values).notes)
    assert make_plan(values | {"exclude": ["PAT-03"]}).notes == []
