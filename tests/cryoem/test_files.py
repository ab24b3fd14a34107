import mrcfile
import numpy as np
import pytest
import starfile
from hypothesis import given
from hypothesis import strategies as st

from benchmarks._capsids import write_mrc
from brainloom.areas.cryoem.atomic_models import read_atomic_model
from brainloom.areas.cryoem.mrc import open_stack, read_map
from brainloom.areas.cryoem.particles import open_stacks, read_particles
from brainloom.areas.cryoem.samples import open_sample
from brainloom.areas.cryoem.settings import CryoemSettings
from brainloom.areas.cryoem.star import read_star, write_star
from brainloom.cryoem.capsids import assembled, into_frame
from brainloom.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::brainloom.errors.DataWarning")
STAR = """
data_optics
loop_
_rlnOpticsGroup #1
_rlnImagePixelSize #2
_rlnVoltage #3
_rlnSphericalAberration #4
_rlnAmplitudeContrast #5
7 4.0 300 2.7 0.1
2 4.1 200 2.0 0.07

data_particles
loop_
_rlnImageName #1
_rlnOpticsGroup #2
_rlnDefocusU #3
1@stack.mrcs 2 10000
2@stack.mrcs 7 11000
4@stack.mrcs 7 12000
3@stack.mrcs 2 13000
"""


def settings(**changes):
    return CryoemSettings(**({"symmetry": "I", "radius": 50} | changes))


@pytest.fixture
def star(tmp_path, rng):
    write_mrc(tmp_path / "stack.mrcs", rng.standard_normal((4, 32, 32)), 0)
    (tmp_path / "a.star").write_text(STAR)
    return tmp_path / "a.star"


@pytest.mark.parametrize(
    "name, count, pixel_size",
    [
        ("aspire_sample/sample_particles_relion30", 17, 1.338),
        ("aspire_sample/sample_particles_relion31", 17, 1.4),
        ("cryodrgn_star/FinalRefinement-OriginalParticles-PfCRT", 5, 1.035),
        ("cryodrgn_star/relion31.6opticsgroups", 139, None),
        ("cryodrgn_star/relion31", 5, 2.806),
        ("cryodrgn_star/relion5", 15, 0.89),
        ("relion_refine3d/run_it016_data", 4748, 1.2448),
    ],
)
def test_real_star_files_read_as_the_starfile_package_reads_them(data, name, count, pixel_size):
    path = data / "cryoem" / f"{name}.star"
    table = read_particles(path)
    blocks = starfile.read(path, always_dict=True)
    rows = list(blocks.values())[-1].drop_duplicates("rlnImageName")
    if "optics" in blocks:
        rows = rows.merge(blocks["optics"], on="rlnOpticsGroup", how="left")
    assert len(table.index) == count
    np.testing.assert_allclose(table.pixel_size, pixel_size or rows["rlnImagePixelSize"], 1e-4)
    np.testing.assert_allclose(table.angles, rows[["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]])
    np.testing.assert_allclose(table.ctf["voltage"], rows["rlnVoltage"])
    np.testing.assert_allclose(table.ctf["defocus_v"], rows["rlnDefocusV"])
    shifts = rows["rlnOriginYAngst"] if "optics" in blocks else rows["rlnOriginY"] * pixel_size
    np.testing.assert_allclose(table.origins[:, 1], shifts, 1e-4)
    names = [(int(name.split("@")[0]), name.split("@")[1]) for name in rows["rlnImageName"]]
    assert [(i + 1, table.files[s]) for i, s in zip(table.index, table.stack)] == names


@pytest.mark.parametrize(
    "name, shape",
    [
        ("aspire_sample/sample_particles_relion30", (17, 200, 200)),
        ("cryodrgn_star/relion31", (5, 256, 256)),
    ],
)
def test_real_stacks_open_despite_their_headers(data, name, shape):
    path = data / "cryoem" / f"{name}.star"
    (stack,) = open_stacks(read_particles(path), path)
    raw = np.fromfile(stack.path, "<f4", offset=1024).reshape(shape)
    np.testing.assert_array_equal(stack.read(np.array([3, 0])), raw[[3, 0]])
    with pytest.raises(InputError, match=r"no pixel size.*cryoem.pixel_size"):
        read_particles(stack.path)
    assert list(read_particles(stack.path, 2.0).pixel_size) == [2.0] * shape[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", " \r\n\r\n").encode("utf-8-sig"),
        lambda text: text.replace(" ", "\t").replace("_rlnDefocusU", "_RLNDEFOCUSU").encode(),
        lambda text: text.replace("1@stack.mrcs", "# a remark\n'01@stack.mrcs'").encode(),
    ],
)
def test_a_star_file_reads_the_same_however_it_was_saved(star, change):
    star.write_bytes(change(STAR))
    table = read_particles(star)
    assert list(table.index) == [0, 1, 3, 2] and table.files == ["stack.mrcs"]
    assert list(table.pixel_size) == [4.1, 4, 4, 4.1] and table.angles is None
    assert list(table.ctf["defocus_v"]) == [10000, 11000, 12000, 13000]


@pytest.mark.parametrize(
    "old, new, options, message",
    [
        ("2@stack", "2@gone", {}, r"do not exist \(gone.mrcs\)"),
        ("4@stack", "5@stack", {}, r"image 5 of .*stack.mrcs, which holds 4"),
        ("4@stack", "0@stack", {}, "line 19.*counting from 1"),
        ("_rlnImagePixelSize", "_other", {}, "no pixel size"),
        ("", "", {"radius": 65}, "outside its box.*64 or less"),
        ("", "", {"radial_terms": 13}, "Nyquist.*radial_terms to 12"),
        ("", "", {"degree": 40}, "Nyquist.*cryoem.degree to 31"),
        ("", "", {"covariance_radial_terms": 11}, "Nyquist.*covariance_radial_terms"),
        ("", "", {"degree": 6, "covariance_degree": 8}, "exceeds the mean's"),
        (" 13000", "", {}, "line 20 has 2 values"),
        ("12000", "12000,5", {}, "line 19: rlnDefocusU is '12000,5'"),
        ("7 11000", "3 11000", {}, "lacks the group 3"),
        (" 300 ", " 300000 ", {}, "in kV"),
        ("_rlnDefocusU", "_rlnAngleRot", {}, "only some of"),
        ("_rlnImageName", "_rlnMicrographName", {}, "no rows with rlnImageName"),
    ],
)
def test_faults_are_named(star, old, new, options, message):
    star.write_text(STAR.replace(old, new))
    with pytest.raises(InputError, match=f"a.star: .*{message}"):
        open_sample(star, settings(**options))


def test_stacks_are_found_from_the_project_folder_and_repeats_are_noticed(star):
    moved = star.parent / "Refine3D" / "job 1" / "a.star"
    moved.parent.mkdir(parents=True)
    moved.write_text(STAR + "000001@stack.mrcs 2 10000\n")
    with pytest.warns(DataWarning, match="more than once"):
        sample = open_sample(moved, settings())
    assert sorted(sample.geometries) == [(32, 4.0), (32, 4.1)]
    assert sample.table.index.tolist() == [0, 1, 3, 2]


def test_the_tilt_stacks_of_relion_5_are_refused_by_name(star):
    star.write_text("data_general\n_rlnTomoSubTomosAre2DStacks 1\n" + STAR)
    with pytest.raises(InputError, match="lists subtomograms"):
        read_particles(star)


@pytest.mark.parametrize("dtype", ["i1", "<i2", "<u2", "<f2", ">f4"])
def test_stacks_of_every_type_and_with_an_extended_header(tmp_path, rng, dtype):
    values = rng.integers(0, 100, (3, 8, 8)).astype(dtype)
    with mrcfile.new(tmp_path / "a.mrcs", values) as file:
        file.set_extended_header(np.zeros(24, "V1"))
    np.testing.assert_array_equal(open_stack(tmp_path / "a.mrcs").read(np.arange(3)), values)


def test_damaged_stacks(star):
    path = star.with_name("stack.mrcs")
    whole = path.read_bytes()
    path.write_bytes(whole[:-4] + np.float32("nan").tobytes())
    with pytest.raises(InputError, match=r"image 4 .* not finite"):
        open_stack(path).read(np.arange(4))
    path.write_bytes(whole[:-4])
    with pytest.raises(InputError, match="announces 4 images, and it has room for 3"):
        open_stack(path)


def test_a_map_with_its_axes_in_another_order(tmp_path, rng):
    values = rng.standard_normal((6, 6, 6)).astype("f4")
    with mrcfile.new(tmp_path / "a.mrc", values.transpose(1, 2, 0).copy()) as file:
        file.voxel_size = 2.0
        file.header.maps = 2
        file.header.mapr = 1
        file.header.mapc = 3
    np.testing.assert_array_equal(read_map(tmp_path / "a.mrc")[0], values)


@given(st.lists(st.text("ab #_@.1é", max_size=6), min_size=1, max_size=5))
def test_any_text_survives_a_star_file(tmp_path_factory, cells):
    path = tmp_path_factory.getbasetemp() / "text.star"
    write_star(path, {"x": {"first": range(len(cells)), "second": cells}})
    assert read_star(path)[0].text("second") == cells


@given(st.integers(0, len(STAR)), st.integers(0, 12), st.text("0-@ \n_#'e", max_size=3))
def test_a_mangled_star_file_is_read_or_refused(tmp_path_factory, start, length, text):
    path = tmp_path_factory.getbasetemp() / "mangled.star"
    path.write_text(STAR[:start] + text + STAR[start + length :])
    try:
        table = read_particles(path)
    except InputError as error:
        assert error.path == str(path)
    else:
        assert table.index.min() >= 0 and table.pixel_size.min() > 0


@given(st.integers(0, 23), st.integers(-(2**31), 2**31 - 1))
def test_a_mangled_header_is_read_or_refused(tmp_path_factory, word, value):
    path = tmp_path_factory.getbasetemp() / "mangled.mrcs"
    write_mrc(path, np.arange(128).reshape(2, 8, 8), 2.0)
    raw = np.fromfile(path, "<i4")
    raw[word] = value
    raw.tofile(path)
    try:
        first = open_stack(path).read(np.array([0]))
    except InputError as error:
        assert error.path == str(path)
    else:
        assert word == 3 or first.ravel().tolist() == list(range(64))


@pytest.mark.parametrize(
    "name, symmetry, radii",
    [
        ("1IHM.pdb", "I2", (121, 200)),
        ("3J6R.pdb", "I1", (223, 301)),
        ("2buk.pdb", "I", (45, 99)),
        ("1f2n.pdb", "I3", (105, 161)),
        ("1f2n.cif", "I4", (105, 161)),
    ],
)
def test_capsids_are_centred_and_oriented(data, name, symmetry, radii):
    atoms = read_atomic_model(data / "cryoem" / "capsid_models" / name)
    unit = into_frame(atoms.positions, atoms.operators, symmetry)
    lengths = np.linalg.norm(unit, axis=1)
    np.testing.assert_allclose([lengths.min(), lengths.max()], radii, atol=1)
    if name in ("1IHM.pdb", "3J6R.pdb"):
        np.testing.assert_allclose(unit, atoms.positions, atol=0.02)
    # Distances within the assembly are those that the entry's own operators give.
    theirs = atoms.operators @ np.append(atoms.positions[0], 1) - atoms.positions[99]
    ours = assembled(unit[:1], np.ones(1), symmetry)[0] - unit[99]
    np.testing.assert_allclose(*np.sort(np.linalg.norm([ours, theirs], axis=2)), atol=0.1)
