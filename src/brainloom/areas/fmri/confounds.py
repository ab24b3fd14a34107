"""Confound tables of every fMRIPrep generation, and plain motion files."""

import os
import re
from dataclasses import dataclass, replace

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike
from brainloom.fmri.confounds import MOTION
from brainloom.io.cells import read_cells
from brainloom.io.files import is_given, read_json, sidecar_of
from brainloom.io.tables import numbers_from, require_unique

_ALIASES = {
    "x": "trans_x",
    "y": "trans_y",
    "z": "trans_z",
    "stddvars": "std_dvars",
    "framewisedisplacement": "framewise_displacement",
    "whitematter": "white_matter",
    "globalsignal": "global_signal",
    "csf": "csf",
    **{name.replace("_", ""): name for name in MOTION},
}
_NUMBERED = {
    "acompcor": "a_comp_cor_",
    "tcompcor": "t_comp_cor_",
    "cosine": "cosine",
    "nonsteadystateoutlier": "non_steady_state_outlier",
    "aromaaggrcomp": "aroma_motion_",
}
# For each program: the columns that hold MOTION, and radians per unit of rotation.
_LAYOUTS = {
    "fsl": ((3, 4, 5, 0, 1, 2), 1.0),
    "spm": ((0, 1, 2, 3, 4, 5), 1.0),
    "afni": ((4, 5, 3, 1, 2, 0), np.pi / 180),
    "hcp": ((0, 1, 2, 3, 4, 5), np.pi / 180),
}
_FILE_NAMES = {"fsl": r".*\.par", "spm": r"rp_.*\.txt", "hcp": r"Movement_Regressors(_dt)?\.txt"}


@dataclass(frozen=True)
class Confounds:
    columns: dict[str, Array]  # under today's fMRIPrep names; motion in mm and radians
    frames: int
    named: bool  # False for a plain file, whose columns are "column_1" and so on
    compcor_masks: dict[str, str]  # the tissue behind each CompCor column, where it is recorded


def current_name(name: str) -> str:
    """A column's name as fMRIPrep spells it today: `RotX` is `rot_x`."""
    key = re.sub(r"[\s_-]", "", name.casefold())
    numbered = re.fullmatch(r"([a-z]+)(\d+)", key)
    if numbered and numbered[1] in _NUMBERED:
        return _NUMBERED[numbered[1]] + numbered[2]
    return _ALIASES.get(key) or re.sub(r"\s+", "_", name.casefold())


def read_confounds(path: PathLike, motion_format: str | None = None) -> Confounds:
    cells = read_cells(path)
    header = cells.rows[0]
    if sum(map(cells.is_text, header)) * 2 > len(header):
        cells.require_width(len(header))
        # Row names and columns of remarks are no regressors.
        used = [
            index
            for index, name in enumerate(header)
            if name and not all(cells.is_text(row[index] or "-") for row in cells.rows[1:])
        ]
        rows = [[row[index] for index in used] for row in cells.rows]
        values = numbers_from(replace(cells, rows=rows), top=1)
        names = [current_name(name) for name in rows[0]]
        require_unique(names, path)
        return Confounds(dict(zip(names, values.T)), len(values), True, _compcor_masks(path))
    values = numbers_from(cells)
    columns = {f"column_{number}": column for number, column in enumerate(values.T, 1)}
    name = os.path.basename(path)
    by_name = next((key for key, form in _FILE_NAMES.items() if re.fullmatch(form, name)), None)
    if program := motion_format or by_name:
        if values.shape[1] < 6:
            raise InputError(f"has {values.shape[1]} columns, not 6 motion estimates.", path)
        order, radians = _LAYOUTS[program]
        motion = values[:, order] * np.repeat([1.0, radians], 3)
        # The HCP's other six columns are derivatives, which the named sets work out anew.
        extra = {} if program == "hcp" else dict(list(columns.items())[6:])
        columns = dict(zip(MOTION, motion.T)) | extra
    return Confounds(columns, len(values), False, {})


def _compcor_masks(path: PathLike) -> dict[str, str]:
    sidecar = sidecar_of(path)
    described = read_json(sidecar) if is_given(sidecar) else {}
    return {
        name: entry["Mask"]
        for name, entry in described.items()
        if isinstance(entry, dict) and "Mask" in entry
    }
