"""A scan's gradient table from its files, without opening an image."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from brainloom.areas.dmri.gradient_files import read_table_files, read_volume_list
from brainloom.arrays import Array
from brainloom.dmri.gradients import Gradients, frame_change, gradient_table, in_shells, subsample
from brainloom.errors import InputError, blame
from brainloom.io.records import Record

if TYPE_CHECKING:
    from brainloom.areas.dmri.settings import DmriSettings

READING = ("b0_threshold", "vector_lengths", "vector_axes", "shells")


class Entry(TypedDict):
    """Where a job finds one prepared scan."""

    participant: str
    name: str
    records: list[dict[str, Any]]
    corrected: list[str]  # the image and its table, if any correction was asked for
    mask: str
    responses: list[str]
    targets: dict[str, str]  # the maps that a network learns


def raw_table(record: Record) -> tuple[Array, Array, bool]:
    if "bvec" not in record.companions:
        raise InputError(
            "has no gradient table. Put .bval and .bvec files of the same name beside it, or name "
            "them in the sample sheet.",
            record.path,
        )
    return read_table_files(record.companions.get("bval"), record.companions["bvec"])


def table_path(records: Sequence[Record]) -> str:
    """The file to name in an error about the table."""
    return records[0].companions.get("bval") or records[0].companions.get("bvec", records[0].path)


def joined_table(
    records: Sequence[Record], settings: "DmriSettings", frames: Sequence[Array] | None = None
) -> tuple[Gradients, Array]:
    """The table of the volumes in use, and their indices among all of the joined series.

    `frames` take each series' FSL vectors to scanner axes.
    """
    bvals, vectors = [], []
    for index, record in enumerate(records):
        values, directions, in_scanner = raw_table(record)
        frame = np.eye(3) if in_scanner or frames is None else frames[index]
        bvals.append(values)
        vectors.append(directions @ (frame @ frame_change(settings.vector_axes)).T)
    with blame(table_path(records)):
        table = gradient_table(
            np.concatenate(bvals),
            np.concatenate(vectors),
            b0_threshold=settings.b0_threshold,
            lengths=settings.vector_lengths,
        )
        kept = in_shells(table, settings.shells) if settings.shells else np.arange(len(table))
        table = table.take(kept)
        table.require("any diffusion model", shelled=False)
    return table, kept


def peek(records: Sequence[Record], settings: "DmriSettings") -> Gradients | None:
    """The table, for planning. A faulty one is left for the scan's own job to report."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return joined_table(records, settings)[0]
    except InputError:
        return None


def short_volumes(gradients: Gradients, settings: "DmriSettings") -> Array:
    """The volumes that the networks see. A scan that is short already is used whole."""
    gradients.require("a network")
    if path := settings.volumes:
        volumes = read_volume_list(path)
        if len(volumes) >= len(gradients):
            return np.arange(len(gradients))
        if volumes[-1] >= len(gradients):
            raise InputError(
                f"lists volume {volumes[-1]}, but the scan has {len(gradients)}, counted from 0. "
                "Correct the list.",
                path,
            )
        with blame(path):
            gradients.take(volumes).require("a network")
            if len(gradients.take(volumes).shells) != len(gradients.shells):
                raise InputError("leaves out a whole shell. Choose shells with dmri.shells.")
        return volumes
    return subsample(gradients, settings.directions or len(gradients))


def filled(template: str, record: Record, param: str = "") -> str:
    """A path from the settings with its placeholders filled in."""
    values = {
        "subject": record.participant,
        "session": record.entities.get("ses", ""),
        "param": param,
    }
    for name, value in values.items():
        template = template.replace(f"{{{name}}}", value)
    return template
