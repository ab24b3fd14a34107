import tempfile
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainloom import dmri
from brainloom.areas.dmri.discovery import find_dmri, select_dmri
from brainloom.areas.dmri.gradient_files import read_response, read_table_files, read_volume_list
from brainloom.areas.dmri.images import read_map, write_map
from brainloom.areas.dmri.series import check_frame, open_series
from brainloom.areas.dmri.settings import DmriSettings
from brainloom.arrays import seeded
from brainloom.dmri import frames, preprocessing, tensor
from brainloom.dmri.gradients import subsample
from brainloom.dmri.noise import noise_level
from brainloom.dmri.simulation import signal
from brainloom.errors import DataWarning, InputError
from brainloom.io.records import Record
from brainloom.io.tree import Tree
from tests.dmri.scans import READING, STEMS, Real, phantom_scan, voxels, write_series

TABLE = signal.protocol([1000, 2000], [12, 12], 2)
AFFINE = np.diag([2.0, 2.0, 2.0, 1.0])


def load(*records, **settings):
    series = open_series(records, DmriSettings(**settings))
    mask = series.given_mask()
    return series, series.load(np.ones(series.grid.shape, bool) if mask is None else mask)


@pytest.fixture
def values(rng):
    return rng.uniform(50, 100, (4, 5, 6, len(TABLE)))


@pytest.mark.parametrize(
    ("bval", "bvec", "counts"),
    [
        ("bvals_hcp_wu_minn.txt", "bvecs_hcp_wu_minn.txt", [18, 90, 90, 90]),
        ("hcp_191841/bvals_3T", "hcp_191841/bvecs_3T", [18, 90, 90, 90]),
        ("hcp_191841/bvals_7T", "hcp_191841/bvecs_7T", [15, 64, 64]),
        ("mgh_1010/bvals.txt", "mgh_1010/bvecs.txt", [40, 64, 64, 128]),
        ("HCP.bval", "HCP.bvec", [18, 90, 90, 90]),
        ("ABCD.bval", "ABCD.bvec", [7, 6, 15, 15, 60]),
        ("hcph_multishell.bval", "hcph_multishell.bvec", [6, 12, 40, 90, 132]),
        ("ds000114_singleshell.bval", "ds000114_singleshell.bvec", [7, 64]),
        ("../dipy_small/small_64D.bval", "../dipy_small/small_64D.bvec", [1, 64]),
        ("ds004737_dsi.bval", "ds004737_dsi.bvec", None),
        ("../dipy_small/small_101D.bval", "../dipy_small/small_101D.bvec", None),
    ],
)
def test_real_tables_give_their_published_shells(data, bval, bvec, counts):
    folder = data / "dmri" / "gradient_tables"
    table = dmri.gradient_table(*read_table_files(folder / bval, folder / bvec)[:2])
    np.testing.assert_allclose(np.linalg.norm(table.directions, axis=1), table.weighted)
    assert table.has_shells == (counts is not None)
    if counts:
        assert np.bincount(table.shell).tolist() == counts
        short = table.take(subsample(table, 30))
        assert short.counts.sum() == 30 and not short.weighted.all()
        assert np.abs(short.counts - 30 * table.counts / table.counts.sum()).max() < 2


def test_vector_lengths_encode_b_only_where_the_b_values_do_not():
    lengths = np.sqrt(TABLE.bvals / 2000)[:, None]
    with pytest.warns(DataWarning, match="scaled"):
        scaled = dmri.gradient_table(np.full(len(TABLE), 2000), TABLE.directions * lengths)
    with pytest.warns(DataWarning, match="normalised"):
        kept = dmri.gradient_table(TABLE.bvals, TABLE.directions * lengths)
    for table in (scaled, kept):
        np.testing.assert_allclose(table.bvals, TABLE.bvals)
        np.testing.assert_allclose(table.directions, TABLE.directions)


@given(
    st.booleans(),
    st.booleans(),
    st.sampled_from([" ", "\t", ",", "  "]),
    st.sampled_from(["utf-8-sig", "utf-16"]),
)
def test_tables_read_the_same_in_any_layout(rows, turned, gap, encoding):
    with tempfile.TemporaryDirectory() as folder:
        bval = Path(folder, "a.bval")
        bvec = Path(folder, "a.bvec")
        grids = (
            TABLE.bvals[None] if rows else TABLE.bvals[:, None],
            TABLE.directions.T if turned else TABLE.directions,
        )
        for path, grid in zip((bval, bvec), grids):
            path.write_text(
                "\r\n".join(gap.join(f"{v:.8f}" for v in row) for row in grid), encoding
            )
        bvals, vectors, _ = read_table_files(bval, bvec)
    np.testing.assert_allclose(
        np.column_stack([vectors, bvals]),
        np.column_stack([TABLE.directions, TABLE.bvals]),
        atol=1e-7,
    )


@given(st.text("0123456789 .-,\nen#", max_size=40))
def test_garbage_is_read_or_refused_but_never_crashes(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.txt")
        path.write_text(text)
        for read in (
            read_volume_list,
            lambda p: read_response(p, 5),
            lambda p: read_table_files(p, p)[0],
        ):
            try:
                assert len(read(path)) > 0
            except InputError as error:
                assert error.path == str(path)


def test_directions_reach_scanner_axes_as_mrtrix_has_them(data):
    header = (data / "dmri/mrtrix_msmt/dwi.mif").read_bytes().split(b"\nEND")[0].decode()
    rows = np.array(
        [line[10:].split(",") for line in header.splitlines() if line.startswith("dw_scheme")],
        float,
    )
    table = Real(data, "mrtrix_msmt").gradients
    np.testing.assert_allclose(
        table.directions[table.weighted], rows[table.weighted, :3], atol=1e-4
    )


@pytest.mark.parametrize(
    "order", [[[0, -1], [1, 1], [2, 1]], [[2, 1], [0, -1], [1, 1]], [[1, 1], [0, 1], [2, 1]]]
)
def test_the_stored_axis_order_changes_nothing(tmp_path, values, order):
    affine = AFFINE * [1, 1.2, 1.5, 1]
    affine[:3] = Rotation.from_rotvec([0.2, -0.3, 0.1]).as_matrix() @ affine[:3]
    other = nib.Nifti1Image(values, affine).as_reoriented(np.array(order))
    _, first = load(write_series(tmp_path / "a", values, TABLE.bvals, TABLE.directions, affine))
    series, second = load(
        write_series(tmp_path / "b", other.dataobj, TABLE.bvals, TABLE.directions, other.affine)
    )
    np.testing.assert_array_equal(first.signals, second.signals)
    np.testing.assert_allclose(second.gradients.directions, TABLE.directions, atol=1e-6)
    write_map(tmp_path / "map.nii.gz", second.signals, series.grid, second.mask)
    np.testing.assert_allclose(voxels(tmp_path / "map.nii.gz"), other.dataobj, rtol=1e-6)
    np.testing.assert_allclose(nib.load(tmp_path / "map.nii.gz").affine, other.affine, atol=1e-5)
    np.testing.assert_array_equal(
        read_map(tmp_path / "a.nii.gz", series.grid, second.mask, len(TABLE)), first.signals
    )


@pytest.mark.parametrize("name", STEMS)
def test_a_flipped_axis_is_noticed_and_a_right_table_is_not(data, name, recwarn):
    record = Real(data, name).record
    assert check_frame(*load(record), READING).startswith("consistent") and not recwarn.list
    for axes in ("-x,y,z", "x,-y,z", "y,x,z"):
        with pytest.warns(DataWarning, match="flipped or swapped"):
            verdict = check_frame(*load(record, vector_axes=axes), DmriSettings(vector_axes=axes))
        # Two slices that are far apart say nothing of the sign of z.
        assert verdict == "better as x,y,z" or (
            name == "mdt_b1k_b2k" and verdict == "better as x,y,-z"
        )


def test_a_few_bundles_raise_no_false_alarm():
    table = signal.protocol([1000], [30], 2)
    for seed in range(8, 16):
        scan = phantom_scan(20, table, seeded(seed))[0]
        tensors = tensor.whole_tensor(scan.signals, table)
        scores = frames.frame_scores(tensors, scan.mask, scan.affine, np.eye(3))
        assert frames.best_frame(scores) in ("x,y,z", None)


def test_series_are_joined_at_one_gain_and_bad_voxels_are_dropped(tmp_path, values):
    values[..., ~TABLE.weighted] = 200
    values[0, 0, 0, 3] = np.nan
    values[0, 0, 1] = 0
    values[0, 0, 2] = -5
    halves = [
        write_series(
            tmp_path / str(gain),
            gain * values[..., part],
            TABLE.bvals[part],
            TABLE.directions[part],
            AFFINE,
        )
        for gain, part in ((1, np.s_[:13]), (3, np.s_[13:]))
    ]
    with pytest.warns(DataWarning, match="scaled by 0.333"):
        series, scan = load(*halves)
        short = series.only(np.array([0, 2, 20])).load(scan.mask)
    assert np.argwhere(~scan.mask).tolist() == [[0, 0, 0], [0, 0, 1], [0, 0, 2]]
    np.testing.assert_allclose(scan.signals, values[scan.mask], rtol=1e-5)
    np.testing.assert_array_equal(short.signals, scan.signals[:, [0, 2, 20]])


def test_faulty_scans_get_clear_errors(tmp_path, values):
    def series(volumes=np.s_[:], table=np.s_[:], scale=1):
        return write_series(
            tmp_path / "a",
            values[..., volumes],
            scale * TABLE.bvals[table],
            TABLE.directions[table],
            AFFINE,
        )

    def refused(record, message, file):
        with pytest.raises(InputError, match=message) as caught:
            load(record)
        assert caught.value.path.endswith(file)

    refused(series(table=np.s_[:-1]), "26 volumes, but its gradient table has 25", "a.nii.gz")
    refused(series(TABLE.weighted, TABLE.weighted), "no b = 0 volume", "a.bval")
    refused(series(np.s_[:6], np.s_[:6]), "5 distinct directions", "a.bval")
    refused(series(scale=1e6), "s/mm", "a.bval")
    refused(replace(series(), companions={}), "no gradient table", "a.nii.gz")
    record = series()
    mask = str(tmp_path / "mask.nii")
    for shape, affine in (((4, 5, 7), AFFINE), ((4, 5, 6), AFFINE + np.eye(4, k=3))):
        nib.save(nib.Nifti1Image(np.ones(shape, np.uint8), affine), mask)
        refused(
            replace(record, companions=record.companions | {"mask": mask}),
            "another grid",
            "mask.nii",
        )
    Path(record.path).write_bytes(Path(record.path).read_bytes()[:-2000])
    refused(record, "truncated", "a.nii.gz")


def test_bids_qsiprep_and_hcp_trees(tmp_path):
    names = [
        *(
            "dwi.bval",
            "dwi.bvec",
            "sub-01/dwi/sub-01_run-1_dwi.nii.gz",
            "sub-01/dwi/sub-01_run-2_dwi.nii.gz",
        ),
        *(
            "sub-01/dwi/sub-01_run-2_dwi.bvec",
            "sub-01/dwi/sub-01_part-phase_dwi.nii.gz",
            "sub-02/dwi/sub-02_dwi.nii",
        ),
        *(
            f"sub-02/dwi/sub-02_space-ACPC_desc-preproc_dwi.{end}"
            for end in ("nii.gz", "b", "bval", "bvec")
        ),
        "sub-02/dwi/sub-02_space-ACPC_desc-brain_mask.nii.gz",
        *(
            f"100307/T1w/Diffusion/{n}"
            for n in ("data.nii.gz", "bvals", "bvecs", "nodif_brain_mask.nii.gz")
        ),
    ]
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    found = {
        record.name(): {role: Path(path).name for role, path in record.companions.items()}
        for record in select_dmri(list(find_dmri(Tree(tmp_path))))
        if not record.excluded
    }
    assert found == {
        "sub-01_run-1": {"bval": "dwi.bval", "bvec": "dwi.bvec"},
        "sub-01_run-2": {"bval": "dwi.bval", "bvec": "sub-01_run-2_dwi.bvec"},
        "sub-02": {
            "bvec": "sub-02_space-ACPC_desc-preproc_dwi.b",
            "mask": "sub-02_space-ACPC_desc-brain_mask.nii.gz",
        },
        "sub-100307": {"bval": "bvals", "bvec": "bvecs", "mask": "nodif_brain_mask.nii.gz"},
    }


def test_the_automatic_mask_finds_the_brain_and_keeps_a_crop_whole(data):
    for name, least in (("mdt_b1k_b2k", 0.93), ("mrtrix_msmt", 0.93)):
        series = open_series([Real(data, name).record], READING)
        found = preprocessing.brain_mask(series.mean_baseline())
        given = series.given_mask()
        assert 2 * (found & given).sum() / (found.sum() + given.sum()) > least
        np.testing.assert_array_equal(
            preprocessing.brain_mask(series.mean_baseline() * given),
            given & (series.mean_baseline() > 0),
        )
    stem = data / "dmri/dipy_small/small_64D"
    crop = Record("01", "dwi", f"{stem}.nii", {}, {"bval": f"{stem}.bval", "bvec": f"{stem}.bvec"})
    assert preprocessing.brain_mask(open_series([crop], READING).mean_baseline()).mean() > 0.9


def test_denoising_lowers_the_error_and_a_bad_voxel_does_not_spread(rng):
    scan, _, clean = phantom_scan(12, TABLE, rng, snr=15)
    assert noise_level(scan.signals, TABLE) == pytest.approx(1 / 15, rel=0.15)
    noisy = scan.volume(scan.signals)
    truth = scan.volume(clean)
    noisy[6, 6, 6, 4] = np.nan
    done, _ = preprocessing.correct(
        noisy.copy(), TABLE, AFFINE, denoise=True, gibbs=False, motion=False
    )
    assert np.isfinite(done).all() and not done[6, 6, 6].any()
    kept = done[..., 0] > 0
    assert kept.sum() == scan.mask.sum() - 1
    assert np.std((done - truth)[kept]) < 0.75 * np.std((noisy - truth)[kept])


def test_gibbs_removal_flattens_the_ringing_of_a_box():
    fine = np.zeros((240, 240))
    fine[61:180, 61:180] = 100
    kept = np.fft.fftshift(np.fft.fft2(fine))[96:144, 96:144]
    ringing = np.abs(np.fft.ifft2(np.fft.ifftshift(kept))) / 25 + 1
    image = np.tile(ringing[:, :, None, None], (1, 1, 2, 2))
    done, _ = preprocessing.correct(
        image.copy(), TABLE.take(np.arange(2)), AFFINE, denoise=False, gibbs=True, motion=False
    )
    assert done[15:34, 15:34].std() < 0.6 * image[15:34, 15:34].std()


def test_realignment_undoes_a_turn_and_turns_the_direction_back(rng):
    still = (
        ndimage.gaussian_filter(
            np.pad(rng.random((14, 18, 12)) ** 8, ((7, 7), (5, 5), (4, 4))), 1.3
        )
        + 1e-3
    )
    # The head turns by 6 degrees from x towards y, so the scanner's x lies at -6 degrees in it.
    moved = ndimage.rotate(still, 6, axes=(0, 1), reshape=False, mode="nearest")
    table = dmri.Gradients(np.array([0, 1000.0]), np.array([[0, 0, 0], [1.0, 0, 0]]))
    done, turned = preprocessing.correct(
        np.stack([still, moved], -1), table, AFFINE, denoise=False, gibbs=False, motion=True
    )
    assert np.std(done[..., 1] - still) < 0.6 * np.std(moved - still)
    assert np.degrees(np.arcsin(turned.directions[1, 1])) == pytest.approx(-6, abs=1.5)


@pytest.mark.parametrize("origin", [0, 300])
def test_realignment_finds_a_shift_in_a_masked_scan_wherever_its_origin_is(rng, origin):
    scan = phantom_scan(20, TABLE, rng)[0]
    still = np.pad(scan.volume(scan.signals)[..., 0], 3)
    moved = np.roll(still, 1, axis=1) * (still > 0)
    table = dmri.Gradients(np.array([0, 1000.0]), np.array([[0, 0, 0], [1.0, 0, 0]]))
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = origin
    done, _ = preprocessing.correct(
        np.stack([still, moved], -1), table, affine, denoise=False, gibbs=False, motion=True
    )
    inside = ndimage.binary_erosion(still > 0, iterations=2)
    assert np.std((done[..., 1] - still)[inside]) < 0.3 * np.std((moved - still)[inside])
