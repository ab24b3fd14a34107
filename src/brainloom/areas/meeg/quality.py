"""What cleaning met in a visit's runs: the quality figures of every M/EEG measure."""

from collections.abc import Mapping, Sequence
from typing import Any

FIGURES = ("bad_channels", "blink_rate", "repaired_share", "rejected_share", "sensor_noise")
_NOISE_PRECISION = 0.5  # dB: chance and strong sources move `sensor_noise` by a few tenths
Facts = Mapping[str, Any]


def _mean_over_time(runs: Sequence[Facts], key: str) -> float | None:
    known = [facts for facts in runs if facts[key] is not None]
    if not known:
        return None
    seconds = sum(facts["RecordingDuration"] for facts in known)
    weighted_sum = sum(facts[key] * facts["RecordingDuration"] for facts in known)
    return float(weighted_sum / seconds)


def rejected_share(runs: Sequence[Facts], condition: str | None = None) -> float | None:
    """Return the rejected share of a class's epochs, or of all. Without epochs, of the time."""
    if "Trials" not in runs[0]:
        return _mean_over_time(runs, "SpoiltShare")
    if condition in runs[0]["EventsOfClass"]:
        given = sum(facts["EventsOfClass"][condition] for facts in runs)
        kept = sum(facts["EpochsOfClass"][condition] for facts in runs)
    else:
        given = sum(facts["Trials"]["given"] for facts in runs)
        kept = sum(facts["Trials"]["kept"] for facts in runs)
    return float(1 - kept / given) if given else None


def quality_figures(runs: Sequence[Facts], condition: str | None = None) -> dict[str, float | None]:
    """Compute a visit's quality figures from its runs' sidecars.

    The number of epochs is none of them: a rare class has fewer by design, and no test could tell
    that from the class itself.
    """
    return {
        "bad_channels": sum(len(facts["BadChannels"]) for facts in runs) / len(runs),
        "blink_rate": _mean_over_time(runs, "BlinkRate"),
        "repaired_share": _mean_over_time(runs, "RepairedShare"),
        "rejected_share": rejected_share(runs, condition),
        "sensor_noise": _mean_over_time(runs, "SensorNoise"),
    }


def figures_by_class(runs: Sequence[Facts], conditions: Sequence[str]) -> dict[str, Any]:
    """The sidecar's field `Quality`."""
    return {condition: quality_figures(runs, condition) for condition in conditions}


def cohort_figures(visits: Sequence[Mapping[str, float | None]]) -> dict[str, list[float | None]]:
    """Turn the visits' quality figures into a column for each figure.

    Sensor noise that is the same for everybody, within the figure's precision, is left out. It can
    explain no difference, and as a covariate it would only cost a small study its power.
    """
    columns = {name: [visit[name] for visit in visits] for name in FIGURES}
    noise = [decibels for decibels in columns["sensor_noise"] if decibels is not None]
    if noise and max(noise) - min(noise) < _NOISE_PRECISION:
        columns["sensor_noise"] = [None] * len(visits)
    return columns
