"""What cleaning removed, by class and by group, for the report's section on preprocessing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brainloom.areas.meeg.quality import Facts, quality_figures, rejected_share
from brainloom.report.section import Section

# By column of the participants table and by participant: their group.
Groups = Mapping[str, Mapping[str, str]]
_TITLES = {
    "bad_channels": ("bad channels", 1),
    "blink_rate": ("blinks per minute", 1),
    "repaired_share": ("repaired (%)", 100),
    "rejected_share": ("rejected (%)", 100),
    "sensor_noise": ("sensor noise (dB)", 1),
}


def _mean(values: Sequence[float | None], factor: float) -> float | None:
    known = [value for value in values if value is not None]
    return factor * float(np.mean(known)) if known else None


def _group_row(name: str, people: Sequence[Sequence[Facts]]) -> dict[str, Any]:
    row: dict[str, Any] = {"group": name, "participants": len(people)}
    figures = [quality_figures(runs) for runs in people]
    for key, (title, factor) in _TITLES.items():
        row[title] = _mean([person[key] for person in figures], factor)
    for condition in people[0][0].get("EventsOfClass", ()):
        shares = [rejected_share(runs, condition) for runs in people]
        row[f"rejected of {condition} (%)"] = _mean(shares, 100)
    return row


def add_removed(section: Section, runs: Sequence[Facts], groups: Groups) -> None:
    people: dict[str, list[Facts]] = {}
    for facts in runs:
        people.setdefault(facts["Run"]["participant_id"].removeprefix("sub-"), []).append(facts)
    rows = [_group_row("everybody", list(people.values()))]
    for column, levels in groups.items():
        for level in sorted({levels[name] for name in people if name in levels}):
            members = [people[name] for name in people if levels.get(name) == level]
            rows.append(_group_row(f"{column}: {level}", members))
    section.table(
        rows,
        "What cleaning met and removed, as means over participants. Repaired is a share of all "
        "channels' time. Rejected is a share of the epochs, or without classes of the time. "
        "Groups or classes that differ here may differ in the results for that reason, so each "
        "test is repeated with these figures as covariates.",
    )


def add_cleaning_methods(section: Section, runs: Sequence[Facts]) -> None:
    settings = runs[0]["Settings"]
    if settings["find_bad_channels"]:
        section.method(
            "Channels were marked as bad if they were bridged, or if they were flat, uncorrelated "
            "with all others or noisy in over a fifth of the seconds (after Bigdely-Shamlo et al. "
            "2015).",
            "Bigdely-Shamlo N et al. (2015). The PREP pipeline: standardized preprocessing for "
            "large-scale EEG analysis. Frontiers in Neuroinformatics 9:16.",
        )
    if settings["find_artefacts"]:
        spoilt = np.mean([facts["SpoiltShare"] for facts in runs])
        section.method(
            "Brief artefacts of single channels were replaced by regression on the other channels "
            "(de Cheveigné 2016). Seconds with widespread or extreme artefacts, judged against "
            f"each run's own amplitudes, were left out ({spoilt:.1%} on average).",
            "de Cheveigné A (2016). Sparse time artifact removal. Journal of Neuroscience Methods "
            "262:14.",
        )
    if components := np.mean([facts["EyeComponents"] for facts in runs]):
        section.method(
            "Ocular components were separated by a generalised eigendecomposition of the moments "
            "with and without eye activity (after Somers et al. 2018), "
            f"{components:.1f} per run on average. Their activity below 6 Hz was removed, and "
            "above that only what exceeded their usual power during blinks and eye movements.",
            "Somers B, Francart T, Bertrand A (2018). A generic EEG artifact removal algorithm "
            "based on the multi-channel Wiener filter. Journal of Neural Engineering 15:036007.",
        )
