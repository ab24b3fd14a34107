import numpy as np
import pytest
import starfile

from benchmarks import _capsids as outside
from brainloom.areas.cryoem.layout import stack_paths
from brainloom.areas.cryoem.particles import open_stacks, read_particles
from brainloom.areas.cryoem.selections import scored_blocks
from brainloom.areas.cryoem.star import write_star
from brainloom.errors import InputError
from brainloom.io.records import Record

FIELDS = {
    "uid": np.array([2**63 + 5, 7, 9], "<u8"),
    "blob/path": np.array([b">J5/extract/a b.mrc"] * 3),
    "blob/idx": np.array([2, 0, 1], "<u4"),
    "blob/shape": np.full((3, 2), 16, "<u4"),
    "blob/psize_A": np.full(3, 2, "<f4"),
    "blob/sign": np.full(3, -1, "<f4"),
    "ctf/accel_kv": np.array([300, 300, 200], "<f4"),
    "ctf/cs_mm": np.full(3, 2.7, "<f4"),
    "ctf/amp_contrast": np.full(3, 0.07, "<f4"),
    "ctf/df1_A": np.array([10_000, 11_000, 12_000], "<f4"),
    "ctf/df2_A": np.full(3, 9000, "<f4"),
    "ctf/df_angle_rad": np.full(3, np.pi / 6, "<f4"),
    "ctf/phase_shift_rad": np.full(3, np.pi / 2, "<f4"),
    "ctf/scale": np.zeros(3, "<f4"),
    # Turns about y and about x, whose Euler angles are plain to see.
    "alignments3D/pose": np.array([[0, 0.5, 0], [0.5, 0, 0], [0, 1.2, 0]], "<f4"),
    "alignments3D/shift": np.array([[1, -2], [0, 0], [0.5, 0]], "<f4"),
    "alignments3D/psize_A": np.full(3, 4, "<f4"),
    "alignments3D/split": np.array([0, 1, 0], "<u4"),
}


def write_cs(path, fields):
    rows = np.zeros(3, [(name, one.dtype, one.shape[1:]) for name, one in fields.items()])
    for name, values in fields.items():
        rows[name] = values
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "wb") as stream:
        np.save(stream, rows)
    return path


@pytest.fixture
def project(tmp_path, rng):
    (tmp_path / "P1/J5/extract").mkdir(parents=True)
    outside.write_mrc(tmp_path / "P1/J5/extract/a b.mrc", rng.standard_normal((3, 16, 16)), 2)
    return tmp_path / "P1"


def check(table):
    assert list(table.index) == [2, 0, 1] and list(table.halves) == [1, 2, 1]
    tilt = np.degrees(0.5)
    np.testing.assert_allclose(table.angles[:2], [[0, tilt, 0], [-90, tilt, 90]], atol=1e-4)
    np.testing.assert_allclose(table.origins, [[4, -8], [0, 0], [2, 0]])
    found = [table.ctf[key][2] for key in ("defocus_u", "angle", "phase_shift", "voltage", "scale")]
    assert found == pytest.approx([12_000, 30, 90, 200, 1])


def test_a_job_is_completed_from_its_passthrough_file(project):
    changed = {k: v for k, v in FIELDS.items() if k == "uid" or k.startswith("align")}
    path = write_cs(project / "J9/J9_004_particles.cs", changed)
    with pytest.raises(InputError, match="names no images.*passthrough"):
        read_particles(path)
    older = {name: values[::-1] for name, values in FIELDS.items()}
    older["alignments3D/pose"] = np.ones((3, 3), "<f4")
    other = write_cs(project / "J9/J9_passthrough_particles.cs", older)
    check(read_particles(path))
    (stack,) = open_stacks(read_particles(path), path)
    assert stack_paths(Record("1", "particles", str(path)), None) == [stack.path, str(other)]
    write_cs(other, older | {"uid": np.arange(3, dtype="<u8")})
    with pytest.raises(InputError, match="lacks 3 particles"):
        read_particles(path)


@pytest.mark.parametrize("name", [b">J5/extract/a b.mrc", b"/old/disk/P1/J5/extract/a b.mrc"])
def test_the_project_folder_finds_the_stacks_of_a_table_elsewhere(project, tmp_path, name):
    path = write_cs(tmp_path / "mine/particles.cs", FIELDS | {"blob/path": np.array([name] * 3)})
    with pytest.raises(InputError, match="Set cryoem.project"):
        open_stacks(read_particles(path), path)
    assert open_stacks(read_particles(path), path, project)[0].count == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ctf/df1_A": np.array([1e4, np.nan, 1e4])}, "particle 2 has no ctf/df1_A"),
        ({"blob/sign": np.array([-1.0, 1, 1])}, "light and dark"),
        ({"alignments3D/pose": np.zeros((3, 4))}, "not 3 numbers"),
        ({"alignments3D/psize_A": np.zeros(3)}, "without their pixel size"),
        ({"blob/path": np.array(["a"] * 3, object)}, "cannot be read"),
    ],
)
def test_faults_are_named(tmp_path, change, message):
    with pytest.raises(InputError, match=f"a.cs: .*{message}"):
        read_particles(write_cs(tmp_path / "a.cs", FIELDS | change))


def test_other_files_are_refused(tmp_path):
    whole = write_cs(tmp_path / "a.cs", FIELDS).read_bytes()
    for content, message in (
        (whole[:-20], "cannot be read"),
        (b"using System;", "not a cryoSPARC"),
    ):
        (tmp_path / "a.cs").write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_particles(tmp_path / "a.cs")


def test_scores_join_a_cryosparc_table_as_a_star_file(project):
    path = write_cs(project / "a.cs", FIELDS)
    scores = np.arange(6.0).reshape(3, 2)
    write_star(project / "a.star", scored_blocks(path, scores, 16, 2, None)[0])
    check(read_particles(project / "a.star"))
    rows = starfile.read(project / "a.star")["particles"]
    assert list(rows.brainloomScore2) == [1, 3, 5] and rows.cryosparcUid[0] == 2**63 + 5
    assert rows.rlnImageName[0] == "000003@J5/extract/a b.mrc:mrcs"


@pytest.mark.parametrize("name", ["relion5", "FinalRefinement-OriginalParticles-PfCRT"])
def test_scores_leave_a_real_star_file_as_it_was(data, tmp_path, name):
    source = data / f"cryoem/cryodrgn_star/{name}.star"
    before = starfile.read(source, always_dict=True)
    count = len(read_particles(source).index)
    last = list(before)[-1]
    before[last] = before[last].drop_duplicates("rlnImageName", ignore_index=True)
    write_star(tmp_path / "a.star", scored_blocks(source, np.ones((count, 1)), 1, 1, None)[0])
    for key, block in starfile.read(tmp_path / "a.star", always_dict=True).items():
        assert block.drop(columns="brainloomScore1", errors="ignore").equals(before[key])
    poses = np.arange(5.0 * count).reshape(-1, 5)
    size = read_particles(source).pixel_size[0]
    write_star(tmp_path / "a.star", scored_blocks(source, np.ones((count, 1)), 1, size, poses)[0])
    table = read_particles(tmp_path / "a.star")
    np.testing.assert_allclose(np.hstack([table.angles, table.origins]), poses, atol=1e-4)
