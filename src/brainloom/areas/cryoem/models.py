"""Stored cryo-EM models, and a user's map as a start."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from brainloom.areas.cryoem.mrc import read_map
from brainloom.arrays import Array
from brainloom.cryoem.analysis import aligned_to
from brainloom.cryoem.basis import Basis
from brainloom.cryoem.evidence import Evidence
from brainloom.cryoem.fields import expand
from brainloom.cryoem.inversion import Inverted
from brainloom.cryoem.model import Model, Modes
from brainloom.errors import InputError, PathLike, warn
from brainloom.io.files import reading
from brainloom.io.models import load_model, save_model
from brainloom.sphere.harmonics import harmonic_degrees

_KIND = "cryoem"
_INVERTED = "cryoem maps"


@dataclass(frozen=True)
class Fit:
    """All that is stored of one fit, of a sample or of a half-set."""

    model: Model
    # name, box, pixel_size, images, ctf, searched, and history as `Reconstruction` has it
    facts: dict[str, Any]
    modes: Modes | None = None
    evidence: Evidence | None = None

    @property
    def grid(self) -> tuple[int, float]:
        """The box and the pixel size of the images, on which maps are written."""
        return self.facts["box"], self.facts["pixel_size"]


def save_fit(path: PathLike, fit: Fit) -> None:
    model = fit.model
    bases = {"basis": asdict(model.basis), "covariance_basis": asdict(model.covariance_basis)}
    arrays = {"mean": model.mean}
    for number, (functions, factor) in enumerate(zip(model.functions, model.factors)):
        arrays |= {f"functions_{number}": functions, f"factor_{number}": factor}
    if fit.modes:
        arrays |= {f"mode_{name}": values for name, values in vars(fit.modes).items()}
    if fit.evidence:
        fields = vars(fit.evidence).items()
        arrays |= {f"evidence_{name}": np.asarray(values) for name, values in fields}
    save_model(path, _KIND, fit.facts | bases | {"blocks": len(model.factors)}, arrays)


def load_fit(path: PathLike) -> Fit:
    stored = load_model(path, _KIND)
    facts = stored.settings
    arrays = stored.weights
    with reading(path, "a cryo-EM model"):
        blocks = range(facts.pop("blocks"))
        model = Model(
            Basis(**facts.pop("basis")),
            arrays["mean"],
            Basis(**facts.pop("covariance_basis")),
            tuple(arrays[f"functions_{number}"] for number in blocks),
            tuple(arrays[f"factor_{number}"] for number in blocks),
        )
        modes = _named(arrays, "mode_")
        evidence = _named(arrays, "evidence_")
        return Fit(
            model,
            facts,
            Modes(**modes) if modes else None,
            Evidence(**evidence) if evidence else None,
        )


def _named(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """Return the arrays whose names begin with `prefix`, under the rest of their names."""
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def save_inverted(path: PathLike, inverted: Inverted | None) -> None:
    save_model(path, _INVERTED, {}, dict(vars(inverted)) if inverted else {})


def load_inverted(path: PathLike) -> Inverted | None:
    """Return the maps of the direct inversion, or None where the poses were not given."""
    arrays = load_model(path, _INVERTED).weights
    return Inverted(**arrays) if arrays else None


def load_halves(paths: Sequence[PathLike], whole: Fit) -> list[Model]:
    """Return the half-sets' models. If each sought its own poses, they get the whole's hand."""
    halves = [load_fit(path).model for path in paths]
    if not whole.facts["searched"]:
        return halves
    return [aligned_to(half, whole.model) for half in halves]


def initial_weights(path: PathLike, basis: Basis) -> Array:
    """Return a user's map as weights [harmonics, terms], and warn if it lacks the symmetry."""
    volume, voxel = read_map(path)
    if basis.radius > 0.55 * len(volume) * voxel:
        raise InputError(
            f"is {len(volume) * voxel:.0f} Å wide, too small for a radius of {basis.radius:g} Å. "
            "Correct the voxel size in its header, or cryoem.radius.",
            path,
        )
    in_basis = basis.below_cutoff[harmonic_degrees(basis.degree)]
    weights = expand(volume, voxel, basis) * in_basis
    if np.ptp(volume) == 0 or not weights[0].any():
        raise InputError("has no density within cryoem.radius. Give a centred map.", path)
    # Row 0 is the spherical average, which has every symmetry. The features are all the rest.
    symmetric = np.sum((basis.invariant_rows @ weights)[1:] ** 2)
    features = np.sum(weights[1:] ** 2)
    spherical = np.sum(weights[0] ** 2)
    has_features = features > 1e-3 * spherical
    if has_features and symmetric < 0.5 * features:
        warn(
            f"Only {symmetric / features:.0%} of the features of {path} have the symmetry "
            f"{basis.symmetry}. Check its centre and its orientation (I1 to I4)."
        )
    return weights
