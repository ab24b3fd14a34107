"""Whether a label image lies in a scan's space or in a template's, by the files' names."""

from collections.abc import Mapping

from brainloom.errors import InputError
from brainloom.io.tree import entity

# The files that go with a scan and describe its anatomy, as the sample sheet names them.
ANATOMY = ("segmentation", "to_template", "from_template")
OF_THE_SCAN = "scan"
_ANY_SCAN = ("dwi", "native", "individual", OF_THE_SCAN)
_OF_ONE_HEAD = ("ACPC", "T1w", "orig", "anat")


def template_of(anatomy: Mapping[str, str]) -> str | None:
    """The template that a scan has transforms to and from."""
    if "to_template" not in anatomy or "from_template" not in anatomy:
        return None
    return entity(anatomy["to_template"], "to") or "template"


def named_space(labels: str, setting: str | None) -> str | None:
    return setting or entity(labels, "space") or entity(labels, "tpl")


def needs_warp(labels: str, space: str | None, scan: str, anatomy: Mapping[str, str]) -> bool:
    """Whether labels in `space` reach the scan by its transform. Refuses those that cannot."""
    scan_space = entity(scan, "space")
    if space is None or space == scan_space or space in _ANY_SCAN:
        return False
    if scan_space is None and space in _OF_ONE_HEAD:
        return False
    template = template_of(anatomy)
    if space == template:
        return True
    where = f"space {scan_space}" if scan_space else "its own space"
    if template:
        remedy = f"Its transforms lead to {template}: give an atlas in that space."
    else:
        remedy = (
            "It has no transforms to a template: keep QSIPrep's anat folder beside it, or "
            "register the labels to each scan."
        )
    raise InputError(f"is in space {space}, but the scan is in {where}. {remedy}", labels)
