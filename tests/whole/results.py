"""Comparing the results of two runs."""

import json

import numpy as np
import pandas as pd


def result_files(folder):
    """The results in an output folder, without sidecars and hidden staging folders."""
    found = (path for top in ("sub-*", "group") for path in folder.glob(f"{top}/**/*"))
    names = (
        path.relative_to(folder) for path in found if path.is_file() and path.suffix != ".json"
    )
    return sorted(name for name in names if not any(part.startswith(".") for part in name.parts))


def _leaves(value):
    """Each number and text in nested lists and mappings, as an array."""
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in _leaves(item)]
    return [np.array([value])]


def _arrays(path):
    """The content of formats that also store a date, or whose numbers may differ by rounding."""
    name = path.name
    if name.endswith(".tsv"):
        return [column.to_numpy() for _, column in pd.read_csv(path, sep="\t").items()]
    if name.endswith(".npz"):
        arrays = []
        for member in np.load(path).values():
            # A stored model has a header in JSON, with its learning curves.
            arrays += _leaves(json.loads(member)) if isinstance(member, bytes) else [member]
        return arrays
    if name.endswith("_response.txt"):
        return [np.loadtxt(path)]
    if name.endswith(".npy"):
        return [np.load(path)]
    if name.endswith((".mrc", ".mrcs")):
        import mrcfile

        return [mrcfile.read(path)]
    if name.endswith(".star"):
        import starfile

        blocks = starfile.read(path, always_dict=True).values()
        return [column.to_numpy() for block in blocks for _, column in block.items()]
    if name.endswith(".fif"):
        import mne

        if name.endswith("ica.fif"):
            return [mne.preprocessing.read_ica(path, verbose="error").unmixing_matrix_]
        read = mne.read_epochs if name.endswith("epo.fif") else mne.io.read_raw
        return [read(path, verbose="error").get_data()]
    if name.endswith((".nii", ".nii.gz", ".gii")):
        import nibabel

        image = nibabel.load(path)
        return [a.data for a in image.darrays] if name.endswith(".gii") else [image.get_fdata()]
    return [np.frombuffer(path.read_bytes(), np.uint8)]


def differing(folder, reference, names, tolerance=1e-9):
    """Those of `names` whose content differs by more than `tolerance` of its largest value."""

    def same(first, second):
        if first.shape != second.shape or first.dtype.kind not in "fc":
            return np.array_equal(first.astype(str), second.astype(str))
        scale = np.abs(second[np.isfinite(second)]).max(initial=0)
        return np.allclose(first, second, rtol=0, atol=tolerance * scale, equal_nan=True)

    def equal(name):
        ours = folder / name
        theirs = reference / name
        if ours.read_bytes() == theirs.read_bytes():
            return True
        first = _arrays(ours)
        second = _arrays(theirs)
        return len(first) == len(second) and all(map(same, first, second))

    return [str(name) for name in names if not equal(name)]
