"""From a run's files to its cleaned regional time series."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.areas.fmri.confounds import Confounds, read_confounds, read_outliers
from brainloom.areas.fmri.headers import label_codes
from brainloom.areas.fmri.orientation import REMEDY, smoother_across
from brainloom.areas.fmri.series import Series, read_series
from brainloom.areas.fmri.timing import repetition_time
from brainloom.arrays import Array
from brainloom.errors import InputError, blame, counted, listing, warn
from brainloom.fmri import cleaning, confounds
from brainloom.fmri.skew import mean_skewness
from brainloom.io.labels import names_for_keys, names_in_order, read_labels
from brainloom.io.records import Record
from brainloom.io.tables import numbered_names, require_unique

if TYPE_CHECKING:
    from brainloom.areas.fmri.settings import FmriSettings

_IMAGE_HIGH_PASS = 0.008  # Hz


@dataclass(frozen=True)
class Regional:
    """A run's regional signals before cleaning."""

    values: Array
    names: list[str]
    tr: float


@dataclass(frozen=True)
class Cleaned:
    values: Array  # the frames after the dummy scans; NaN rows where censored
    displacement: Array | None
    dvars_before: Array
    censored: Array
    freedom: int
    steps: dict[str, Any] = field(default_factory=dict)  # what was really done, for the sidecar
    excluded: str | None = None  # the quality rule that left the run out

    @property
    def missing(self) -> Array:
        """The regions without a signal."""
        return np.asarray(np.isnan(self.values).all(axis=0) & (not self.excluded))

    def frame_table(self) -> dict[str, Array]:
        unknown = np.full(len(self.values), np.nan)
        return {
            "framewise_displacement": unknown if self.displacement is None else self.displacement,
            "dvars_before": self.dvars_before,
            "dvars_after": cleaning.dvars(self.values),
            "censored": self.censored,
        }

    def quality(self) -> dict[str, Any]:
        """The run's row of the quality table."""
        frames = self.frame_table()
        moved, after = frames["framewise_displacement"][1:], frames["dvars_after"]
        moved, after = moved[np.isfinite(moved)], after[np.isfinite(after)]
        return {
            "frames": len(self.values),
            "frames_kept": np.sum(~self.censored),
            "degrees_of_freedom": self.freedom,
            "mean_fd": moved.mean() if moved.size else None,
            "max_fd": moved.max() if moved.size else None,
            "mean_dvars": after.mean() if after.size else None,
            "max_dvars": after.max() if after.size else None,
            "skewness": None if self.excluded else mean_skewness(self.values),
            "regions": self.values.shape[1],
            "regions_missing": self.missing.sum(),
        }


def load_series(record: Record, settings: "FmriSettings") -> Regional:
    """Read an input of kind `timeseries`."""
    series = read_series(record.path, settings.orientation, settings.mat_variable)
    tr = repetition_time(record, settings.tr, series.tr)
    count = series.values.shape[1]
    guessed = settings.orientation is None and not series.oriented
    if guessed and smoother_across(series.values) > 0.15:
        warn(f"Rows were read as frames, but the values change more smoothly along them. {REMEDY}")
    if series.step and series.step != 1 and not np.isclose(series.step, [tr, 1e3 * tr], 0.1).any():
        warn(f"The TR of {tr:g} s is used, although the column of times rises by {series.step:g}.")
    names = series.names or numbered_names(count)
    if settings.atlas_labels:
        names = _labelled(series, settings.atlas_labels, record.path, bool(settings.atlas))
    return Regional(series.values, names, tr)


def _labelled(series: Series, table: str, path: str, for_images: bool) -> list[str]:
    count = series.values.shape[1]
    if not series.names or not series.oriented:
        names = names_in_order(table, count)
    elif codes := label_codes(series.names):
        names = names_for_keys(table, codes)
    else:
        if not for_images and not set(series.names) <= set(read_labels(table)[0]):
            warn("fmri.atlas_labels is not used for time series that name their own regions.")
        return series.names
    require_unique(names, table)
    if len(names) != count:
        remedy = REMEDY if len(names) == len(series.values) else "Mend or exclude it."
        raise InputError(f"has {count} regions, but {table} names {len(names)}. {remedy}", path)
    return names


def clean_run(record: Record, run: Regional, settings: "FmriSettings") -> Cleaned:
    """Drop dummy scans, censor, detrend, filter and regress, as the settings ask for this run."""
    raw = record.kind == "bold" and not record.entities.get("desc", "").startswith("denoised")
    values = _with_outliers(record, run.values)
    table = _confound_table(record, len(values), settings, raw)
    dummies = settings.dummy_scans
    if dummies == "auto":
        dummies = confounds.leading_dummies(table.columns) if table and raw else 0
    if len(values) - dummies < settings.min_frames:
        after = f" after {dummies} dummy scans" if dummies else ""
        raise InputError(
            f"has too few frames: {max(len(values) - dummies, 0)}{after}, where fmri.min_frames "
            f"asks for {settings.min_frames}. Exclude the run.",
            record.path,
        )
    values = values[dummies:]
    regressors, phrases = _regressors(record, table, settings, raw)
    displacement = _displacement(record, table, settings)
    censored = np.asarray(np.isnan(values).all(axis=1))
    if displacement is not None:
        displacement = displacement[dummies:]
        if settings.fd_threshold:
            moved = np.where(censored, np.inf, displacement)
            censored = cleaning.censored_frames(moved, settings.fd_threshold, settings.min_segment)
    usual = _IMAGE_HIGH_PASS if raw else None
    options: dict[str, Any] = {
        "detrend": raw if settings.detrend == "auto" else settings.detrend,
        "high_pass": usual if settings.high_pass == "auto" else settings.high_pass,
        "low_pass": settings.low_pass,
    }
    steps = {
        "DummyScans": dummies,
        "Detrend": options["detrend"],
        "HighPass": options["high_pass"],
        "LowPass": options["low_pass"],
        "Confounds": list(regressors),
        "ConfoundDescription": phrases,
        "DisplacementThreshold": None if displacement is None else settings.fd_threshold,
    }
    nuisance = np.column_stack(list(regressors.values()))[dummies:] if regressors else None
    freedom = cleaning.degrees_of_freedom(~censored, run.tr, confounds=nuisance, **options)
    empty = np.full(values.shape, np.nan)
    result = Cleaned(empty, displacement, cleaning.dvars(values), censored, freedom, steps)
    if reason := _quality_rule(censored, displacement, settings):
        return replace(result, excluded=reason)
    with blame(record.path):
        cleaning.require_band(run.tr, options["high_pass"], options["low_pass"])
        costly = regressors or options["high_pass"] or options["low_pass"]
        if costly and freedom < settings.min_freedom:
            return replace(
                result,
                excluded=f"filter, censoring and {counted(len(regressors), 'confound')} leave "
                f"{freedom} degrees of freedom, below fmri.min_freedom ({settings.min_freedom})",
            )
        cleaned = cleaning.clean(values, run.tr, confounds=nuisance, kept=~censored, **options)
    _report_missing(record, cleaned, run.names)
    return replace(result, values=cleaned)


def _with_outliers(record: Record, values: Array) -> Array:
    """Mark the frames that an earlier pipeline censored, whether it kept or removed their rows."""
    if "outliers" not in record.companions:
        return values
    outliers = read_outliers(record.companions["outliers"])
    if len(values) not in (len(outliers), np.sum(~outliers)):
        raise InputError(
            f"has {len(outliers)} rows, of which {np.sum(~outliers)} are kept, but {record.path} "
            f"has {len(values)} frames. Give that run's own file.",
            record.companions["outliers"],
        )
    whole = np.full((len(outliers), values.shape[1]), np.nan)
    whole[~outliers] = values[~outliers] if len(values) == len(outliers) else values
    return whole


def _confound_table(
    record: Record, frames: int, settings: "FmriSettings", raw: bool
) -> Confounds | None:
    path = record.companions.get("confounds")
    if path is None:
        return None
    table = read_confounds(path, settings.motion_format)
    if table.frames != frames:
        raise InputError(
            f"has {table.frames} rows of confounds, but {record.path} has {frames} frames. "
            "Give that run's own table, with one row per frame, dummy scans included.",
            path,
        )
    if not raw and settings.confounds == ["auto"]:
        warn("The input counts as denoised. To regress its confounds out, set fmri.confounds.")
    return table


def _regressors(
    record: Record, table: Confounds | None, settings: "FmriSettings", raw: bool
) -> tuple[dict[str, Array], list[str]]:
    wanted = settings.confounds
    if wanted in ([], ["none"]) or (wanted == ["auto"] and not raw):
        return {}, []
    if table is None and wanted == ["auto"]:
        warn("The image has no confound file, so no confounds were regressed out.")
        return {}, []
    if table is None:
        raise InputError(
            "has no confound file, which fmri.confounds needs. Name it in the sheet's 'confounds' "
            "column.",
            record.path,
        )
    if wanted == ["auto"]:
        wanted = confounds.default_confounds(table.columns, table.named)
    with blame(record.companions["confounds"]):
        return confounds.select_confounds(table.columns, wanted, table.compcor_masks)


def _displacement(
    record: Record, table: Confounds | None, settings: "FmriSettings"
) -> Array | None:
    displacement = confounds.framewise_displacement(table.columns) if table else None
    limits = {"fd_threshold": settings.fd_threshold, "max_mean_fd": settings.max_mean_fd}
    needing = [name for name, limit in limits.items() if limit]
    if needing and table is None and record.kind == "timeseries":
        warn(f"fmri.{needing[0]} does not apply to time series that come without a confound file.")
    elif needing and displacement is None:
        remedy = "Give a confound file with motion estimates."
        if table and not table.named:
            remedy = "Say which program wrote it with fmri.motion_format."
        raise InputError(
            f"gives no framewise displacement, which fmri.{needing[0]} needs. {remedy}",
            record.companions.get("confounds", record.path),
        )
    return displacement


def _quality_rule(
    censored: Array, displacement: Array | None, settings: "FmriSettings"
) -> str | None:
    kept, limit = int(np.sum(~censored)), settings.max_mean_fd
    if kept < settings.min_frames:
        return f"censoring leaves {kept} frames, below fmri.min_frames ({settings.min_frames})"
    if limit and displacement is not None and (mean := np.nanmean(displacement[1:])) > limit:
        return f"mean displacement {mean:.2f} mm is above fmri.max_mean_fd ({limit:g})"
    return None


def _report_missing(record: Record, cleaned: Array, names: Sequence[str]) -> None:
    missing = [name for name, values in zip(names, cleaned.T) if np.isnan(values).all()]
    if len(names) - len(missing) < 2:
        raise InputError(
            "has fewer than two regions with a signal. Mend or exclude it.", record.path
        )
    if missing:
        warn(f"Constant, incomplete or uncovered regions are n/a: {listing(missing, 12)}.")
