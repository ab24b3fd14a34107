"""Diffusion MRI: reference fits beside MRtrix and AMICO, and the networks beside those fits."""

import json
import subprocess
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks._dmri_learned import (
    amico_fit,
    bundle_invariance,
    phantom_fodf,
    phantom_tissue,
    real_fodf,
    real_noddi,
    real_noddi_so3,
    real_noddi_voxel,
    simulated_fodf,
    simulated_noddi,
)
from benchmarks._dmri_short import short_scan, short_scan_unseen
from benchmarks._dmri_study import noise_floor, warps, whole_brain
from benchmarks._dmri_tracking import short_connectome, tracking
from benchmarks.harness import DATA, Row, cpu_clock, measured, measured_brainloom, named, timed
from brainloom import dmri
from brainloom.areas.dmri.gradient_files import write_numbers
from brainloom.areas.dmri.series import open_series
from brainloom.dmri.gradients import tensor_volumes
from brainloom.dmri.learned.architectures import build
from brainloom.dmri.learned.design import Design
from brainloom.dmri.learned.inference import predict
from brainloom.dmri.scan import Scan
from brainloom.dmri.scores import angular_correlation
from brainloom.dmri.simulation import signal, tissue
from brainloom.io.models import save_model
from brainloom.learning.modules import weights_of
from brainloom.threads import thread_count
from tests.dmri.scans import ALL_STEMS, READING, STEMS, Real, noddi_as_run, voxels


def agreement(folder: Path) -> Iterator[Row]:
    """Our fits of three real scans, against the stored results of MRtrix 3.0.3 and AMICO 2.1.1.
    Scores are means in white matter (each scan's `wm_eval_mask`). Like those programs, our fits get
    the signals with their noise floor. CSD is constrained spherical deconvolution. An angular
    correlation of 1 means that two fODFs have the same shape."""
    given = []
    our_maps = []
    errors = []
    for real in (Real(DATA, name) for name in STEMS):
        image = voxels(real.record.path)
        white = real.reference("wm_eval_mask") > 0
        table = real.gradients
        brain = voxels(real.record.companions["mask"]) > 0
        for scores, responses in (
            (given, real.responses),
            (our_maps, dmri.estimate_responses(image[brain], table)),
        ):
            fod = dmri.fit_csd(image[white], table, responses).fod
            scores.append(angular_correlation(fod, real.reference("wm_fod")[white]).mean())
        fit = vars(dmri.fit_noddi(image[white], table))
        errors.append(
            max(
                np.abs(v - real.reference(f"fit_{k.upper()}")[white]).mean() for k, v in fit.items()
            )
        )
    for what, values, target, met in (
        (
            "CSD with the reference responses: angular correlation with MRtrix",
            given,
            "0.99",
            min(given) >= 0.99,
        ),
        (
            "CSD with estimated responses: angular correlation with MRtrix",
            our_maps,
            "0.95",
            min(our_maps) >= 0.95,
        ),
        (
            "NODDI: mean absolute difference from AMICO, worst parameter",
            errors,
            "0.05",
            max(errors) <= 0.05,
        ),
    ):
        yield Row(what, named(STEMS, values, ".3f"), "", target, bool(met))


def smt_recovery(folder: Path) -> Iterator[Row]:
    """The worst error among 300 noiseless voxels of two undispersed fibres at random angles, with
    intra-neurite fractions of 0.1 to 0.85 and diffusivities of 0.8 to 2.9 µm²/ms."""
    rng = np.random.default_rng(1)
    tables = [Real(DATA, name).gradients for name in STEMS]
    for table in [*tables, signal.protocol([1000, 2000], [45, 45], 4)]:
        axes = rng.standard_normal((2, 300, 3))
        squares = (axes @ table.directions.T) ** 2 / (axes**2).sum(axis=2, keepdims=True)
        intra = rng.uniform(0.1, 0.85, (300, 1))
        diffusivity = rng.uniform(0.8, 2.9, (300, 1))
        b = diffusivity * table.bvals / 1000
        outside = (1 - intra) * np.exp(-b * (1 - intra + intra * squares))
        fit = dmri.fit_smt((intra * np.exp(-b * squares) + outside).mean(axis=0), table)
        gaps = np.abs([fit.intra - intra[:, 0], fit.diffusivity - diffusivity[:, 0]]).max(axis=1)
        errors = named(("fraction", "diffusivity"), gaps, ".4f")
        yield Row(f"SMT, {table.describe()}", errors, "", "0.01", bool(gaps.max() <= 0.01))


def tensor_speed(folder: Path) -> Iterator[Row]:
    """Our tensor fit against DIPY's weighted fit of the same volumes, in the whole mask of
    mdt_b1k_b2k, mrtrix_dwi_ms, mrtrix_msmt and mdt_b6k. Ours leaves out a voxel's dropouts, and
    DIPY's does not. Times are CPU seconds for the fit, FA and MD (mean diffusivity), after
    compilation. They are for four copies of the first scan's voxels."""
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    def theirs(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
        table = gradient_table(scan.gradients.bvals, bvecs=scan.gradients.directions)
        fit = TensorModel(table, fit_method="WLS").fit(scan.signals)
        return fit.fa, fit.md

    scans = [Real(DATA, name).scan for name in ALL_STEMS]
    scans = [scan.take(tensor_volumes(scan.gradients)) for scan in scans]
    fits = [(dmri.fit_tensor(scan.signals, scan.gradients), theirs(scan)) for scan in scans]
    for index, name in enumerate(("fa", "md")):
        r = [np.corrcoef(getattr(ours, name), peer[index])[0, 1] for ours, peer in fits]
        values = named(ALL_STEMS, r, ".4f")
        yield Row(
            f"{name.upper()}: correlation with DIPY", values, "", "0.99", bool(min(r) >= 0.99)
        )
    scan = replace(scans[0], signals=np.tile(scans[0].signals, (4, 1)))
    seconds = timed(lambda: dmri.fit_tensor(scan.signals, scan.gradients), 3, cpu_clock)[0]
    peer = timed(lambda: theirs(scan), 2, cpu_clock)[0]
    yield Row(
        f"Tensor fit, {len(scan.signals):,} voxels",
        f"{seconds:.3f} s ({peer / seconds:.0f} times)",
        f"DIPY {peer:.2f} s",
        "5 times",
        peer / seconds >= 5,
    )


def csd_speed(folder: Path) -> Iterator[Row]:
    """All 8,865 voxels of mdt_b1k_b2k with the reference responses, in CPU seconds. MRtrix's
    time is that of `dwi2fod msmt_csd` on uncompressed files; ours includes reading the compressed
    scan, after compilation."""
    real = Real(DATA, "mdt_b1k_b2k")
    files = real.record.companions
    subprocess.run(
        [
            "mrconvert",
            "-quiet",
            real.record.path,
            folder / "dwi.mif",
            "-fslgrad",
            files["bvec"],
            files["bval"],
        ],
        check=True,
    )
    pairs = [
        x
        for t in ("wm", "gm", "csf")
        for x in (real.path(f"response_{t}.txt"), folder / f"{t}.mif")
    ]
    command = ["dwi2fod", "msmt_csd", folder / "dwi.mif", *pairs, "-mask", files["mask"]]
    peer = timed(lambda: measured([*command, "-nthreads", 0]), 1, cpu_clock)[0]

    def fit() -> None:
        series = open_series([real.record], READING)
        dmri.fit_csd(series.load(series.given_mask()).signals, series.gradients, real.responses)

    seconds = timed(fit, 3, cpu_clock)[0]
    yield Row(
        "Multi-tissue CSD, 8,865 voxels",
        f"{seconds:.2f} s ({peer / seconds:.1f} times)",
        f"MRtrix {peer:.1f} s",
        "10 times",
        peer / seconds >= 10,
    )


def noddi_speed(folder: Path) -> Iterator[Row]:
    """Both programs fit four copies of the voxels of mdt_b1k_b2k, with all 103 volumes, on the same
    cores. Each time is that of the fit alone, without AMICO's kernel generation or our compilation.
    Ours includes the corrections for noise. The networks are untrained, as their weights do not
    affect their speed."""
    real = Real(DATA, "mdt_b1k_b2k")
    image, mask = (
        np.tile(voxels(p), (1, 1, 4, 1)[: voxels(p).ndim])
        for p in (real.record.path, real.record.companions["mask"])
    )
    peer = amico_fit(folder, image, mask, np.arange(image.shape[3]))[0]
    scan = Scan(image[mask > 0], real.gradients, mask > 0, np.eye(4))
    voxel, patch = (
        build(Design.of("noddi", scan.gradients, patch=p)).eval() for p in (False, True)
    )
    for what, run, target in (
        ("NODDI fit", lambda: noddi_as_run(scan), 20),
        ("NODDI by the zonal network", lambda: predict(voxel, scan), 10),
        ("NODDI by the zonal network on patches", lambda: predict(patch, scan), 10),
    ):
        seconds = timed(run, 3)[0]
        yield Row(
            f"{what}, {len(scan.signals):,} voxels",
            f"{seconds:.2f} s ({peer / seconds:.0f} times)",
            f"AMICO {peer:.1f} s",
            f"{target} times",
            peer / seconds >= target,
        )


def inference_memory(folder: Path) -> Iterator[Row]:
    """`brainloom run --analysis microstructure` with a stored NODDI patch network, on an
    uncompressed int16 image of simulated voxels. The mask is an ellipsoid of a million voxels, a
    large brain, and all 288 volumes are used. The peak is that of the largest process."""
    shape = (145, 174, 145)
    table = signal.protocol([1000, 2000, 3000], [90] * 3, 18)
    rng = np.random.default_rng(0)
    pool = signal.rician(
        signal.compartment_signal(tissue.random_voxels(5000, rng), table), 0.04, rng
    )
    header = nib.Nifti1Image(
        np.zeros((1, 1, 1, 1), np.int16), np.diag([-1.25, 1.25, 1.25, 1])
    ).header
    header.set_data_shape((*shape, len(table)))
    header.set_data_offset(352)
    header.set_slope_inter(1, 0)
    stem = folder / "in" / "sub-01" / "dwi" / "sub-01_desc-preproc_dwi"
    stem.parent.mkdir(parents=True)
    with open(f"{stem}.nii", "wb") as stream:
        stream.write(header.binaryblock + bytes(4))
        for volume in (1000 * pool.T).astype(np.int16):
            stream.write(np.resize(volume, np.prod(shape)).tobytes())
    radii = sum(axis**2 for axis in np.ix_(*(np.linspace(-1, 1, size) for size in shape)))
    mask = nib.Nifti1Image((radii < 0.66).astype(np.uint8), header.get_best_affine())
    nib.save(mask, stem.with_name("sub-01_desc-brain_mask.nii.gz"))
    write_numbers(f"{stem}.bval", table.bvals[None])
    write_numbers(f"{stem}.bvec", table.directions.T)
    design = Design.of("noddi", table, patch=True)
    save_model(
        folder / "model.npz", "dmri-noddi", {"design": asdict(design)}, weights_of(build(design))
    )
    config = {
        "microstructure": {"estimate": ["noddi"], "model": {"noddi": str(folder / "model.npz")}}
    }
    (folder / "config.yaml").write_text(json.dumps(config))
    peak = measured_brainloom(
        *("run", folder / "in", folder / "out", "--analysis", "microstructure"),
        *(
            "--config",
            folder / "config.yaml",
            "--cores",
            thread_count(),
            "--",
            "--until",
            "dmri_infer_noddi",
        ),
    )[1]
    yield Row(
        "Inference on 145 x 174 x 145 x 288", f"{peak / 1024:.1f} GB", "", "6 GB", peak <= 6144
    )


BENCHMARKS = [
    *(agreement, smt_recovery, tensor_speed, csd_speed, noddi_speed, inference_memory),
    *(noise_floor, warps, whole_brain),
    *(short_scan, short_scan_unseen, tracking, short_connectome),
    *(real_fodf, real_noddi, real_noddi_so3, real_noddi_voxel, simulated_fodf, simulated_noddi),
    *(phantom_fodf, phantom_tissue, bundle_invariance),
]
