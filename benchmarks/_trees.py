"""Derivatives folders with realistic listings. Their files are links to a few real ones."""

import os
from pathlib import Path

import nibabel
import numpy as np

_STATS = ("mean_timeseries", "alff_bold", "reho_bold", "coverage_bold", "pearsoncorrelation_relmat")
_MNI = "space-MNI152NLin2009cAsym_res-2"
_XCPD = [
    f"func/{{}}_task-rest_space-fsLR_seg-A{atlas}_stat-{stat}{ending}"
    for atlas in range(14)
    for stat in _STATS
    for ending in (".tsv", ".json")
]
_FMRIPREP = [
    *(
        f"anat/{{}}_{space}{name}"
        for space in ("", f"{_MNI}_")
        for name in (
            *(
                f"desc-{ending}{end}"
                for ending in ("preproc_T1w", "brain_mask")
                for end in (".nii.gz", ".json")
            ),
            *(f"label-{tissue}_probseg.nii.gz" for tissue in ("GM", "WM", "CSF")),
            "dseg.nii.gz",
        )
    ),
    *(
        f"anat/{{}}_hemi-{side}_{name}.gii"
        for side in "LR"
        for name in ("pial.surf", "white.surf", "midthickness.surf", "curv.shape", "sulc.shape")
    ),
    *(
        f"func/{{}}_task-rest_{name}{ending}"
        for name, data in (
            *(
                (f"{space}_{ending}", ".nii.gz")
                for space in (_MNI, "space-T1w")
                for ending in ("desc-preproc_bold", "desc-brain_mask", "boldref")
            ),
            ("space-fsLR_den-91k_bold", ".dtseries.nii"),
            ("desc-confounds_timeseries", ".tsv"),
            ("from-boldref_to-T1w_mode-image_desc-coreg_xfm", ".txt"),
            ("from-orig_to-boldref_mode-image_desc-hmc_xfm", ".txt"),
        )
        for ending in (data, ".json")
    ),
]


def derivatives(folder: Path, program: str, subjects: int) -> list[str]:
    """Write an `xcpd` or `fmriprep` tree. Returns the settings that `connectivity` needs on it."""
    rng = np.random.default_rng(0)
    real = folder.with_name(f"{folder.name}-files")
    real.mkdir(parents=True)
    motion = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
    for name, columns, scale in (("series", list("abcdefgh"), 1), ("confounds", motion, 1e-4)):
        values = scale * rng.standard_normal((120, len(columns)))
        np.savetxt(real / name, values, delimiter="\t", header="\t".join(columns), comments="")
    images = {
        "bold": 100 + rng.standard_normal((8, 8, 8, 120)),
        "mask": np.ones((8, 8, 8)),
        "atlas": np.arange(1.0, 9).repeat(64).reshape(8, 8, 8),
    }
    for name, values in images.items():
        image = nibabel.Nifti1Image(values.astype(np.float32), np.diag([2.0, 2, 2, 1]))
        image.header.set_zooms((2.0,) * values.ndim)
        nibabel.save(image, real / f"{name}.nii.gz")
    (real / "json").write_text('{"RepetitionTime": 2}')
    (real / "empty").touch()
    endings = {".json": "json", "mean_timeseries.tsv": "series", "timeseries.tsv": "confounds"}
    endings |= {"bold.nii.gz": "bold.nii.gz", "mask.nii.gz": "mask.nii.gz", "": "empty"}
    names = {
        name: next(source for ending, source in endings.items() if name.endswith(ending))
        for name in (_XCPD if program == "xcpd" else _FMRIPREP)
    }
    for index in range(subjects):
        if index % 200 == 0:  # a file can have only so many links
            for source in set(names.values()):
                (real / f"{index}{source}").write_bytes((real / source).read_bytes())
        subject = f"sub-{index:05d}"
        for inner in {name.split("/")[0] for name in names}:
            os.makedirs(f"{folder}/{subject}/{inner}")
        (folder / f"{subject}.html").touch()
        for name, source in names.items():
            target = f"{folder}/{subject}/{name.format(subject)}"
            os.link(f"{real}/{index - index % 200}{source}", target)
    if program == "xcpd":
        return ["fmri.select.seg=A0"]
    return [f"fmri.atlas={real / 'atlas.nii.gz'}"]
