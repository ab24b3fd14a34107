"""A contrast's design, and who takes part in it, in words for a paper."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from brainloom.arrays import Array
from brainloom.config.values import as_settings
from brainloom.errors import listing
from brainloom.io.contrasts import repeats

if TYPE_CHECKING:
    from brainloom.areas.statistics.settings import StatisticsJob


_WINKLER = (
    "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation inference for "
    "the general linear model. NeuroImage 92:381-397."
)
_HEMERIK = (
    "Hemerik J, Goeman JJ, Finos L (2020). Robust testing in generalized linear models by sign "
    "flipping score contributions. Journal of the Royal Statistical Society B 82:841-864."
)
_ZALESKY = (
    "Zalesky A, Fornito A, Bullmore ET (2010). Network-based statistic: identifying differences in "
    "brain networks. NeuroImage 53:1197-1207."
)
_SMITH = "Smith SM, Nichols TE (2009). Threshold-free cluster enhancement. NeuroImage 44:83-98."


def question(facts: Mapping[str, Any]) -> str:
    """What `effect` is, such as "ADHD minus Control"."""
    contrast: StatisticsJob = as_settings(facts["Settings"])
    (key, repeated), levels = repeats(contrast), facts["Levels"]
    change = " minus ".join(name if key == "cond" else f"{key}-{name}" for name in repeated)
    groups = (
        " minus ".join(levels) if len(levels) == 2 else f"differences between {listing(levels)}"
    )
    if contrast.slope:
        text = f"the slope on {contrast.slope}" + (f", {groups}" if contrast.column else "")
    elif contrast.column:
        text = groups + " within pairs" * bool(contrast.pair)
    else:
        return change or "the mean"
    return f"{text}, of the change {change}" if change else text


def design(facts: Mapping[str, Any], name: str) -> tuple[str, list[str]]:
    """The design in sentences, and their references."""
    contrast: StatisticsJob = as_settings(facts["Settings"])
    flips = contrast.pair or not (contrast.column or contrast.slope)
    shuffles = "flips of sign" if flips else "permutations"
    count = ("all {:,} {}" if facts["Exhaustive"] else "{:,} random {}").format(
        facts["Permutations"], shuffles
    )
    kind = "a two-sided t test" if facts["Statistic"] == "t" else "an F test"
    text = (
        f"The contrast {name} tested {question(facts)} at each feature, by {kind} in a linear model"
    )
    text += f" adjusted for {listing(contrast.covariates, 99)}." if contrast.covariates else "."
    text += f" Its p-values come from {count}"
    text += f" within the levels of {contrast.blocks}" if contrast.blocks else ""
    text += ", with families kept together" if contrast.family else ""
    text, references = text + " (Winkler et al. 2014).", [_WINKLER]
    if facts["AlsoFlipped"]:
        text += (
            " To allow for unequal spread, as many flips of the residuals' signs gave a second "
            "p-value (after Hemerik et al. 2020), and the larger of the two is reported."
        )
        references.append(_HEMERIK)
    return " ".join([text, *facts["Covariates"]]), references


def corrections(
    settings: "StatisticsJob", forms: Collection[str], enhanced: bool
) -> tuple[str, list[str]]:
    text = (
        "Within each measure and contrast, the family-wise error was controlled by each shuffle's "
        "largest statistic, and the false discovery rate by Benjamini and Hochberg's procedure. A "
        "feature that some participants lacked was tested on the others."
    )
    references = []
    if forms:
        text += (
            f" Joined features that passed |t| = {settings.cluster_threshold:g} with one sign (or "
            "an F as unlikely) formed clusters, whose size was compared with each shuffle's largest"
        ) + (" (for edges, Zalesky et al. 2010)." if "matrix" in forms else ".")
        references += [_ZALESKY] * ("matrix" in forms)
    if enhanced:
        text += (
            " Threshold-free enhancement used E = 0.5, H = 2 and steps of 0.1 (Smith and "
            "Nichols 2009)."
        )
        references.append(_SMITH)
    return text, references


def _summary(values: Array) -> str:
    if values.dtype.kind == "U":
        return listing(
            (f"{name} {count}" for name, count in sorted(Counter(values.tolist()).items())), 12
        )
    known = values[np.isfinite(values)]
    if len(known) < 2:
        return "n/a"
    return (
        f"{known.mean():.3g} (SD {known.std(ddof=1):.2g}; {known.min():.3g} to {known.max():.3g})"
    )


def cohort_rows(
    people: Mapping[str, Array], levels: Sequence[str], slope: str | None
) -> list[dict[str, Any]]:
    """A row for each characteristic, and a column for each group under its own name."""
    everybody = np.ones(len(people["participant_id"]), bool)
    groups = (
        {level: people["group"] == level for level in levels}
        if "group" in people
        else {"all": everybody}
    )
    titles = {"age": "Age", "sex": "Sex", "site": "Site", "mean_fd": "Mean displacement (mm)"}
    if slope and not any(np.array_equal(people["slope"], people.get(name, ())) for name in titles):
        titles["slope"] = slope
    rows = [{" ": "Participants"} | {level: str(own.sum()) for level, own in groups.items()}]
    return rows + [
        {" ": title} | {level: _summary(people[name][own]) for level, own in groups.items()}
        for name, title in titles.items()
        if name in people
    ]
