"""A run's head motion: from its confounds or its motion file, and without breathing."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.fmri.confounds import Confounds, read_confounds
from brainloom.areas.fmri.figures import MEAN_IN_SIDECAR
from brainloom.arrays import Array
from brainloom.errors import InputError, blame, warn
from brainloom.fmri.breathing import breathing_rate, without_band
from brainloom.fmri.confounds import MOTION, framewise_displacement
from brainloom.io.records import Record

if TYPE_CHECKING:
    from brainloom.areas.fmri.settings import FmriSettings

_FILTERED_DISPLACEMENT = "framewise_displacement_filtered"  # XCP-D's


def read_frame_table(
    record: Record, role: str, frames: int, tr: float, settings: "FmriSettings"
) -> Confounds | None:
    """The run's `confounds` or `motion` file, with its motion filtered as the settings ask."""
    path = record.companions.get(role)
    if path is None:
        return None
    table = read_confounds(path, settings.motion_format)
    if table.frames != frames:
        raise InputError(
            f"has {table.frames} rows of {role}, but {record.path} has {frames} frames. "
            "Give that run's own table, with one row per frame, dummy scans included.",
            path,
        )
    if role == "motion" and list(table.columns) == ["column_1"]:
        table = replace(table, columns={"framewise_displacement": table.columns["column_1"]})
    if not settings.motion_filter:
        return table
    with blame(path):
        return _without_breathing(table, tr, settings.motion_filter)


def _without_breathing(table: Confounds, tr: float, band: tuple[float, float]) -> Confounds:
    if not all(name in table.columns for name in MOTION):
        raise InputError(
            "has no six motion estimates, which fmri.motion_filter needs. Give a file with them, "
            "or set fmri.motion_format."
        )
    motion = np.column_stack([table.columns[name] for name in MOTION])
    # What was derived from the unfiltered estimates is worked out anew.
    derived = (*MOTION, "framewise_displacement")
    others = {
        name: column for name, column in table.columns.items() if not name.startswith(derived)
    }
    return replace(table, columns=dict(zip(MOTION, without_band(motion, tr, band).T)) | others)


def displacement_of(
    record: Record, table: Confounds | None, tr: float, settings: "FmriSettings"
) -> Array | None:
    """Each frame's displacement in mm, or None where it is not known and no setting needs it."""
    limits = [name for name in ("fd_threshold", "max_mean_fd") if getattr(settings, name)]
    if table and _FILTERED_DISPLACEMENT in table.columns:
        filtered = table.columns[_FILTERED_DISPLACEMENT]
        return framewise_displacement({"framewise_displacement": filtered})
    displacement = framewise_displacement(table.columns) if table else None
    if table and displacement is not None:
        if limits and not settings.motion_filter:
            _hint_at_breathing(table, tr)
        return displacement

    if MEAN_IN_SIDECAR in record.metadata() and "max_mean_fd" in limits:
        limits.remove("max_mean_fd")
    if limits and table is None and record.kind == "timeseries":
        warn(f"fmri.{limits[0]} does not apply to time series that come without a confound file.")
    elif limits:
        remedy = "Give a confound file with motion estimates."
        if table and not table.named:
            remedy = "Say which program wrote it with fmri.motion_format."
        raise InputError(
            f"gives no framewise displacement, which fmri.{limits[0]} needs. {remedy}",
            record.companions.get("motion") or record.companions.get("confounds", record.path),
        )
    return None


def _hint_at_breathing(table: Confounds, tr: float) -> None:
    if not all(name in table.columns for name in MOTION[:3]):
        return
    shifts = np.column_stack([table.columns[name] for name in MOTION[:3]])
    if rate := breathing_rate(shifts, tr):
        rate = round(rate, 1)
        warn(
            f"The motion estimates peak near {rate:g} Hz, as breathing makes them, and that counts "
            f"as motion. To remove it, set fmri.motion_filter=[{rate - 0.1:.1f},{rate + 0.1:.1f}]."
        )
