"""Settings of `directed`."""

from brainloom.config.base import OneOrMore, Options, Text, option, task_option


class DirectedSettings(Options):
    """A group's network of direct links, each an arrow, a loop or undecided."""

    key = "directed"

    task: OneOrMore[Text] = task_option()
    min_weight: float = option(
        0.1, "The partial correlation that a link must exceed across people.", ge=0, lt=1
    )
    alpha: float = option(
        0.05, "The chance of any false link, and the share of false directions.", gt=0, lt=1
    )
