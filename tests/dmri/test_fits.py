import subprocess

import numpy as np
import pytest
from scipy.optimize import nnls

from brainloom import dmri
from brainloom.areas.dmri.images import open_volumes, read_mask, write_map
from brainloom.dmri.csd import _constraints
from brainloom.dmri.scores import angular_correlation
from brainloom.dmri.simulation import signal, tissue
from brainloom.errors import InputError
from brainloom.sphere.quadrature import spread_directions
from tests.dmri.scans import STEMS, Real, voxels

TABLE = signal.protocol([1000, 2000, 3000], [30, 30, 30], 3)
RESPONSES = dmri.Responses(
    np.array(
        [
            [3.5, 0, 0, 0, 0],
            [2, -0.7, 0.13, -0.02, 0],
            [1.4, -0.7, 0.25, -0.06, 0.01],
            [1.1, -0.6, 0.3, -0.1, 0.03],
        ]
    ),
    np.array([5, 2.1, 1.1, 0.6]),
    np.array([10, 0.5, 0.03, 0.01]),
)


@pytest.mark.parametrize("name", STEMS)
def test_fits_agree_with_mrtrix_and_amico(data, name):
    real = Real(data, name)
    image = voxels(real.record.path)
    table = real.gradients
    white = real.reference("wm_eval_mask") > 0
    own = dmri.estimate_responses(image[voxels(real.record.companions["mask"]) > 0], table)
    signals = image[white][::5]
    theirs = real.reference("wm_fod")[white][::5]
    fit = dmri.fit_csd(signals, table, real.responses)
    assert angular_correlation(fit.fod, theirs).mean() > 0.99
    assert np.abs(fit.gm - real.reference("gm")[white][::5].ravel()).mean() < 0.003
    assert angular_correlation(dmri.fit_csd(signals, table, own).fod, theirs).mean() > 0.95
    for key, values in vars(dmri.fit_noddi(signals, table)).items():
        assert np.abs(values - real.reference(f"fit_{key.upper()}")[white][::5]).mean() < 0.05


def test_deconvolution_reaches_the_optimum_of_another_solver(rng):
    signals = signal.rician(
        signal.response_signal(tissue.random_voxels(12, rng), TABLE, RESPONSES), 0.04, rng
    )
    fit = dmri.fit_csd(signals, TABLE, RESPONSES)
    q, r = np.linalg.qr(RESPONSES.design(TABLE))
    normals = _constraints() @ np.linalg.inv(r)
    for ours, values in zip(np.column_stack([fit.fod, fit.gm, fit.csf]), signals):
        dual = nnls(normals.T, -q.T @ values, maxiter=50_000)[0]
        np.testing.assert_allclose(
            ours, np.linalg.solve(r, q.T @ values + normals.T @ dual), atol=1e-3
        )


def test_sh2peaks_reads_our_file_and_finds_our_peaks(data, program, tmp_path):
    real = Real(data, "mrtrix_msmt")
    grid = open_volumes(real.record.path).grid
    white = read_mask(real.path("wm_eval_mask.nii.gz"), grid)
    fod = dmri.fit_csd(voxels(real.record.path)[white], real.gradients, real.responses).fod
    write_map(tmp_path / "fod.nii.gz", fod, grid, white)
    subprocess.run(
        [
            program("sh2peaks"),
            "-quiet",
            "-nthreads",
            "0",
            "-mask",
            real.path("wm_eval_mask.nii.gz"),
            "fod.nii.gz",
            "peaks.nii",
        ],
        cwd=tmp_path,
        check=True,
    )
    theirs = np.nan_to_num(voxels(tmp_path / "peaks.nii")[white]).reshape(-1, 3, 3)
    ours = dmri.find_peaks(fod)
    gaps = np.minimum(*(np.linalg.norm(ours + sign * theirs, axis=2) for sign in (1, -1)))
    heights = np.linalg.norm(theirs, axis=2)
    assert (gaps[:, 0] < 0.01 * heights[:, 0]).all()
    assert np.mean((gaps < 0.01 * heights)[heights > 0.2 * heights[:, :1]]) > 0.99


def sampled_noddi(table, ndi, odi, fwf, axis, diffusivity=1.7):
    """The model by brute force: many sticks, and the mean of their surrounding tensors."""
    sticks = spread_directions(20_000, half=True)
    b = table.bvals / 1000
    weights = np.exp(((sticks @ axis) ** 2 - 1) / np.tan(odi * np.pi / 2))
    weights = weights / weights.sum()
    squares = (sticks @ table.directions.T) ** 2
    inside = weights @ np.exp(-b * diffusivity * squares)
    outside = np.exp(-b * diffusivity * (1 - ndi + ndi * (weights @ squares)))
    return (1 - fwf) * (ndi * inside + (1 - ndi) * outside) + fwf * np.exp(-3 * b)


@pytest.mark.parametrize("shells", [[1000, 2000], [700, 2500, 5000]])
def test_noddi_recovers_noiseless_parameters(shells, rng):
    table = signal.protocol(shells, [45] * len(shells), 2)
    axes = spread_directions(30)
    truth = rng.uniform([0.1, 0.02, -0.1], [0.95, 0.95, 0.8], (30, 3)).clip(0)
    fit = dmri.fit_noddi(
        np.array([700 * sampled_noddi(table, *p, a) for p, a in zip(truth, axes)]), table
    )
    np.testing.assert_allclose(np.column_stack([fit.ndi, fit.odi, fit.fwf]), truth, atol=0.01)


@pytest.mark.parametrize("name", STEMS)
def test_smt_recovers_noiseless_parameters_of_crossing_fibres(data, name, rng):
    table = Real(data, name).gradients
    axes = spread_directions(30)
    intra = rng.uniform(0.1, 0.85, (30, 1))
    diffusivity = rng.uniform(0.8, 2.9, (30, 1))
    b = diffusivity * table.bvals / 1000
    squares = (np.stack([axes, axes[::-1, ::-1]]) @ table.directions.T) ** 2
    signals = intra * np.exp(-b * squares) + (1 - intra) * np.exp(
        -b * (1 - intra + intra * squares)
    )
    fit = dmri.fit_smt(signals.mean(axis=0), table)
    np.testing.assert_allclose(fit.intra, intra[:, 0], atol=0.01)
    np.testing.assert_allclose(fit.diffusivity, diffusivity[:, 0], atol=0.01)


def test_the_simulator_gives_the_brute_force_signal():
    axis = np.array([0.6, 0, 0.8])
    anatomy = tissue.Anatomy(
        *map(np.array, ([[0.9, 0, 0.1]], [[axis] * 3], [[1.0, 0, 0]], [0.1], [[0.6, 0.3]], [1.7]))
    )
    expected = 1.2 * sampled_noddi(TABLE, 0.6, 0.1, 0.25, axis)
    np.testing.assert_allclose(signal.compartment_signal(anatomy, TABLE)[0], expected, atol=5e-4)


@pytest.mark.parametrize(
    "fit", [dmri.fit_noddi, dmri.fit_smt, lambda s, t: dmri.fit_csd(s, t, RESPONSES)]
)
def test_bad_voxels_give_zeros_and_touch_no_other(fit, rng):
    clean = signal.rician(
        signal.compartment_signal(tissue.random_voxels(12, rng), TABLE), 0.03, rng
    )
    spoilt = clean.copy()
    spoilt[0, 5] = np.nan
    spoilt[1] = 0
    spoilt[2] = -1
    spoilt[3, 7] = np.inf
    spoilt[4, TABLE.weighted] = -0.1
    for before, after in zip(vars(fit(clean, TABLE)).values(), vars(fit(spoilt, TABLE)).values()):
        assert np.isfinite(after).all() and not after[:4].any()
        np.testing.assert_allclose(after[5:], before[5:], atol=1e-4)


def test_one_shell_is_refused_by_noddi_and_smt_and_gives_two_tissues():
    table = TABLE.take(np.flatnonzero(TABLE.shell < 2))
    for fit in (dmri.fit_noddi, dmri.fit_smt):
        with pytest.raises(InputError, match="one shell"):
            fit(np.ones(len(table)), table)
    responses = dmri.Responses(RESPONSES.wm[:2], RESPONSES.gm[:2], RESPONSES.csf[:2])
    fit = dmri.fit_csd(responses.design(table)[:, [0, -1]] @ [0.2, 0.1], table, responses)
    np.testing.assert_allclose([fit.fod[0], fit.gm, fit.csf], [0.2, 0, 0.1], atol=1e-4)
    with pytest.raises(InputError, match="4 rows"):
        dmri.fit_csd(np.ones(len(table)), table, RESPONSES)


@pytest.mark.parametrize("name", STEMS)
def test_the_tensor_is_dipys(data, name):
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    real = Real(data, name)
    values = voxels(real.record.path)[real.reference("wm_eval_mask") > 0]
    table = real.gradients
    ours = dmri.fit_tensor(values, table)
    low = table.bvals <= 1250
    theirs = TensorModel(gradient_table(table.bvals[low], bvecs=table.directions[low]))
    theirs = theirs.fit(values[:, low])
    for key, unit in (("fa", 1), ("md", 1000), ("ad", 1000), ("rd", 1000)):
        assert np.median(np.abs(getattr(ours, key) - unit * getattr(theirs, key))) < 1e-4
    assert np.median(np.abs((ours.direction * theirs.evecs[..., 0]).sum(axis=1))) > 0.9999


def test_six_directions_give_any_tensor_exactly(rng):
    table = signal.protocol([1000], [6], 1)
    turns = np.linalg.qr(rng.standard_normal((200, 3, 3)))[0]
    values = np.sort(rng.uniform(0.2, 2.5, (200, 3)))
    values[0] = 1.0
    values[1] = [0.3, 0.3, 1.7]
    turns[1] = np.eye(3)
    squares = (table.directions @ turns) ** 2
    fit = dmri.fit_tensor(
        np.exp(-table.bvals / 1000 * np.einsum("vnk,vk->vn", squares, values)), table
    )
    np.testing.assert_allclose([fit.ad, fit.md], [values[:, 2], values.mean(axis=1)], atol=1e-4)
    np.testing.assert_allclose(
        np.abs((fit.direction * turns[:, :, 2]).sum(axis=1))[1:], 1, atol=1e-3
    )
    assert fit.fa[0] < 1e-4 and np.isfinite(fit.direction).all()
