"""The diffusion tensor, and a check of the gradient frame that rests on it."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from brainloom.arrays import Array
from brainloom.dmri.gradients import Gradients
from brainloom.dmri.signals import attenuation, voxelwise

_ROWS, _COLUMNS = np.triu_indices(3)
_FEWEST_VOXELS, _MOST_VOXELS, _CUBE = 150, 20_000, 3


@dataclass(frozen=True)
class Tensors:
    anisotropy: Array  # fractional, [...]
    axis: Array  # [..., 3], in the frame of the gradients


def tensor_design(gradients: Gradients) -> Array:
    g = gradients.directions
    terms = g[:, _ROWS] * g[:, _COLUMNS] * np.where(_ROWS == _COLUMNS, 1, 2)
    return np.column_stack([-1e-3 * gradients.bvals[:, None] * terms, np.ones(len(g))])


def tensor_eigen(signals: Array, gradients: Gradients, bends: int = 0) -> tuple[Array, Array]:
    """Rising eigenvalues and the main axis of usable voxels [V, N], by weighted least squares.

    `bends` further powers of b take up decay that is not exponential. Uneven directions would
    otherwise turn it into anisotropy, and tilt the axis of a nearly isotropic voxel.
    """
    powers = (gradients.bvals[:, None] / gradients.bvals.max()) ** np.arange(2, 2 + bends)
    design = np.column_stack([tensor_design(gradients), powers])
    logs, size = np.log(attenuation(signals, gradients, 1e-3)), 7 + bends
    weights = np.exp(2 * np.clip(logs @ (design @ np.linalg.pinv(design)), -4, 0))
    normal = (weights @ (design[:, :, None] * design[:, None]).reshape(len(design), -1)).reshape(
        -1, size, size
    )
    fitted = np.linalg.solve(normal + 1e-10 * np.eye(size), ((weights * logs) @ design)[..., None])
    tensors = np.zeros((len(logs), 3, 3))
    tensors[:, _COLUMNS, _ROWS] = fitted[:, :6, 0]
    values, vectors = np.linalg.eigh(tensors)
    return values, vectors[:, :, 2]


def fit_tensors(signals: Array, gradients: Gradients) -> Tensors:
    def fit(block: Array) -> Array:
        values, axis = tensor_eigen(block, gradients)
        values = np.maximum(values, 1e-9)
        return np.column_stack([np.sqrt(1.5 * values.var(axis=1) / (values**2).mean(axis=1)), axis])

    result = voxelwise(fit, signals, gradients, 4, block=4096)
    return Tensors(result[..., 0], result[..., 1:])


def frame_scores(tensors: Tensors, mask: Array, affine: Array, frame: Array) -> dict[str, Array]:
    """How well fibres continue along themselves under each flip and swap of the table's axes.

    `tensors` are those of the mask's voxels, in scanner axes; `frame` took the table's vectors
    there. A key such as `-x,y,z` is the change to the table. The score is the anisotropy-weighted
    agreement of each voxel's axis with those a step ahead and behind (Schilling et al., 2019).
    It comes in parts that sum to it, one for each cube of voxels. The result is empty where too
    little white matter or too thin a slab leaves nothing to judge by.
    """
    strong = np.flatnonzero((tensors.anisotropy > 0.25) & (tensors.anisotropy < 0.99))
    if len(strong) < _FEWEST_VOXELS:
        return {}
    lookup = np.full(mask.shape, -1, np.int32)
    lookup[mask] = np.arange(mask.sum())
    lookup = np.pad(lookup, 1, constant_values=-1)
    strong = strong[:: -(-len(strong) // _MOST_VOXELS)]
    places, axes = np.argwhere(mask)[strong] + 1, tensors.axis[strong]
    reach = [(-1, 0, 1) if size > 2 else (0,) for size in mask.shape]
    if sum(len(steps) > 1 for steps in reach) < 2:
        return {}
    steps = np.array([step for step in product(*reach) if any(step)])
    others = lookup[tuple((places[:, None] + steps).T)].T
    present = others >= 0
    agreement = np.einsum("vsi,vi->vs", tensors.axis[others], axes) ** 4
    agreement *= np.minimum(tensors.anisotropy[others], tensors.anisotropy[strong, None]) * present
    moves = steps @ affine[:3, :3].T
    distances = np.linalg.norm(moves, axis=1)
    # Near neighbours agree more than far ones whatever the fibres do, so compare like with like.
    for distance in np.unique(distances.round(2)):
        ring = distances.round(2) == distance
        mean = agreement[:, ring].sum(axis=1) / np.maximum(present[:, ring].sum(axis=1), 1)
        agreement[:, ring] -= mean[:, None] * present[:, ring]
    scores, cube_of = {}, np.unique(places // _CUBE, axis=0, return_inverse=True)[1]
    for order in permutations(range(3)):
        for flipped in (None, 0, 1, 2):
            signs = np.where(np.arange(3) == flipped, -1, 1)
            changed = ((axes @ frame)[:, order] * signs) @ frame.T
            name = ",".join("-" * int(sign < 0) + "xyz"[axis] for axis, sign in zip(order, signs))
            along = (changed @ (moves / distances[:, None]).T) ** 2
            scores[name] = np.bincount(cube_of, (along * agreement).sum(axis=1)) / len(axes)
    return scores


def best_frame(scores: dict[str, Array]) -> str | None:
    """The change to the table that suits the anatomy, `x,y,z` for none; None if it is unclear.

    A change must gain by more than cubes vary: a few bundles alone can favour any frame.
    """
    best = max(scores, key=lambda name: scores[name].sum(), default=None)
    if best is None or scores[best].sum() <= 0.01:
        return None
    if scores["x,y,z"].sum() >= 0.75 * scores[best].sum():
        return "x,y,z"
    gains = scores[best] - scores["x,y,z"]
    return best if gains.sum() > 3 * gains.std() * np.sqrt(len(gains)) else None
