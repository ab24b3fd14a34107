"""Settings of shape analysis, heritability and simulated families."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from brainloom.config.base import Auto, InputPath, OneOrMore, Positive, Section, Text, option

Count = Annotated[int, Field(ge=1)]
_CONFOUNDS = (
    "Columns of the participants table to regress out. Numbers with over two values also enter "
    "squared; text is a category."
)


class ShapeSettings(Section):
    """Procrustes alignment, registration and principal components of surfaces."""

    key = "shape"

    select: dict[Literal["hemi", "surface", "space", "den", "desc", "ses"], Text] = option(
        {},
        "The surfaces to use, such as {hemi: L} or {surface: pial, desc: none}. Default: every "
        "hemisphere, as midthickness on a standard mesh.",
    )
    template: OneOrMore[InputPath] = option(
        [],
        "A fixed template, as one surface or [left, right], so that a new subject does not redo "
        "the others. Default: the cohort's Procrustes mean.",
        max_length=2,
    )
    widths: OneOrMore[Positive] = option(
        [8.0, 4.0, 2.0, 1.0, 0.5, 0.1],
        "The standard deviations of the Gaussians that sum to the kernel.",
        "mm",
        min_length=1,
    )
    penalty: float = option(1e-3, "The weight of the deformation's energy.", ge=0)
    steps: int = option(4, "Time steps of shooting. They double where accuracy needs it.", ge=1)
    tolerance: Annotated[float, Field(ge=0, lt=1)] | None = option(
        None,
        "Stop a registration at this share of its initial RMS distance. Default: 0.02, or 0.001 "
        "up to 200 points.",
    )
    max_iterations: int = option(100, "The most iterations of one registration.", ge=1)
    confounds: OneOrMore[Text] = option([], _CONFOUNDS)
    components: Count | None = option(
        None, "Principal components to keep. Default: 10, or as many as the cohort has."
    )
    modes: int = option(3, "How many components to write as surfaces and to draw.", ge=0)


class HeritabilitySettings(Section):
    """Genetic and environmental covariance of size, shape, connectivity and other traits."""

    key = "heritability"

    blocks: Auto | OneOrMore[Literal["shape", "connectivity"]] = option(
        "auto", "The imaging traits. auto: what the input allows. []: only `traits`."
    )
    task: Text | None = option(None, "The task of connectivity, where there are several.")
    traits: OneOrMore[Text] = option([], "Columns to add as traits: names, or patterns with *.")
    trait_table: InputPath | None = option(
        None, "The table that holds `traits`, with an ID column. Default: the participants table."
    )
    confounds: OneOrMore[Text] = option([], _CONFOUNDS)
    pedigree: InputPath | None = option(
        None,
        "A table of IDs with parents or families, and zygosity; or a PLINK .fam file. Default: the "
        "participants table.",
    )
    relatedness: InputPath | None = option(
        None, "A matrix to use instead of a pedigree: text, or GCTA's .grm.bin, .grm.gz or .grm.sp."
    )
    shared_environment: bool = option(False, "Add a component that a household shares.")
    household: Text | None = option(
        None, "The participants table's column of households. Default: family, or else mother."
    )
    shape_components: Count | None = option(
        None, "Principal components of shape. Default: one per 10 subjects, and at most 10."
    )
    connectivity_components: Count | None = option(None, "The same, for connectivity.")
    shrinkage: Literal["singular", "always"] = option(
        "singular", "Which subjects' covariances get Ledoit-Wolf shrinkage."
    )
    modes: int = option(2, "How many modes of each component to report and draw.", ge=1)
    ridge: float = option(
        0.1, "Regularises canonical modes, as a share of each trait's total variance.", ge=0
    )
    bootstrap: int = option(200, "Resamples behind the 95% intervals. 0 gives none.", ge=0)
    max_iterations: int = option(1000, "The most iterations of one REML fit.", ge=1)
    truth: InputPath | None = option(
        None, "The planted mode of simulated families, which the report sets beside the estimate."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if 0 < self.bootstrap < 20:
            raise ValueError("bootstrap must be 0, or at least 20 for a 95% interval")
        if self.trait_table and not self.traits:
            raise ValueError("trait_table needs traits: name its columns, or write '*' for all")
        if self.household and not self.shared_environment:
            raise ValueError("household needs shared_environment: true")
        return self


class FamilySimulation(Section):
    """Twins whose cortical shape and connectivity share a genetic and an environmental mode."""

    key = "families"

    mz_pairs: int = option(12, "Pairs of identical twins.", ge=1)
    dz_pairs: int = option(4, "Pairs of fraternal twins.", ge=0)
    vertices: Literal[162, 642, 2562, 10242] = option(642, "The size of each fsaverage mesh.")
    both_hemispheres: bool = option(False, "Write the right hemisphere as well as the left.")
    regions: int = option(12, "Regions of the time series.", ge=4)
    frames: int = option(400, "Frames of each time series.", ge=20)
