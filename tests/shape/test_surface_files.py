import contextlib

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brainloom.areas.shape.scans import surface_faults
from brainloom.errors import InputError
from brainloom.io.records import Record
from brainloom.io.surfaces import Surface, read_surface, write_surface
from brainloom.io.vtk import write_vtk
from brainloom.pipeline.check import check
from brainloom.pipeline.planning import make_plan
from tests.shape.surfaces import INDIVIDUALS, bent, blob, individual, posed

POINTS = "POINTS 4 double\n0 0 0 1.5 0 0\n0 1 0\n0 0 -1e0\n"
HEAD = "# vtk DataFile Version {}\nPOINTS 2 float\nASCII\nDATASET POLYDATA\n" + POINTS
OLD = HEAD.format("3.0") + "POLYGONS 2 8\n3 0 1 2\n3 0 2 3"
NEW = HEAD.format("5.1") + (
    "\nMETADATA\nINFORMATION 0\n\nPOLYGONS 3 6\nOFFSETS vtktypeint64\n0 3 6\n"
    "CONNECTIVITY vtktypeint64\n0 1 2 0 2 3\n"
)


def saved(folder):
    points, triangles = blob(20)
    paths = [folder / name for name in ("a.surf.gii", "lh.white", "a.vtk")]
    write_surface(paths[0], Surface(points, triangles, "R"))
    nib.freesurfer.write_geometry(paths[1], points, triangles, create_stamp="made")
    write_vtk(paths[2], points, triangles, {"height": points[:, 2]})
    return paths


def test_every_format_gives_the_same_surface(tmp_path):
    for path, side in zip(saved(tmp_path), ("R", "L", None)):
        surface = read_surface(path)
        np.testing.assert_allclose(surface.points, blob(20)[0], atol=1e-5)
        assert (surface.triangles == blob(20)[1]).all() and surface.hemisphere == side


@pytest.mark.parametrize("text", [OLD, NEW, OLD.replace("\n", "\r\n")])
def test_vtk_text(tmp_path, text):
    (tmp_path / "a.vtk").write_bytes(text.encode())
    surface = read_surface(tmp_path / "a.vtk")
    assert surface.points.tolist() == [[0, 0, 0], [1.5, 0, 0], [0, 1, 0], [0, 0, -1]]
    assert surface.triangles.tolist() == [[0, 1, 2], [0, 2, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OLD.replace("2 8\n3 0 1 2\n3", "2 9\n4 0 1 2 3\n3"), "not triangles"),
        (OLD[:-4], "truncated"),
        (OLD.replace("2 3", "2 4"), "not among its vertices"),
        (OLD.replace("POINTS 4", "POINTS 3"), "more numbers"),
        (OLD.replace("1.5", "nan"), "lacks coordinates"),
        (OLD.replace("POLYDATA", "STRUCTURED_POINTS"), "not legacy VTK polydata"),
    ],
)
def test_bad_vtk(tmp_path, text, message):
    (tmp_path / "a.vtk").write_text(text)
    with pytest.raises(InputError, match=message):
        read_surface(tmp_path / "a.vtk")


def test_point_tables_are_read_by_column_name(tmp_path):
    (tmp_path / "a.csv").write_text("name;Z;X;Y\nu;3;1;2,5\nv;6;4;5\nw;0;0;1\n")
    assert read_surface(tmp_path / "a.csv").points.tolist() == [[1, 2.5, 3], [4, 5, 6], [0, 1, 0]]


@given(st.integers(0, 2), st.floats(0, 0.99), st.binary(max_size=3), st.booleans())
def test_a_damaged_file_gives_an_error_or_a_valid_mesh(tmp_path_factory, which, at, junk, cut):
    path = saved(tmp_path_factory.mktemp("damaged"))[which]
    raw = path.read_bytes()
    start = int(at * len(raw))
    path.write_bytes(raw[:start] + junk + (b"" if cut else raw[start + len(junk) :]))
    with contextlib.suppress(InputError):
        surface = read_surface(path)
        assert np.isfinite(surface.points).all() and surface.points.shape[1] == 3
        assert surface.triangles is None or surface.triangles.max() < len(surface.points)


def scans(folder, rng, odd):
    points, triangles = blob()
    surfaces = [odd, *(Surface(posed(bent(points, rng), rng), triangles) for _ in range(3))]
    for index, surface in enumerate(surfaces):
        write_surface(folder / f"{index}.surf.gii", surface)
        yield [Record(str(index), "surface", f"{folder}/{index}.surf.gii", {"hemi": "L"})]


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        (Surface(*blob(100)), "meshes differ: it has 100 vertices"),
        (Surface(blob()[0], (blob()[1] + 1) % 120), "meshes differ: its triangles"),
        (Surface(blob()[0] * (-1, 1, 1), blob()[1]), "swapped hemispheres"),
        (Surface(*blob(), "R"), "hemispheres are swapped"),
        (Surface(blob()[0][np.arange(120) * 7 % 120], blob()[1]), "do not correspond"),
    ],
)
def test_only_the_odd_surface_is_blamed(tmp_path, rng, odd, message):
    (fault,) = surface_faults(list(scans(tmp_path, rng, odd)), ["L"], [])
    assert fault.path.endswith("0.surf.gii") and message in fault.message


def test_real_hemispheres_swapped_without_a_header_or_name_to_tell(data, tmp_path):
    def scan(name, source, sides):
        for listed, side in zip("LR", sides):
            surface = read_surface(individual(data, source, side))
            write_vtk(tmp_path / f"{name}{listed}.vtk", surface.points, surface.triangles, {})
            yield Record(name, "surface", f"{tmp_path}/{name}{listed}.vtk", {"hemi": listed})

    cohort = [[*scan("a", INDIVIDUALS[0], "LR")], [*scan("b", INDIVIDUALS[1], "LR")]]
    cohort += [[*scan("c", INDIVIDUALS[1], "RL")], [*scan("d", INDIVIDUALS[0], "L")]]
    swapped, half = surface_faults(cohort, ["L", "R"], [])
    assert "swapped" in swapped.message and swapped.path.endswith("cL.vtk")
    assert "sub-d has no right hemisphere" in half.message


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("x")


def used(root, **select):
    plan = make_plan({"input": str(root), "analyses": ["shape"], "shape": {"select": select}})
    return [record.path.removeprefix(f"{root}/") for record in plan.records("surface")]


def test_fmriprep_and_hcp_names(tmp_path):
    stem = "sub-01/anat/sub-01_hemi-L"
    standard = f"{stem}_space-fsLR_den-32k_desc-msmsulc_midthickness.surf.gii"
    others = [f"{stem}_{kind}.surf.gii" for kind in ("midthickness", "pial", "inflated")]
    touch(tmp_path / "bids", standard, *others)
    assert used(tmp_path / "bids") == [standard]
    assert used(tmp_path / "bids", surface="pial") == [others[1]]
    with pytest.raises(InputError, match="no surface has surface-white"):
        used(tmp_path / "bids", surface="white")
    names = [
        f"100307/{folder}/fsaverage_LR32k/100307.{side}.{kind}.32k_fs_LR.surf.gii"
        for folder in ("T1w", "MNINonLinear")
        for kind in ("midthickness_MSMAll", "midthickness", "white")
        for side in "LR"
    ]
    touch(tmp_path / "hcp", *names)
    assert used(tmp_path / "hcp") == names[:2]
    assert used(tmp_path / "hcp", hemi="R", desc="none") == [names[3]]
    lines, ready = check({"input": str(tmp_path / "hcp"), "analyses": ["shape"]}, [])
    assert not ready and "cannot be read as GIFTI" in "".join(lines)
