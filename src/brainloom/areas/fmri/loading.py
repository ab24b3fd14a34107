"""A run's regional signals, named and chosen as the settings ask."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from brainloom.areas.fmri.headers import label_codes
from brainloom.areas.fmri.naming import fitting, matching
from brainloom.areas.fmri.orientation import CLEARLY_SMOOTHER, REMEDY, smoother_across
from brainloom.areas.fmri.series import Series, read_series
from brainloom.areas.fmri.timing import repetition_time
from brainloom.arrays import Array
from brainloom.errors import InputError, blame, listing, warn
from brainloom.io.labels import names_for_keys, names_in_order, read_labels
from brainloom.io.records import Record
from brainloom.io.tables import numbered_names, require_unique

if TYPE_CHECKING:
    from brainloom.areas.fmri.settings import FmriSettings


@dataclass(frozen=True)
class Regional:
    """A run's regional signals before cleaning."""

    values: Array
    names: list[str]
    tr: float


def load_series(record: Record, settings: "FmriSettings") -> Regional:
    """Read an input of kind `timeseries`."""
    series = read_series(record.path, settings.orientation, settings.mat_variable)
    tr = repetition_time(record, settings.tr, series.tr)
    count = series.values.shape[1]
    guessed = settings.orientation is None and not series.oriented
    if guessed and smoother_across(series.values) > CLEARLY_SMOOTHER:
        warn(f"Rows were read as frames, but the values change more smoothly along them. {REMEDY}")
    # A column of times may count frames, seconds or milliseconds.
    step = series.step
    if step and step != 1 and not np.isclose(step, [tr, 1e3 * tr], rtol=0.1).any():
        warn(f"The TR of {tr:g} s is used, although the column of times rises by {step:g}.")
    names = series.names or numbered_names(count)
    if settings.atlas_labels:
        names = _labelled(series, settings.atlas_labels, record.path, bool(settings.atlas))
    return Regional(series.values, names, tr)


def _labelled(series: Series, table: str, path: str, for_images: bool) -> list[str]:
    """Name the regions from the label table: in order, or by the codes in the series' header."""
    count = series.values.shape[1]
    if not series.names or not series.oriented:
        names = names_in_order(table, count)
    elif codes := label_codes(series.names):
        names = names_for_keys(table, codes)
    else:
        if not for_images:
            tabled_names = read_labels(table)[0]
            if not set(series.names) <= set(tabled_names):
                warn("fmri.atlas_labels is not used for time series that name their own regions.")
        return series.names
    require_unique(names, table)
    if len(names) != count:
        remedy = REMEDY if len(names) == len(series.values) else "Mend or exclude it."
        raise InputError(f"has {count} regions, but {table} names {len(names)}. {remedy}", path)
    return names


def chosen_regions(record: Record, run: Regional, settings: "FmriSettings") -> Regional:
    """Keep the regions that `fmri.regions` and `fmri.drop_regions` leave."""

    def named_in(setting: str) -> Array:
        patterns = getattr(settings, setting)
        absent = [pattern for pattern in patterns if not fitting(run.names, pattern).any()]
        # One person's table may lack a region; an atlas cannot.
        if absent and record.kind == "timeseries":
            warn(f"fmri.{setting} names regions that the time series lack: {listing(absent)}.")
            patterns = [pattern for pattern in patterns if pattern not in absent]
        with blame(record.path):
            return matching(run.names, patterns, f"fmri.{setting}")

    chosen = ~named_in("drop_regions")
    if settings.regions:
        chosen &= named_in("regions")
    if chosen.all():
        return run
    if chosen.sum() < 2:
        raise InputError(
            f"fmri.regions and fmri.drop_regions leave {chosen.sum()} of its regions. Choose two "
            f"or more of {listing(run.names, 4)}.",
            record.path,
        )
    return Regional(run.values[:, chosen], np.array(run.names)[chosen].tolist(), run.tr)
