"""What each network estimates, and how its maps are named. The rules read this too."""

from dataclasses import dataclass

# The reference models, with their maps.
MODELS = {
    "tensor": ("fa", "md", "ad", "rd", "direction"),
    "msmt": ("fod", "gm", "csf", "peaks"),
    "noddi": ("ndi", "odi", "fwf"),
    "smt": ("intra", "diffusivity"),
}
TISSUE_NAMES = ("CSF", "grey matter", "white matter")
CSF, GREY, WHITE = range(1, 4)  # their labels


@dataclass(frozen=True)
class Task:
    analysis: str
    model: str  # in the names of its files
    maps: tuple[str, ...]
    reference: str  # the classical model that does the same job
    width: int  # the network's outputs


TASKS = {
    "fodf": Task("fodf", "unet", ("fod", "peaks"), "msmt", 45),
    "noddi": Task("microstructure", "noddinet", MODELS["noddi"], "noddi", 3),
    "smt": Task("microstructure", "smtnet", MODELS["smt"], "smt", 2),
    "bundles": Task("bundles", "bundlenet", ("bundles", "probability"), "msmt", 4),
    "tissue": Task("tissue", "tissuenet", ("tissue", "probability"), "msmt", 3),
}

# Each map's short title, and what its values mean.
PARAMETERS = {
    "fa": ("FA", "Fractional anisotropy, 0 to 1"),
    "md": ("MD", "Mean diffusivity, in µm²/ms"),
    "ad": ("AD", "Axial diffusivity, in µm²/ms"),
    "rd": ("RD", "Radial diffusivity, in µm²/ms"),
    "direction": ("Main direction", "The tensor's main axis as a unit vector in scanner axes"),
    "fod": ("White matter", "fODF: even harmonics to degree 8, in MRtrix's basis and scanner axes"),
    "peaks": ("Peaks", "Three peaks as x, y, z in scanner axes, times their height; 0 if absent"),
    "gm": ("Grey matter", "Grey matter, where 0.282 equals its response"),
    "csf": ("CSF", "CSF, where 0.282 equals its response"),
    "ndi": ("Neurite density", "Neurite density index, 0 to 1"),
    "odi": ("Dispersion", "Orientation dispersion index, 0 to 1"),
    "fwf": ("Free water", "Free water fraction, 0 to 1"),
    "intra": ("Intra-neurite fraction", "Intra-neurite fraction, 0 to 1"),
    "diffusivity": ("Diffusivity", "Intrinsic diffusivity, in µm²/ms"),
    "bundles": ("Bundles", "The number of fibre bundles, 0 to 3"),
    "tissue": ("Tissue", "1 CSF, 2 grey matter, 3 white matter"),
    "probability": ("Probability", "The probability of each class, a volume each, in rising order"),
}
