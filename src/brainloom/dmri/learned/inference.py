"""Applying a network to a scan, a block of voxels at a time."""

from collections.abc import Callable, Iterable

import numpy as np
import torch

from brainloom.arrays import Array
from brainloom.dmri.gradients import Gradients, axes_of
from brainloom.dmri.learned.architectures import Model, Network, Segmenter, build
from brainloom.dmri.learned.design import Design
from brainloom.dmri.responses import Responses
from brainloom.dmri.scan import Scan
from brainloom.dmri.signals import attenuation, baseline
from brainloom.dmri.tasks import TASKS
from brainloom.errors import InputError, warn
from brainloom.learning.loop import to_device
from brainloom.learning.modules import set_weights
from brainloom.threads import map_threads

Progress = Callable[[Iterable[int], str], Iterable[int]]
# What the outputs, which lie between 0 and 1, are multiplied by.
RANGES = {"noddi": np.array([1, 1, 1], np.float32), "smt": np.array([1, 3.05], np.float32)}
_SLAB = 16


def restore(design: Design, weights: dict[str, Array]) -> Model:
    model = build(design)
    set_weights(model, weights)
    return model.eval()


def network_signals(signals: Array, gradients: Gradients) -> Array:
    return attenuation(signals.astype(np.float32, copy=False), gradients)[..., gradients.weighted]


def guide_of(
    signals: Array, gradients: Gradients, responses: Responses | None
) -> tuple[Array, Array]:
    """The deconvolution [V, 47] of voxels made as bright as white matter, and their brightness."""
    from brainloom.dmri.csd import fit_csd

    if responses is None:
        raise InputError("The fODF network needs tissue responses. Pass those of the scan.")
    fit = fit_csd(attenuation(signals, gradients, -1) * responses.wm_baseline, gradients, responses)
    brightness = baseline(signals, gradients)[:, None] / responses.wm_baseline
    return np.column_stack([fit.fod, fit.gm, fit.csf]), brightness.astype(np.float32)


def finished(task: str, outputs: torch.Tensor) -> Array:
    """A network's outputs as parameters, or as the probabilities of classes."""
    if task in RANGES:
        return (outputs + 0.5).clamp(0, 1).cpu().numpy() * RANGES[task]
    return (outputs if task == "fodf" else outputs.softmax(dim=-1)).cpu().numpy()


def _outputs(
    network: Network,
    signals: torch.Tensor,
    parts: dict[str, torch.Tensor],
    scheme: dict[str, torch.Tensor],
) -> torch.Tensor:
    """On a CPU, each thread takes batches of its own that are small enough to stay in its cache."""
    on_cpu, threads = signals.device.type == "cpu", torch.get_num_threads()
    size = 4096 if not on_cpu else 128 if network.design.network == "so3" else 512

    @torch.inference_mode()
    def run(first: int) -> torch.Tensor:
        batch = {name: part[first : first + size] for name, part in parts.items()}
        return network(batch | {"signals": signals[batch["rows"]], "scheme": scheme})

    firsts = range(0, len(parts["rows"]), size)
    try:
        torch.set_num_threads(1)
        return torch.cat(map_threads(run, firsts) if on_cpu else list(map(run, firsts)))
    finally:
        torch.set_num_threads(threads)


@torch.no_grad()
def predict(
    model: Model,
    scan: Scan,
    responses: Responses | None = None,
    *,
    device: torch.device | str = "cpu",
    progress: Progress | None = None,
) -> Array:
    """[V, outputs]. An fODF is in scanner axes."""
    design, device, axes = model.design, torch.device(device), axes_of(scan.affine)
    gradients = scan.gradients.turned(axes.T)
    design.check(gradients)
    if scan.is_slab and (design.patch or design.task == "tissue"):
        warn("The scan is thinner than 3 voxels, so the network saw neighbours in its plane only.")
    model.to(device)
    scheme, total = to_device(design.scheme(gradients), device), len(scan.signals)
    voxelwise = model.voxel if isinstance(model, Segmenter) else model
    step, result = 8192, np.empty(0)
    starts = range(0, total, step)
    for start in progress(starts, f"blocks of {step} voxels") if progress else starts:
        centres = np.arange(start, min(start + step, total))
        used, rows = np.unique(scan.neighbourhoods(centres, design.patch), return_inverse=True)
        signals = to_device(network_signals(scan.signals[used], gradients), device)
        parts = {"rows": to_device(rows.reshape(len(centres), -1), device)}
        if design.task == "fodf":
            guide, brightness = guide_of(scan.signals[centres], gradients, responses)
            parts["guide"] = to_device(guide, device)
        joined = _outputs(voxelwise, signals, parts, scheme)
        values = joined.cpu().numpy() if design.task == "tissue" else finished(design.task, joined)
        if design.task == "fodf":
            from brainloom.dmri.learned.examples import fod_rotation

            values = (values * brightness) @ fod_rotation(axes).T
        result = result if start else np.empty((total, values.shape[1]), np.float32)
        result[start : start + step] = values
    return _segment(model, scan, result, device) if isinstance(model, Segmenter) else result


def named_maps(task: str, values: Array) -> dict[str, Array]:
    """The result of `predict` as the task's maps."""
    if task == "fodf":
        return {"fod": values}
    if task in RANGES:
        return dict(zip(TASKS[task].maps, values.T))
    return {task: values.argmax(axis=1) + (task == "tissue"), "probability": values}


def _segment(model: Segmenter, scan: Scan, features: Array, device: torch.device) -> Array:
    """The mean over the grid and its left-right mirror image, in slabs that overlap."""
    lookup, reach = scan.lookup, model.REACH
    result = np.zeros((len(features), 3), np.float32)
    pieces = [lookup]
    for axis in np.flatnonzero(np.array(lookup.shape) < 3):
        pieces = [part for piece in pieces for part in np.split(piece, piece.shape[axis], axis)]
    for piece in pieces:
        for start in range(0, piece.shape[1], _SLAB):
            low = max(0, start - reach)
            rows = piece[:, low : start + _SLAB + reach]
            if rows.max() < 0:
                continue
            block = to_device(features[rows] * (rows >= 0)[..., None], device)[None]
            logits = (model.across(block) + model.across(block.flip(1)).flip(1))[0] / 2
            core = np.s_[:, start - low : start - low + _SLAB]
            inside = rows[core] >= 0
            result[rows[core][inside]] = finished("tissue", logits[core])[inside]
    return result
