"""The classical answer to each network's task: its teacher on long scans, its
rival on short ones."""

import numpy as np

from brainloom.arrays import Array
from brainloom.dmri.csd import fit_csd
from brainloom.dmri.gradients import Gradients
from brainloom.dmri.noddi import fit_noddi
from brainloom.dmri.peaks import find_peaks
from brainloom.dmri.responses import Responses
from brainloom.dmri.scores import tissue_labels
from brainloom.dmri.smt import fit_smt
from brainloom.errors import InputError

# A peak counts as a bundle from this share of the voxel's highest on.
_BUNDLE_HEIGHT = 0.25


def count_bundles(fod: Array, gm: Array, csf: Array) -> Array:
    peaks = find_peaks(fod, threshold=_BUNDLE_HEIGHT).any(axis=-1).sum(axis=-1)
    return peaks * (tissue_labels(fod, gm, csf) == 3)


def from_tissues(task: str, fod: Array, gm: Array, csf: Array) -> Array:
    if task == "fodf":
        return fod
    return count_bundles(fod, gm, csf) if task == "bundles" else tissue_labels(fod, gm, csf)


def classical_fit(
    task: str, signals: Array, gradients: Gradients, responses: Responses | None
) -> Array:
    """[V, outputs], or the class of each voxel."""
    if task == "noddi":
        noddi = fit_noddi(signals, gradients)
        return np.column_stack([noddi.ndi, noddi.odi, noddi.fwf])
    if task == "smt":
        smt = fit_smt(signals, gradients)
        return np.column_stack([smt.intra, smt.diffusivity])
    if responses is None:
        raise InputError(f"The {task} task needs tissue responses. Pass those of the scan.")
    fit = fit_csd(signals, gradients, responses)
    return from_tissues(task, fit.fod, fit.gm, fit.csf)
