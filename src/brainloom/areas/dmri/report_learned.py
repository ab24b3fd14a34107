"""The report's sections on the diffusion networks."""

from collections.abc import Mapping, Sequence
from typing import Any

from brainloom.areas.dmri.report_reference import Shown, show_maps, show_tables
from brainloom.errors import counted, listing
from brainloom.learning.curves import Curves
from brainloom.report.section import Section, shown
from brainloom.report.training import CURVES_CAPTION, learning_curves

_THESIS = (
    "Sedlar S (2022). Domain specific convolutional neural networks for dMRI and M/EEG signal "
    "analysis. PhD thesis, Université Côte d'Azur."
)
_TITLES = {
    "fodf": "Fibre orientations",
    "microstructure": "Microstructure",
    "bundles": "Bundle counts",
    "tissue": "Tissue segmentation",
}
_NETWORKS = {
    "unet": "spherical U-net",
    "zonal": "Fourier-domain network with zonal kernels",
    "so3": "Fourier-domain network with SO(3) kernels",
    "mlp": "dense network",
}
# Each task's name, its classical rival, and its loss.
_TASKS = {
    "fodf": ("fODFs", "multi-tissue deconvolution", "Mean squared error"),
    "noddi": ("NODDI", "the least-squares fit", "Mean absolute error"),
    "smt": ("SMT", "the least-squares fit", "Mean absolute error"),
    "bundles": ("Bundle counts", "counting the peaks of deconvolution", "Cross-entropy (nats)"),
    "tissue": ("Tissue labels", "deconvolution's largest tissue", "Cross-entropy (nats)"),
}


def _provenance(task: str, origin: Mapping[str, Any]) -> tuple[str, str]:
    """What a network learnt from, and what it was tested on."""
    if origin["source"] == "simulation":
        target = "the planted truth" if task in ("bundles", "tissue") else "fits of long scans"
        return (
            f"signals simulated on the protocol of {origin['protocol']} at a signal-to-noise ratio "
            f"of about {origin['snr']:.0f}, with {target} as targets",
            "fresh simulated voxels",
        )
    target = "the supplied labels" if origin["own_labels"] else "the reference maps"
    names = listing(f"sub-{name}" for name in origin["test"])
    apart = not set(origin["test"]) & set(origin["training"])
    return (
        f"the scans of {counted(len(origin['training']), 'participant')}, with {target} as targets",
        f"{names}, kept out of training"
        if apart
        else f"cubes of {names} that were kept out of training",
    )


def _add_model(section: Section, task: str, model: Mapping[str, Any]) -> None:
    (title, rival, _), design, origin = _TASKS[task], model["design"], model["origin"]
    learnt, tested = _provenance(task, origin)
    protocol = ", ".join(f"{n} at b = {b:.0f}" for n, b in zip(design["counts"], design["shells"]))
    reads = "3x3x3 patches" if design["patch"] else "single voxels"
    reads += " (as a centre and two means of neighbours)" if design.get("rings") else ""
    reads += ", then a 3D convolutional network" * (task == "tissue")
    section.method(
        f"{title} came from a {_NETWORKS[design['network']]} on {reads} ({model['parameters']:,} "
        f"weights) that read {sum(design['counts'])} directions ({protocol}). It was trained for "
        f"{counted(len(model['curves']['training']), 'epoch')} on {learnt}.",
        _THESIS,
    )
    rows, behind = [], []
    for score in model["scores"]:
        ours, theirs = score["network"], score["classical"]
        rows.append({"Measure": score["measure"], "Network": ours, "Classical fit": theirs})
        if None not in (ours, theirs) and "Recall" not in score["measure"]:
            behind += [score["measure"]] * (
                ours > theirs if "error" in score["measure"] else ours < theirs
            )
    first = rows[-1] if task == "tissue" else rows[0]
    measure = first["Measure"] if task == "tissue" else first["Measure"].lower()
    held_out = "simulated data" if origin["source"] == "simulation" else "data"
    section.findings.append(
        f"{title} from {sum(design['counts'])} directions, on held-out "
        f"{held_out}: {measure} {shown(first['Network'])}, against "
        f"{shown(first['Classical fit'])} for {rival}."
    )
    section.table(
        rows,
        f"{title} on {tested}. The network and {rival} saw the same {sum(design['counts'])} "
        "directions, "
        "and are scored against the targets. Errors are best at 0, the other measures at "
        f"1. It learnt from {learnt}.",
    )
    if task == "tissue" and all(row["Classical fit"] in (1, None) for row in rows):
        section.cautions.append(
            f"{title}: the labels equal the classical fit of the same directions, so it scores 1 "
            "and the network can only imitate it. Supply tissue.labels, or set dmri.directions to "
            "fewer than the scans have."
        )
    elif behind:
        section.cautions.append(
            f"{title}: on held-out data the classical fit beat the network in: {listing(behind)}. "
            "More epochs, samples or participants may mend that."
        )
    if origin["source"] == "simulation":
        caution = (
            "Errors on simulated voxels understate those on real tissue, which no "
            "model describes fully."
        )
    elif set(origin["test"]) & set(origin["training"]):
        caution = (
            "With one participant, the test voxels come from the training scan, so "
            "errors on other people will be larger."
        )
    else:
        caution = (
            "A network draws what it has not seen, such as a lesion, towards the "
            "tissue that it was trained on."
        )
    section.cautions += [caution] * (caution not in section.cautions)


def network_section(
    analysis: str, scans: Sequence[Shown], models: Mapping[str, Mapping[str, Any]]
) -> Section:
    """`models` holds the stored settings of each task's model."""
    section, roles = Section(_TITLES[analysis]), dict[str, str]()
    for task, model in models.items():
        if len(models) > 1:
            section.heading(_TASKS[task][0])
        for part in ("test", "validation", "training"):
            roles |= dict.fromkeys(model["origin"].get(part, ()), part)
        unseen = [
            scan
            for scan in scans
            if roles.get(scan.participant, "test") == "test"
            and scan.name != model["origin"].get("protocol")
        ]
        show_maps(section, (unseen or scans)[0], task, "network")
        _add_model(section, task, model)
    curves = {_TASKS[task][0]: Curves.from_dict(model["curves"]) for task, model in models.items()}
    section.figure(learning_curves(curves, _TASKS[next(iter(models))][2]), CURVES_CAPTION)
    show_tables(section, scans, roles)
    return section
