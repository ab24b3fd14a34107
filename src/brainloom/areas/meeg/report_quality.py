"""The report's section on M/EEG preprocessing."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from brainloom.areas.meeg.figures import draw_head, grid, show_topography
from brainloom.areas.meeg.report_removed import Groups, add_cleaning_methods, add_removed
from brainloom.areas.meeg.report_steps import preprocessing_methods
from brainloom.errors import counted
from brainloom.meeg.sensors import TYPES, UNITS, choose_type, sensors_of
from brainloom.report.figures import COLOURS, panels
from brainloom.report.section import Section

Facts = Mapping[str, Any]  # a preprocessed run's sidecar
_MAPS_IN_A_ROW = 5
_MOST_NAMES = 70  # of sensors, on one cap
_DECIBELS_SHOWN = 70  # below the top of the axis
_MOST_CAPS = 2
MNE = (
    "Gramfort A et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in "
    "Neuroscience 7:267."
)


_SPECTRA_CAPTION = (
    "The power spectrum of each run after preprocessing, as the median over its channels. A line "
    "far above the others marks a noisy run, and a narrow peak marks line noise."
)
_CAPS_CAPTION = (
    "Where the sensors are taken to be, from above with the nose up. Fp1 belongs at the front "
    "left, and O2 at the back right. Orange sensors were bad in some run."
)
_EVENTS_CAPTION = (
    "The trials of each code or name, before any is rejected. Compare them with your design: "
    "surplus ones may be button presses, which meeg.trigger_mask removes."
)
_RUNS_CAPTION = (
    "Each run, those with the most rejected epochs first. Rates are in hertz. The full table is "
    "group/meeg/group_quality.tsv."
)
_BLINKS_UNSEEN = (
    "Blinks could not be looked for in {runs}. That takes ten seconds of eight channels, and an "
    "EOG channel or sensors that are known to lie by the eyes."
)
_TEMPLATE_POSITIONS = (
    "The electrode positions of {runs} were not measured: they come from the 10-05 template, by "
    "channel name."
)
_DRIFT_KEPT = (
    "The epochs of {files} came cut, and too short for a high-pass at {high_pass:g} Hz. They keep "
    "their slow drift, unless it was removed before."
)


def component_maps(ica: Any, components: Sequence[Facts]) -> Figure:
    """Draw each independent component's topography, titled with whether it was removed."""
    kind = choose_type(ica.info, "auto", TYPES)
    sensors, rows = sensors_of(ica.info, kind)
    topographies = ica.get_components()[rows].T
    row_count = math.ceil(len(components) / _MAPS_IN_A_ROW)
    figure, axes = grid(row_count, [1] * _MAPS_IN_A_ROW, 1.9)
    for panel, topography, component in zip(axes.flat, topographies, components):
        show_topography(panel, topography, sensors)
        is_bad = component["status"] == "bad"
        verdict = "removed" if is_bad else "kept"
        title = f"{component['component']}: {verdict}"
        if component["follows"]:
            title += f" ({component['follows']})"
        panel.set_title(title, color=COLOURS[1] if is_bad else "black")
    for panel in axes.flat[len(components) :]:
        panel.set_visible(False)
    return figure


def quality_row(facts: Facts) -> dict[str, Any]:
    """Make a run's row of the quality table."""
    row = dict(facts["Run"]) | {
        "seconds": facts["RecordingDuration"],
        "input_rate": facts["InputRate"],
        "rate": facts["SamplingFrequency"],
        "sensors": sum(facts["Channels"].get(kind, 0) for kind in TYPES),
        "bad_channels": ", ".join(facts["BadChannels"]) or "none",
        "blink_rate": facts["BlinkRate"],
        "eye_components": facts["EyeComponents"],
        "repaired_share": facts["RepairedShare"],
        "spoilt_share": facts["SpoiltShare"],
        "sensor_noise": facts["SensorNoise"],
    }
    if "RemovedComponents" in facts:
        numbers = map(str, facts["RemovedComponents"])
        row["removed_components"] = ", ".join(numbers) or "none"
    if "EpochsOfClass" in facts:
        kept_epochs = facts["EpochsOfClass"]
        for name, count in kept_epochs.items():
            row[f"epochs_{name}"] = count
        row["rejected"] = facts["Trials"]["given"] - facts["Trials"]["kept"]
        for name, count in facts["EventsOfClass"].items():
            row[f"rejected_{name}"] = count - kept_epochs[name]
    return row


def _spectra(runs: Sequence[Facts]) -> Figure:
    """Draw each run's spectrum, in a panel for each type of sensor."""
    spectra = [facts["Spectrum"] for facts in runs]
    kinds = sorted({spectrum["ChannelType"] for spectrum in spectra})
    figure, axes = panels(1, len(kinds))
    for panel, kind in zip(axes, kinds):
        for spectrum in spectra:
            if spectrum["ChannelType"] != kind:
                continue
            density = np.maximum(spectrum["Density"], 1e-12)
            decibels = 10 * np.log10(density)
            frequencies = np.arange(len(decibels)) * spectrum["Step"]
            panel.plot(frequencies, decibels, color=COLOURS[0], alpha=0.5, linewidth=0.8)
        bottom, top = panel.get_ylim()
        panel.set_ylim(max(bottom, top - _DECIBELS_SHOWN), top)
        unit = "(fT/cm)" if kind == "grad" else UNITS[kind][0]
        panel.set(title=kind.upper(), xlabel="Frequency (Hz)", ylabel=f"Power (dB re 1 {unit}²/Hz)")
    return figure


def _draw_cap(panel: Axes, runs: Sequence[Facts]) -> None:
    """Draw the sensors of runs that share a cap. Those that were bad in any run are orange."""
    names = runs[0]["Cap"]["Names"]
    x, y = np.array(runs[0]["Cap"]["Places"]).T
    bad_names: set[str] = set()
    for facts in runs:
        bad_names.update(facts["BadChannels"])
    colours = [COLOURS[1] if name in bad_names else COLOURS[0] for name in names]
    farthest = np.hypot(x, y).max()
    draw_head(panel, 1.08 * max(farthest, 1))
    panel.scatter(x, y, 14, colours)
    step = len(names) // _MOST_NAMES + 1
    for row in range(0, len(names), step):
        panel.text(x[row], y[row] + 0.04, names[row], ha="center", va="bottom", fontsize=6)
    source = runs[0]["Positions"] or "the recording"
    panel.set_title(f"{counted(len(runs), 'run')}, from {source}", fontsize=9)


def _add_caps(section: Section, runs: Sequence[Facts]) -> None:
    """Add a figure of the commonest layouts of sensors, if any run has positions."""
    runs_by_cap: dict[tuple[Any, ...], list[Facts]] = {}
    for facts in runs:
        if facts.get("Cap"):
            cap = facts["Positions"], *facts["Cap"]["Names"]
            runs_by_cap.setdefault(cap, []).append(facts)
    if not runs_by_cap:
        return
    commonest_first = sorted(runs_by_cap.values(), key=len, reverse=True)
    shown = commonest_first[:_MOST_CAPS]
    figure, axes = panels(1, len(shown), 4.6)
    for panel, cap_runs in zip(axes, shown):
        _draw_cap(panel, cap_runs)
    caption = _CAPS_CAPTION
    if len(runs_by_cap) > len(shown):
        caption += f" These are the commonest of {len(runs_by_cap)} layouts."
    section.figure(figure, caption)


def _event_rows(runs: Sequence[Facts]) -> list[dict[str, Any]]:
    """Make a row for each event of each task, with how often it occurs in all and in a run."""
    counts_by_task: dict[str | None, list[Facts]] = {}
    for facts in runs:
        task = facts["Run"].get("task")
        counts_by_task.setdefault(task, []).append(facts["Events"])
    rows = []
    for task, run_counts in counts_by_task.items():
        totals = Counter[str]()
        for events in run_counts:
            totals += Counter(events)
        for name, total in totals.most_common():
            counts = [events.get(name, 0) for events in run_counts]
            row: dict[str, Any] = {"task": task} if task else {}
            row["event"] = name
            row["in all"] = total
            row["fewest in a run"] = min(counts)
            row["most in a run"] = max(counts)
            rows.append(row)
    return rows


def _add_findings(section: Section, runs: Sequence[Facts], rows: Sequence[Facts]) -> None:
    """Say how many runs there are, and how much of them was left out."""
    participants = {row["participant_id"] for row in rows}
    people = counted(len(participants), "participant")
    with_bad_channel = sum(bool(facts["BadChannels"]) for facts in runs) or "none"
    text = f"{counted(len(runs), 'run')} of {people}, {with_bad_channel} of them with a bad channel"
    if "rejected" in rows[0]:
        kept = sum(facts["Trials"]["kept"] for facts in runs)
        rejected = sum(row["rejected"] for row in rows)
        text += f"; {counted(kept, 'epoch')} kept and {rejected} rejected"
    else:
        spoilt = np.mean([facts["SpoiltShare"] for facts in runs])
        text += f"; {spoilt:.1%} of the time was left out for artefacts"
    section.findings.append(f"{text}.")
    bipolar = sum(facts["Bipolar"] and not facts["Reference"] for facts in runs)
    if bipolar:
        section.findings.append(
            f"The channels of {counted(bipolar, 'run')} are bipolar, and keep their reference."
        )


def _add_cautions(section: Section, runs: Sequence[Facts]) -> None:
    """Say which steps some runs did not allow."""
    settings = runs[0]["Settings"]
    unseen = sum(facts["BlinkRate"] is None for facts in runs)
    if unseen and settings["remove_eyes"]:
        section.cautions.append(_BLINKS_UNSEEN.format(runs=counted(unseen, "run")))
    templated = sum(facts["Positions"] == "the 10-05 template" for facts in runs)
    if templated:
        section.cautions.append(_TEMPLATE_POSITIONS.format(runs=counted(templated, "run")))
    unfiltered = [facts for facts in runs if facts.get("CutAlready") and not facts["HighPass"]]
    if unfiltered and settings["high_pass"]:
        files = counted(len(unfiltered), "file")
        section.cautions.append(_DRIFT_KEPT.format(files=files, high_pass=settings["high_pass"]))


def _worst_first(row: Facts) -> tuple[int, bool]:
    """Sort runs by their rejected epochs, and then put those with a bad channel first."""
    return -row.get("rejected", 0), row["bad_channels"] == "none"


def quality_section(runs: Sequence[Facts], groups: Groups) -> Section:
    """Make the section from the sidecars of all preprocessed runs."""
    section = Section("M/EEG preprocessing")
    rows = list(map(quality_row, runs))
    _add_findings(section, runs, rows)
    _add_cautions(section, runs)
    add_removed(section, runs, groups)
    section.figure(_spectra(runs), _SPECTRA_CAPTION)
    _add_caps(section, runs)
    settings = runs[0]["Settings"]
    if settings["classes_from"] == "events" or settings["epochs_at"]:
        event_rows = _event_rows(runs)
        if event_rows:
            section.table(event_rows, _EVENTS_CAPTION)
    section.table(sorted(rows, key=_worst_first), _RUNS_CAPTION)
    section.method("M/EEG was preprocessed with MNE-Python.", MNE)
    add_cleaning_methods(section, runs)
    section.method(preprocessing_methods(runs))
    return section
