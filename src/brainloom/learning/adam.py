"""torch's AdamW step, without its optimiser class, whose imports take longer than a small fit."""

from collections.abc import Mapping, Sequence

import torch
from torch.optim.adamw import adamw

from brainloom.arrays import Array


class AdamW:
    def __init__(self, parameters: Sequence[torch.Tensor], weight_decay: float) -> None:
        self._parameters, self._weight_decay = list(parameters), weight_decay
        self._moments = {
            "mean": [torch.zeros_like(one) for one in parameters],
            "square": [torch.zeros_like(one) for one in parameters],
            "steps": [torch.zeros(()) for _ in parameters],
        }

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Move the parameters that have a gradient, and clear it."""
        grads = {n: one.grad for n, one in enumerate(self._parameters) if one.grad is not None}
        moved, means, squares, steps = (
            [tensors[n] for n in grads] for tensors in (self._parameters, *self._moments.values())
        )
        adamw(
            *(moved, list(grads.values()), means, squares, [], steps),
            foreach=True,
            has_complex=any(one.is_complex() for one in moved),
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=rate,
            weight_decay=self._weight_decay,
            eps=1e-8,
            maximize=False,
        )
        for one in moved:
            one.grad = None

    def _named(self) -> dict[str, torch.Tensor]:
        return {f"{n}/{k}": one for k, row in self._moments.items() for n, one in enumerate(row)}

    def state(self) -> dict[str, Array]:
        return {name: one.cpu().numpy().copy() for name, one in self._named().items()}

    def restore(self, state: Mapping[str, Array]) -> None:
        for name, one in self._named().items():
            one.copy_(torch.tensor(state[name]))
