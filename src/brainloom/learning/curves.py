"""The record of a training run. Reading it needs no torch."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Curves:
    """One value per epoch that was run. `best_epoch` counts from 0; its weights were kept."""

    training: list[float]
    validation: list[float]
    learning_rate: list[float]
    best_epoch: int
    stopped_early: bool
    drops: list[int]  # the epochs after which a stall lowered the learning rate

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Curves":
        """JSON stores a loss that is not finite as null."""
        losses: dict[str, Any] = {
            key: [float("nan") if value is None else value for value in fields[key]]
            for key in ("training", "validation")
        }
        return cls(**fields | losses)
