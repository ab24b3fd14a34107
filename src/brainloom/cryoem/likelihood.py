"""The likelihood of a covariance, marginalised over each image's poses, and its gradient."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import Tensor

from brainloom.arrays import Array
from brainloom.cryoem.blocks import Block
from brainloom.cryoem.features import Features


@dataclass(frozen=True)
class Expectation:
    values: Tensor  # [images]: the log likelihood ratio against noise alone
    weights: Tensor  # [P]: the probability of each pose
    solved: Tensor  # [P, features]: the residuals times their inverse covariance
    roots: dict[tuple[int, int], Tensor]  # each cell's Cholesky factor


class Likelihood:
    def __init__(self, features: Features, blocks: list[Block]) -> None:
        self.features, self.device = features, features.values.device
        self._angular = [
            self.tensor(np.einsum("jch,vhm->vmjc", block.functions, features.circles))
            for block in blocks
        ]
        self._radial = [self.tensor(features.radial[:, :, block.degrees]) for block in blocks]
        self._finer = self.tensor(block_diag(*features.finer))
        self._plain = features.scores + features.values.square().sum(1, dtype=torch.float64) / 2

    def tensor(self, values: Array) -> Tensor:
        return torch.from_numpy(np.array(values, dtype=np.float32, order="C")).to(self.device)

    def designs(self, view: int) -> list[Tensor]:
        """From each block's weights to a view's features: [features, components, weights]."""
        return [
            (angular[view][:, None, :, :, None] * radial[:, :, None]).flatten(3).flatten(0, 1)
            for angular, radial in zip(self._angular, self._radial)
        ]

    def expect(self, covariances: list[Array], shift: Array) -> Expectation:
        """The E-step. A factorisation that rounding has broken gives NaN."""
        features = self.features
        blocks, moved = [self.tensor(block) for block in covariances], self.tensor(shift)
        scores, solved, roots = self._plain.clone(), torch.empty_like(features.values), {}
        for view, cells in features.cells.items():
            designs, signal = self.designs(view), self._finer.clone()
            for design, block in zip(designs, blocks):
                signal.addmm_((design @ block).flatten(1), design.flatten(1).T)
            centre = designs[0][:, 0] @ moved
            for group, rows in cells:
                transfer = features.transfers[group]
                total = _sandwich(transfer, signal)
                total.diagonal().add_(1)
                root, failed = torch.linalg.cholesky_ex(total)
                left = features.values[rows].T - _apply(transfer, centre[:, None])
                white = torch.linalg.solve_triangular(root, left, upper=False)
                solved[rows] = torch.linalg.solve_triangular(root.T, white, upper=True).T
                volume = torch.where(failed > 0, torch.nan, root.diagonal().double().log().sum())
                scores[rows] -= white.square().sum(dim=0, dtype=torch.float64) / 2 + volume
                roots[view, group] = root
        top = scores.new_full((features.images,), -torch.inf)
        top.scatter_reduce_(0, features.owners, scores, "amax")
        weights = (scores - top[features.owners]).clamp(min=-30).exp()
        totals = torch.zeros_like(top).index_add_(0, features.owners, weights)
        weights = (weights / totals[features.owners]).float()
        return Expectation(top + totals.log(), weights, solved, roots)

    def slopes(self, found: Expectation, used: Array) -> list[Tensor]:
        """The gradient of the `used` images' log likelihood: in each block, then in the shift."""
        features = self.features
        weights = found.weights * self.tensor(used)[features.owners]
        parts: list[Tensor] = []
        for view, cells in features.cells.items():
            excess, pull = torch.zeros_like(self._finer), torch.zeros_like(self._finer[0])
            for group, rows in cells:
                solved, back = found.solved[rows], features.transfers[group].mT
                weighted = solved.T * weights[rows]
                expected = _inverse(found.roots[view, group]).mul_(-weights[rows].sum())
                excess += _sandwich(back, expected.addmm_(weighted, solved))
                pull += _apply(back, weighted.sum(dim=1, keepdim=True))[:, 0]
            designs = self.designs(view)
            own = [
                a.flatten(0, 1).T @ (excess @ a.flatten(1)).view(-1, a.shape[2]) / 2
                for a in designs
            ]
            own.append(pull @ designs[0][:, 0])
            parts = [total + part for total, part in zip(parts, own)] if parts else own
        return parts


def _apply(blocks: Tensor, matrix: Tensor) -> Tensor:
    """A block-diagonal matrix, given as [orders, size, size], times another."""
    return (blocks @ matrix.reshape(*blocks.shape[:2], -1)).flatten(0, 1)


def _sandwich(blocks: Tensor, symmetric: Tensor) -> Tensor:
    return _apply(blocks, _apply(blocks, symmetric).T)


def _inverse(root: Tensor) -> Tensor:
    identity = torch.eye(len(root), device=root.device)
    half = torch.linalg.solve_triangular(root, identity, upper=False)
    return half.T @ half
