"""What one area may use of another: `plan.offer(Type)`. The offering area subclasses the type."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from brainloom.io.records import Key, Record
from brainloom.pipeline.paths import Paths
from brainloom.pipeline.plan import Plan


@dataclass(frozen=True)
class Runs:
    """Runs of regional series, as the rules see them."""

    runs: dict[Key, list[Record]]  # one record, or two hemispheres
    recordings: dict[Key, list[Key]]  # the runs of one participant, visit and task
    tasks: dict[str, list[Key]]  # the recordings of each task: "_task-rest", or ""
    groups: dict[str, list[Key]]  # those, and each visit's where a task has several


@dataclass(frozen=True)
class RegionalSeries(ABC):
    """Cleaned time series of regions, and the matrices that are estimated from them."""

    plan: Plan
    KINDS = ("timeseries", "bold")
    SECTION = "fmri_quality"
    STATS = ("pcorr", "duration", "correlation", "partial", "skew", "lead")

    @abstractmethod
    def obstacle(self) -> str | None:
        """Why the inputs give no regional series, or None."""

    @abstractmethod
    def reads(self, record: Record) -> bool:
        """Whether an input of one of `KINDS` gives regional series."""

    @abstractmethod
    def layout(self) -> Runs: ...

    @abstractmethod
    def estimator(self) -> dict[str, Any]:
        """The settings of prediction correlation."""

    @staticmethod
    def series(paths: Paths) -> str:
        return paths.subject_path("func", "desc-clean_timeseries.tsv")

    @staticmethod
    def matrix(paths: Paths, stat: str, desc: str = "") -> str:
        return paths.subject_path("func", f"stat-{stat}_{desc}relmat.tsv")

    @staticmethod
    def quality(paths: Paths) -> str:
        """The table of runs. It exists once their regions are known to agree."""
        return paths.path("group", "func", "group_quality.tsv")


@dataclass(frozen=True)
class Shapes(ABC):
    """Surfaces as the momenta that shoot one template onto them."""

    plan: Plan
    KINDS = ("surface",)
    SECTION = "shape"

    @abstractmethod
    def obstacle(self) -> str | None: ...

    @abstractmethod
    def widths(self) -> list[float]:
        """Of the kernel, in mm."""

    @abstractmethod
    def templates(self, paths: Paths) -> list[str]: ...

    @abstractmethod
    def momenta(self, paths: Paths) -> list[str]:
        """Scan by scan, and within one by hemisphere."""

    @staticmethod
    def gram(paths: Paths) -> str:
        return paths.path("group", "anat", "group_gram.tsv")
