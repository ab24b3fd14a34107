"""What is derived from the fetched files, by folder."""

import hashlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
import rdata

from tools.data import diffusion

# The participant, the site's TR in seconds, and the start of the SHA-256 of the values.
_SLICES = {
    "Dat1": ("0050048", 1.5, "220ced617b423c9c"),
    "Dat2": ("0051479", 2.0, "bfe78408ec4f3923"),
}
_TRACT_TABLES = {
    "cca": "7bea2950153059c4",
    "rcst": "0c54508829f431a0",
    "visits": "4e5fe45945fcec38",
}
# Each network's true edges, and the start of the SHA-256 of its series.
_FEEDBACK = {
    "Network1_amp": ("1>2 1>5 2>1 2>3 3>4 4>5", "3eb64754e2dd9576"),
    "Network3_amp": ("1>2 1>5 2>1 2>3 3>4 4>3 4>5", "1e843d0da08a044c"),
    "Network5_amp": ("1>3 2>4 3>4 3>5 4>3", "41d3bc5de0ff963a"),
    "Network5_cont": ("1>3 2>4 3>4 3>5 4>3", "286a0edcda998ae7"),
    "Network5_cont_p3n7": ("1>3 2>4 3>4 3>5 4>3", "3a2cde9c250d797b"),
    "Network6_amp": ("1>3 2>3 3>4 4>3 4>5 5>6 5>7 5>8", "b73fba40fdfc2c91"),
    "Network6_cont": ("1>3 2>3 3>4 4>3 4>5 5>6 5>7 5>8", "0f4dbb6a74f39696"),
    "Network7_amp": ("1>2 2>3 3>4 4>5 5>2 5>6", "41d50577527223e2"),
    "Network8_amp_amp": ("1>2 2>3 3>4 3>8 4>5 4>6 5>2 6>7 7>5", "39de36e0db681dd9"),
    "Network8_amp_cont": ("1>2 2>3 3>4 3>8 4>5 4>6 5>2 6>7 7>5", "5a1707030281b70f"),
}


def _from_r(path: Path) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of R's classes, which we do not need
        return rdata.read_rda(path)[path.stem]


def twins(folder: Path) -> None:
    _from_r(folder / "twinData.rda").to_csv(folder / "twinData.csv", index=False)


def cows(folder: Path) -> None:
    _from_r(folder / "milk.rda").to_csv(folder / "milk.csv", index=False)
    herd = _from_r(folder / "pedCows.rda")
    table = {"id": herd.label, "sire": herd.sire.filled(0), "dam": herd.dam.filled(0)}
    pd.DataFrame(table).to_csv(folder / "pedCows.csv", index=False)


def pedigrees(folder: Path) -> None:
    _from_r(folder / "Mrode2.rda").to_csv(folder / "Mrode2.csv", index=False, na_rep="0")


def landmarks(folder: Path) -> None:
    table = _from_r(folder / "brains.rda")
    for number, point in enumerate(table.pop("x"), 1):
        table |= {f"{axis}{number}": values for axis, values in zip("xyz", point)}
    pd.DataFrame(table).to_csv(folder / "brains.csv", index=False)


def tract_profiles(folder: Path) -> None:
    """R's table has two columns that are matrices, so it is read as a plain list."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scans = rdata.read_rda(folder / "DTI.RData", constructor_dict={})["DTI"]
    names = {
        "participant_id": [f"sub-{number:.0f}" for number in scans["ID"]],
        "session": [f"ses-{number:.0f}" for number in scans["visit"]],
    }
    tables = {
        "visits": {
            "days": pd.array(scans["visit.time"], "Int64"),
            "group": np.where(scans["case"] == 1, "MS", "control"),
            "sex": np.where(scans["sex"] == 1, "male", "female"),
            "pasat": pd.Series(np.ma.filled(scans["pasat"].astype(float), np.nan), dtype="Int64"),
        }
    }
    for tract in ("cca", "rcst"):
        places = enumerate(np.asarray(scans[tract]).T, 1)
        tables[tract] = {f"{tract}_{place:02d}": values for place, values in places}
    for name, columns in tables.items():
        text = pd.DataFrame(names | columns).to_csv(
            sep="\t", index=False, na_rep="n/a", float_format="%.6f"
        )
        if not hashlib.sha256(text.encode()).hexdigest().startswith(_TRACT_TABLES[name]):
            raise ValueError(f"DTI.RData does not hold the expected values of {name}")
        (folder / f"{name}.tsv").write_text(text)


def slices(folder: Path) -> None:
    """Put each matrix of frames x voxels back into its mask, in R's order."""
    for name, (participant, tr, digest) in _SLICES.items():
        stored = nib.load(folder / f"inst/extdata/{name}_mask.nii.gz").get_fdata()
        mask = stored.reshape(1, 109, 91) > 0
        series = _from_r(folder / f"data/{name}.rda")
        values = np.zeros((*mask.shape, len(series)), "<i2")
        values.T[:, mask.T] = series
        if not hashlib.sha256(values.tobytes()).hexdigest().startswith(digest):
            raise ValueError(f"{name}.rda does not hold the expected values")
        affine = np.diag([2.0, 2, 2, 1])
        stem = folder / f"sub-{participant}_slice"
        image = nib.Nifti1Image(values, affine)
        image.header.set_zooms((2, 2, 2, tr))
        image.header.set_xyzt_units("mm", "sec")
        nib.save(image, f"{stem}_bold.nii.gz")
        nib.save(nib.Nifti1Image(mask.astype(np.uint8), affine), f"{stem}_mask.nii.gz")


def feedback(folder: Path) -> None:
    """One archive for each network. One person's file is empty at the source."""
    for name, (edges, digest) in _FEEDBACK.items():
        paths = [path for path in sorted((folder / name).glob("*.txt")) if path.stat().st_size > 99]
        series = np.array([np.loadtxt(path, skiprows=1) for path in paths], "<f4")
        if not hashlib.sha256(series.tobytes()).hexdigest().startswith(digest):
            raise ValueError(f"{name} does not hold the expected values")
        truth = np.zeros((series.shape[2],) * 2, bool)
        for edge in edges.split():
            source, target = map(int, edge.split(">"))
            truth[source - 1, target - 1] = True
        np.savez(folder / f"{name}.npz", series=series, truth=truth)


RECIPES: dict[str, Callable[[Path], None]] = {
    "dmri/mdt_b1k_b2k": diffusion.mdt,
    "dmri/mrtrix_dwi_ms": diffusion.column,
    "dmri/mrtrix_msmt": diffusion.block,
    "fmri/abide_rest_slices": slices,
    "fmri/feedback_sims": feedback,
    "surfaces/brain_landmarks": landmarks,
    "twins/australian_twins": twins,
    "groups/ms_tract_profiles": tract_profiles,
    "twins/holstein_milk": cows,
    "twins/pedigrees": pedigrees,
}
