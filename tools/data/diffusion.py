"""Reference results for the diffusion scans, from MRtrix 3.0.3 and AMICO 2.1.1."""

import shutil
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks._peers import amico
from tools.data.sources import run

_TISSUES = {"wm": "wm_fod.nii.gz", "gm": "gm.nii.gz", "csf": "csf.nii.gz"}
_QUIET = ("-quiet", "-force")


def mdt(folder: Path) -> None:
    stem = folder / "b1k_b2k_example_slices_24_38"
    _reference(folder, Path(f"{stem}.nii.gz"), folder / "b1k_b2k", Path(f"{stem}_mask.nii.gz"))


def column(folder: Path) -> None:
    """No mask is published for it, so that is the baseline above 0.3 of its median."""
    image, table, mask = _export(folder, "dwi_ms.mif")
    scan = nib.load(image)
    baseline = scan.get_fdata()[..., np.loadtxt(f"{table}.bval") < 50].mean(axis=3)
    inside = baseline > 0.3 * np.median(baseline)
    nib.save(nib.Nifti1Image(inside.astype(np.uint8), scan.affine), mask)
    _reference(folder, image, table, mask)


def block(folder: Path) -> None:
    """With the published responses."""
    image, table, mask = _export(folder, "dwi.mif")
    run("mrconvert", "mask.mif", mask, "-strides", "1,2,3", *_QUIET, cwd=folder)
    _reference(folder, image, table, mask, published=True)


def _export(folder: Path, name: str) -> tuple[Path, Path, Path]:
    (place := folder / "nifti").mkdir(exist_ok=True)
    tables = ("-export_grad_fsl", "dwi.bvec", "dwi.bval")
    run(
        "mrconvert", folder / name, "dwi.nii.gz", "-strides", "1,2,3,4", *tables, *_QUIET, cwd=place
    )
    return place / "dwi.nii.gz", place / "dwi", place / "mask.nii.gz"


def _reference(folder: Path, image: Path, table: Path, mask: Path, published: bool = False) -> None:
    (place := folder / "reference").mkdir(exist_ok=True)
    common = ("-fslgrad", f"{table}.bvec", f"{table}.bval", "-mask", mask, *_QUIET)
    responses = [f"response_{tissue}.txt" for tissue in _TISSUES]
    if published:
        for tissue, response in zip(_TISSUES, responses):
            shutil.copyfile(folder / f"{tissue}.txt", place / response)
    else:
        run("dwi2response", "dhollander", image, *responses, "-erode", 0, *common, cwd=place)
    pairs = [name for pair in zip(responses, _TISSUES.values()) for name in pair]
    run("dwi2fod", "msmt_csd", image, *pairs, *common, cwd=place)
    scan = nib.load(image)
    white, grey, fluid = (
        nib.load(place / name).get_fdata().reshape(*scan.shape[:3], -1)[..., 0]
        for name in _TISSUES.values()
    )
    chosen = (white > 0.1) & (white > (white + grey + fluid) / 2)
    nib.save(nib.Nifti1Image(chosen.astype(np.uint8), scan.affine), place / "wm_eval_mask.nii.gz")
    bvals = np.loadtxt(f"{table}.bval").round(-2)
    bvecs = np.loadtxt(f"{table}.bvec")
    for count in (30, 60):
        for seed in range(3):
            volumes = ",".join(map(str, subset(bvals, bvecs.T, count, seed)))
            (place / f"subset{count}_{seed}.txt").write_text(f"{volumes}\n")
    _noddi(place, image, bvals, bvecs, mask)


def subset(bvals: np.ndarray, vectors: np.ndarray, count: int, seed: int) -> list[int]:
    """So many directions, spread within each shell. Shells and baselines keep their shares."""
    rng = np.random.default_rng(seed)
    weighted = bvals > 0
    shells, sizes = np.unique(bvals[weighted], return_counts=True)
    shares = np.diff(np.round(np.cumsum(sizes) * count / sizes.sum()), prepend=0).astype(int)
    kept = list(np.flatnonzero(~weighted)[: max(round(count * (~weighted).sum() / sizes.sum()), 1)])
    for shell, share in zip(shells, shares):
        in_shell = np.flatnonzero(bvals == shell)
        nearness = np.abs(vectors[in_shell] @ vectors[in_shell].T)
        picked = [rng.integers(len(in_shell))]
        while len(picked) < share:
            picked.append(nearness[picked].max(axis=0).argmin())
        kept += list(in_shell[picked])
    return sorted(map(int, kept))


def _noddi(place: Path, image: Path, bvals: np.ndarray, bvecs: np.ndarray, mask: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for path in amico(Path(scratch), nib.load(image), nib.load(mask), bvals, bvecs)[1].values():
            shutil.copyfile(path, place / path.name)
