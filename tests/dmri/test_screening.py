"""A real scan, spoilt in each of the ways that its signal can give away; and `.mif` files."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from brainloom.areas.dmri.images import open_volumes
from brainloom.areas.dmri.screening import compare_series, screened
from brainloom.areas.dmri.series import open_series
from brainloom.areas.dmri.settings import DmriSettings
from brainloom.dmri import gradient_table
from brainloom.dmri.noddi import check_bounds
from brainloom.dmri.volume_checks import check_spread
from brainloom.errors import DataWarning, InputError
from brainloom.io.records import Record
from tests.dmri.scans import ALL_STEMS, READING, Real, voxels, write_series


@pytest.fixture(scope="module")
def real(data):
    """A block of brain: 13 baselines spread among 30 directions at b = 1000 and 60 at 2000."""
    scan = Real(data, "mdt_b1k_b2k")
    return voxels(scan.record.path)[38:66, 36:68].astype(float), scan.gradients


@pytest.fixture
def screen(tmp_path):
    def run(values, table, **settings):
        record = write_series(tmp_path / "a", values, table.bvals, table.directions, np.eye(4))
        series, mask = screened(open_series([record], DmriSettings(**settings)))[:2]
        return series, series.load(mask)

    return run


@pytest.mark.parametrize("name", ALL_STEMS)
def test_clean_scans_pass_in_silence(data, name, recwarn):
    series = screened(open_series([Real(data, name).record], READING))[0]
    assert (
        not recwarn.list and (series.factors == 1).all() and len(series.kept) == len(series.factors)
    )


def test_directions_near_one_plane_are_doubted(real):
    table = real[1]
    flat = table.directions * [1, 1, 0.1]
    flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-9)
    with pytest.warns(DataWarning, match="badly spread"):
        check_spread(gradient_table(table.bvals, flat), "a")


def test_a_table_in_another_order_is_refused(real, screen, rng):
    values, table = real
    order = np.append(np.flatnonzero(table.weighted), 0)
    with pytest.raises(
        InputError, match="volume 0 is dark for a baseline, and volume 90 is bright"
    ):
        screen(values[..., order], table.take(np.roll(order, 1)))
    with pytest.raises(InputError, match="not in the order of the images"):
        screen(
            values[..., np.argsort(table.shell, kind="stable")],
            table.take(np.argsort(-table.shell % 3)),
        )
    vectors = table.directions.copy()
    vectors[table.weighted] = rng.permutation(vectors[table.weighted])
    with pytest.warns(DataWarning, match="vectors are in another order"):
        screen(values, replace(table, directions=vectors))


@pytest.mark.parametrize(
    ("gain", "said"),
    [
        (np.where(np.arange(103) >= 44, 1.25, 1), "volumes 44 to 102 by 0.[78]"),
        (np.where(np.arange(103) >= 70, 0.4, 1), "volumes 70 to 102 by 2.[45]"),
        (np.linspace(1, 0.88, 103), "drifts by -1[123]%"),
    ],
)
def test_a_step_or_drift_of_gain_is_scaled_out(real, screen, gain, said):
    with pytest.warns(DataWarning, match=said):
        scan = screen(real[0] * gain, real[1])[1]
    np.testing.assert_allclose(scan.signals, real[0][scan.mask], rtol=0.015, atol=1e-3)


def test_changes_that_no_baseline_explains_are_named_and_left(real, screen):
    values, table = real
    one = np.append(0, np.flatnonzero(table.weighted))
    with pytest.warns(DataWarning, match=r"changes by \+2\d% in volumes 50 to 90"):
        series = screen(values[..., one] * np.where(np.arange(91) >= 50, 1.25, 1), table.take(one))[
            0
        ]
    assert (series.factors == 1).all()
    later = np.arange(103) >= 50
    contrast = (values[..., :1] / values[..., 0].max()).clip(0) ** 0.4
    with pytest.warns(DataWarning, match="No change of gain explains"):
        series = screen(np.where(later, values * contrast, values), table)[0]
    assert (series.factors == 1).all()


@pytest.mark.parametrize("filling", [0, np.nan])
def test_blank_volumes_are_left_out(real, screen, filling):
    values = real[0].copy()
    values[..., [0, 5]] = filling
    with pytest.warns(DataWarning, match="blank in volumes 0, 5"):
        scan = screen(values, real[1])[1]
    np.testing.assert_array_equal(scan.signals, np.delete(values, [0, 5], 3)[scan.mask])


def test_a_dropout_is_named_and_a_setting_leaves_it_out(real, screen, tmp_path):
    values = real[0].copy()
    table = real[1]
    volume = int(np.flatnonzero(table.shell == 1)[5])
    values[:, :, 0, volume] *= 0.3
    with pytest.warns(DataWarning, match=f"volume {volume} .* fits the others badly"):
        screen(values, table)
    listed = [0, *range(volume - 1, volume + 30)]
    (tmp_path / "short.txt").write_text(" ".join(map(str, listed)))
    settings = {"exclude_volumes": {"sub-01": volume, "02": [1]}}
    series = screen(values, table, **settings)[0]
    assert set(range(103)) - set(series.kept) == {volume}
    short = series.short(DmriSettings().model_copy(update={"volumes": tmp_path / "short.txt"}))
    assert series.kept[short].tolist() == [n for n in listed if n != volume]
    with pytest.raises(InputError, match="has the volumes 0 to 102"):
        screen(values, table, exclude_volumes=[103])


def test_a_trace_image_and_a_token_shell_are_left_out(real, screen):
    volumes = np.flatnonzero(real[1].shell < 2)
    values = real[0][..., volumes]
    table = real[1].take(volumes)
    last = np.flatnonzero(~table.weighted)[-1]
    for b, vector, said in ((1000, 0, "trace or ADC"), (100, [1, 0, 0], "no NODDI or SMT")):
        table.bvals[last] = b
        table.directions[last] = vector
        with pytest.warns(DataWarning, match=said):
            series = screen(values, replace(table))[0]
        assert series.gradients.describe() == "12 at b = 0, 30 at 1000"


def test_series_of_other_echo_times_or_phase_encoding_are_named(tmp_path, recwarn):
    def records(*fields):
        for number, one in enumerate(fields):
            path = tmp_path / f"{number}.json"
            path.write_text(json.dumps(dict(zip(("EchoTime", "PhaseEncodingDirection"), one))))
            yield Record("01", "dwi", f"{number}.nii", sidecars=(str(path),))

    compare_series(list(records((0.06, "j"), (0.0601, "j"), ())))
    assert not recwarn.list
    compare_series(list(records((0.06, "j"), ("0.09", "j-"))))
    echo, phase = (str(one.message) for one in recwarn.list)
    assert "echo times of 60, 90 ms" in echo and "phase encoding (j, j-)" in phase


def test_noddi_at_its_bound_is_a_warning():
    with pytest.warns(DataWarning, match="bound of 1 in 60%"):
        check_bounds(np.array([1, 1, 1, 0.5, 0]))


@pytest.mark.parametrize(
    ("name", "file"), [("mrtrix_msmt", "dwi.mif"), ("mrtrix_dwi_ms", "dwi_ms.mif")]
)
def test_a_mif_is_the_scan_that_mrconvert_exports(data, name, file):
    real = Real(data, name)
    series = open_series([Record("01", "dwi", str(real.folder / file))], READING)
    expected = real.scan
    scan = series.load(expected.mask)
    np.testing.assert_array_equal(scan.signals, expected.signals)
    np.testing.assert_allclose(scan.affine, expected.affine, atol=1e-4)
    np.testing.assert_allclose(scan.gradients.directions, expected.gradients.directions, atol=1e-4)


@pytest.mark.parametrize(
    ("ending", "options"),
    [
        ("mif.gz", "-datatype int16be -scaling 3,0.25 -strides 3,-1,4,2"),
        ("mif", "-datatype bit -strides -2,3,1"),
    ],
)
def test_any_layout_and_type_of_mif_reads_as_in_mrtrix(data, program, tmp_path, ending, options):
    folder = data / "dmri/mrtrix_msmt"
    ours = tmp_path / f"a.{ending}"
    theirs = tmp_path / "a.nii"
    source = folder / ("mask.mif" if "bit" in options else "dwi.mif")
    options = options.split()
    subprocess.run([program("mrconvert"), "-quiet", source, ours, *options], check=True)
    subprocess.run(["mrconvert", "-quiet", ours, theirs, "-datatype", "float32"], check=True)
    first = open_volumes(ours)
    second = open_volumes(theirs)
    first.grid.require_same(second.grid, ours, "")
    everywhere = np.ones(first.grid.shape, bool)
    np.testing.assert_allclose(
        *(np.vstack(list(v.stream(everywhere))) for v in (first, second)), atol=1e-3
    )
    ours.write_bytes(ours.read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        list(open_volumes(ours).stream(everywhere))
