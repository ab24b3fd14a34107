"""Settings of `seeds`."""

from typing import Self

from pydantic import model_validator

from brainloom.areas.fmri.settings import FmriSettings
from brainloom.config.base import InputPath, OneOrMore, Options, Text, option, task_option
from brainloom.io.records import label


class SeedSettings(Options):
    """Maps of each voxel's correlation with a seed. Each seed's name makes a measure."""

    key = "seeds"

    task: OneOrMore[Text] = task_option()
    spheres: dict[Text, tuple[float, float, float]] = option(
        {}, "Seeds within fmri.radius of a point, such as {pcc: [0, -52, 26]}.", "mm"
    )
    labels: dict[Text, OneOrMore[Text]] = option(
        {}, "Seeds of regions of fmri.atlas, by name or pattern, such as {insula: Insula_*}."
    )
    masks: dict[Text, InputPath] = option({}, "Seeds that a mask gives, such as {v1: v1.nii.gz}.")

    def names(self) -> list[str]:
        return [label(name) for name in (*self.spheres, *self.labels, *self.masks)]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if not all(self.names()) or len(set(self.names())) < len(self.names()):
            raise ValueError("the seeds' names must differ in their letters or digits")
        return self


class SeedJob(SeedSettings, FmriSettings):
    """What the jobs get: the options of cleaning too."""
