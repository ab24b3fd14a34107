"""From a run's BOLD images to its regional means."""

from collections.abc import Sequence

from brainloom.areas.fmri.atlas import Atlas, place_atlas
from brainloom.areas.fmri.bold import Bold, open_bold, read_mask
from brainloom.areas.fmri.timing import repetition_time
from brainloom.arrays import Array
from brainloom.errors import InputError, collecting, raise_all
from brainloom.fmri.parcels import sum_parcels
from brainloom.io.records import Record


def open_run(records: Sequence[Record], tr: float | None) -> tuple[list[Bold], float]:
    """Open a run's image, or its two hemispheres, and settle its TR."""
    files = [open_bold(record.path, record.entities.get("hemi")) for record in records]
    errors: list[InputError] = []
    times = []
    for record, bold in zip(records, files):
        with collecting(errors):
            times.append(repetition_time(record, tr, bold.header_tr))
    raise_all([] if times else errors)
    if len({bold.frames for bold in files}) > 1 or len(set(times)) > 1:
        raise InputError(
            f"differs in frames or TR from the other hemisphere, {files[0].path}. Pair the "
            "files of one run.",
            files[-1].path,
        )
    return files, times[0]


def parcellate(
    records: Sequence[Record], files: Sequence[Bold], atlas: Atlas, min_coverage: float
) -> tuple[Array, Array]:
    """The means [frames, regions] and each region's coverage."""
    sums = []
    for record, bold in zip(records, files):
        mask = read_mask(record.companions["mask"], bold) if "mask" in record.companions else None
        sums.append(sum_parcels(bold.blocks, *place_atlas(atlas, bold), mask))
    total = sum(sums[1:], sums[0])
    if (total.coverage >= max(min_coverage, 1e-9)).sum() < 2:
        raise InputError(
            f"covers fewer than two regions of {atlas.path}. Check that both are in one space, "
            "or lower fmri.min_coverage.",
            records[0].path,
        )
    return total.means(min_coverage), total.coverage
