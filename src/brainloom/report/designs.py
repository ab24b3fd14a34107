"""The design of a linear test, from its sidecar, as sentences for a paper."""

from collections.abc import Mapping
from typing import Any

from brainloom.errors import listing
from brainloom.report.section import Section

_WINKLER = (
    "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation inference for "
    "the general linear model. NeuroImage 92:381-397."
)
_HEMERIK = (
    "Hemerik J, Goeman JJ, Finos L (2020). Robust testing in generalized linear models by sign "
    "flipping score contributions. Journal of the Royal Statistical Society B 82:841-864."
)
_LIANG = (
    "Liang KY, Zeger SL (1986). Longitudinal data analysis using generalized linear models. "
    "Biometrika 73:13-22."
)
# Each area's quality figures, as a paper would name them. A user's column keeps its own name.
_FIGURE_TITLES = {
    "mean_fd": "mean framewise displacement",
    "max_fd": "largest framewise displacement",
    "mean_dvars": "mean DVARS",
    "frames_kept": "number of frames",
    "surface_holes": "number of surface defects",
    "neighbour_correlation": "correlation of neighbouring volumes",
    "bad_slices": "number of bad slices",
    "surface_defects": "number of folds in the surface",
    "roughness": "roughness of the surface",
    "outlying_slices": "share of outlying slices",
    "snr": "signal-to-noise ratio",
    "bad_channels": "number of bad channels",
    "blink_rate": "blink rate",
    "repaired_share": "share of repaired data",
    "rejected_share": "share of rejected data",
    "sensor_noise": "noise of the sensors",
}


def figure_title(name: str) -> str:
    return _FIGURE_TITLES.get(name, name)


def adjustments(facts: Mapping[str, Any]) -> str:
    """A clause such as ` adjusted for age, sex`, or nothing."""
    settings = facts["Settings"]
    names = list(settings["covariates"])
    if settings["blocks"]:
        names.append(settings["blocks"])
    if not names:
        return ""
    titles = [figure_title(name) for name in dict.fromkeys(names)]
    return f" adjusted for {', '.join(titles)}"


def shuffles(facts: Mapping[str, Any]) -> str:
    kind = "flips of sign" if facts["Flips"] else "permutations"
    if facts["Exhaustive"]:
        text = f"all {facts['Permutations']:,} {kind}"
    else:
        text = f"{facts['Permutations']:,} random {kind}"
    if facts["Settings"]["blocks"] and not facts["Flips"]:
        text += f" within each {facts['Settings']['blocks']}"
    return text


def _sample_clauses(facts: Mapping[str, Any]) -> list[str]:
    clauses = [sentence[0].lower() + sentence[1:-1] for sentence in facts["Sample"]]
    for sentence in facts["Covariates"]:
        name, _, rest = sentence[:-1].partition(" entered as ")
        clauses.append(f"{figure_title(name)} entered as {rest}")
    if facts["FamilyColumn"]:
        clauses.append(
            f"the participants came from {facts['Families']:,} families, which were allowed for"
        )
    return clauses


def describe_sample(section: Section, facts: Mapping[str, Any], test: str) -> list[str]:
    """Add who took part and what was adjusted for. Returns the sentences.

    Each names its `test`, such as "the contrast age", so that it holds wherever it stands.
    """
    sentences = []
    if clauses := _sample_clauses(facts):
        sentences.append(f"In {test}, {'; '.join(clauses)}.")
    if facts["QualityFigures"] and not facts["InseparableFigures"]:
        titles = listing(map(figure_title, facts["QualityFigures"]), 99)
        sentences.append(f"We repeated {test} with data quality as covariates: {titles}.")
    for sentence in sentences:
        section.method(sentence)
    return sentences


def describe_linear_test(section: Section, facts: Mapping[str, Any], test: str) -> list[str]:
    """The same, after how the p-values were found."""
    start = f"The p-values of {test} come from {shuffles(facts)}"
    if facts["RowsAreVisits"]:
        text = (
            f"{start} of each family's or person's score (Hemerik et al. 2020), in a generalised "
            "estimating equation with robust standard errors (Liang and Zeger 1986)."
        )
        section.method(text, _LIANG, _HEMERIK)
    else:
        spread = "" if facts["Flips"] else ", scaled to allow for unequal variances"
        text = f"{start} (Winkler et al. 2014){spread}."
        section.method(text, _WINKLER)
    return [text, *describe_sample(section, facts, test)]
